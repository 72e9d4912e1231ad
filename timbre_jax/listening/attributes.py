"""Agreement on attribute ratings, and each sound's score vector (Roche et al., 3.2.3)."""

from typing import Any

import numpy as np
from jaxtyping import Float

from timbre_jax.data.table_formats import MAX_CELLS
from timbre_jax.data.table_reading import LISTENER, SOUND, Table
from timbre_jax.errors import InputError
from timbre_jax.listening import findings
from timbre_jax.listening.store import MAX_LISTENERS
from timbre_jax.report import page, plots

RELIABLE = 0.5
_LEAST_REPEATS, _LEAST_SHARED = 3, 4
_MOST_CLUSTERS = 3
_LEAST_AGREEMENT = 0.3  # Under the lowest that the paper trained on.
_LEAST_SEPARATION = 0.15  # Of agreement within clusters over that between, for a split to count.
Ratings = Float[np.ndarray, "listeners sounds"]


def analyse(table: Table, clusters: int | None = None) -> findings.Findings:
    names, listeners = table.coded(*LISTENER)
    files, sounds = table.coded(*SOUND, keeps_case=True)
    if len(names) > MAX_LISTENERS or len(names) * len(files) > MAX_CELLS:
        raise InputError(
            f"{table.path}: {len(names):,} listeners of {len(files):,} sounds pass the limit of "
            f"{MAX_LISTENERS:,} listeners, or {MAX_CELLS:,} pairs of a listener and a sound"
        )
    words = table.number_columns(*LISTENER, *SOUND, "training")
    is_training = table.flags("training") if table.find("training") else np.zeros(len(sounds), bool)
    results, scores, agreements = {}, [], {}
    for word in words:
        values = table.numbers(word)
        first, last, total, count = np.full((4, len(names), len(files)), np.nan)
        total[:], count[:] = 0, 0
        for row in np.flatnonzero(~np.isnan(values)):
            cell = listeners[row], sounds[row]
            (first if np.isnan(first[cell]) else last)[cell] = values[row]
            total[cell] += values[row] * ~is_training[row]
            count[cell] += ~is_training[row]
        ratings = total / np.where(count, count, np.nan)
        results[word], chosen, agreements[word] = _word(first, last, ratings, clusters)
        results[word]["chosen_listeners"] = [names[row] for row in chosen]
        known = np.isfinite(ratings[chosen]).sum(0)
        scores.append(np.nansum(ratings[chosen], 0) / np.where(known, known, np.nan))
    rows = [
        (file, *("" if np.isnan(value) else value for value in row))
        for file, row in zip(files, np.transpose(scores).tolist(), strict=True)
        if not np.isnan(row).all()
    ]
    summary = [f"{len(names)} listeners rated {len(files)} sounds; {len(rows)} get a score vector."]
    summary += [_verdict(word, result) for word, result in results.items()]
    tables = {"ratings.csv": page.Table(["sound", *words], rows)}
    blocks: list[page.Block] = [
        page.table([_row(*item) for item in results.items()]),
        _picture(agreements),
    ]
    return findings.Findings({"words": results}, summary, blocks, tables)


def pearson(first: np.ndarray, second: np.ndarray, least: int) -> np.ndarray:
    """Along the last axis, over the places that both have. NaN if too few, and 0 if one is flat."""
    both = np.isfinite(first) & np.isfinite(second)
    count = both.sum(-1, keepdims=True)
    a, b = (np.where(both, x, 0) for x in (first, second))
    a, b = ((x - x.sum(-1, keepdims=True) / np.maximum(count, 1)) * both for x in (a, b))
    r = (a * b).sum(-1) / np.sqrt((a**2).sum(-1) * (b**2).sum(-1) + 1e-20)
    return np.where(count[..., 0] >= least, r, np.nan)


def _mean(values: np.ndarray) -> float | None:
    return float(np.nanmean(values)) if np.isfinite(values).any() else None


def _word(
    first: Ratings, last: Ratings, ratings: Ratings, clusters: int | None
) -> tuple[dict[str, Any], np.ndarray, np.ndarray]:
    """The word's results, the listeners whose mean is its score, and the kept ones' agreement."""
    within = pearson(first, last, _LEAST_REPEATS)
    # Where others could be checked, one who could not is not trusted.
    is_trusted = within >= RELIABLE if np.isfinite(within).any() else np.isfinite(ratings).any(1)
    kept = np.flatnonzero(is_trusted)
    between = np.array([pearson(ratings[row], ratings[kept], _LEAST_SHARED) for row in kept])
    between = between.reshape(len(kept), len(kept))
    np.fill_diagonal(between, np.nan)
    labels = np.zeros(len(kept), int)
    if len(kept) > 3 and (usual := _mean(between)) is not None:
        merges = findings.ward(1 - np.nan_to_num(between, nan=usual))
        split = findings.cut(merges, clusters, _MOST_CLUSTERS)
        is_inside = split[:, None] == split
        inside, across = _mean(between[is_inside]) or 0, _mean(between[~is_inside]) or 0
        labels = split if clusters or inside - across > _LEAST_SEPARATION else labels
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    result = {
        "within": _mean(within),
        "kept": len(kept),
        "kept_share": len(kept) / len(within),
        "between": _mean(between),
        "clusters": [
            {"share": len(g) / len(kept), "between": _mean(between[np.ix_(g, g)])} for g in groups
        ],
    }
    order = np.argsort(labels, kind="stable")
    return result, kept[labels == 0], between[np.ix_(order, order)]


def _verdict(word: str, result: dict[str, Any]) -> str:
    if result["between"] is None:
        return f"{word}: {result['kept']} listeners kept, too few to tell whether they agree."
    best = result["clusters"][0]["between"] or 0
    doubt = " That is too little to train on." * (best < _LEAST_AGREEMENT)
    count = len(result["clusters"])
    split = f", and {best:.2f} in the largest of {count} clusters" * (count > 1)
    agreement = f"who agree with r = {result['between']:.2f}{split}"
    return f"{word}: {result['kept']} listeners kept, {agreement}.{doubt}"


def _row(word: str, result: dict[str, Any]) -> dict[str, str]:
    clusters = ((findings.shown(c["between"], ".2f"), c["share"]) for c in result["clusters"])
    return {
        "Word": word,
        "r within listeners": findings.shown(result["within"], ".2f"),
        "Kept": f"{result['kept_share']:.0%}",
        "r between them": findings.shown(result["between"], ".2f"),
        "In each cluster; the first is used": "; ".join(f"{r} ({x:.0%})" for r, x in clusters),
    }


def _picture(agreements: dict[str, np.ndarray]) -> page.Plot:
    with plots.panels(len(agreements), 4, (3.1, 3)) as figure:
        for axes, (word, matrix) in zip(figure.axes, agreements.items(), strict=True):
            axes.imshow(matrix if matrix.size else [[np.nan]], "RdBu_r", vmin=-1, vmax=1)
            axes.set(title=word, xticks=[], yticks=[], xlabel="listeners, by cluster")
    return page.Plot("Correlations between listeners, from blue at -1 to red at 1", figure.png)
