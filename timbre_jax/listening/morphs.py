"""Ratings and comparisons of morphs (SPINVAE-2, Figures 7 to 9)."""

import collections
import itertools
from typing import Any

import numpy as np
import scipy.stats

from timbre_jax.data.table_reading import LISTENER, Table
from timbre_jax.listening import findings
from timbre_jax.report import page, plots

SCALES = ("smooth", "natural")
COLUMNS = (*SCALES, "preference")


def analyse(table: Table, clusters: int | None = None) -> findings.Findings:
    names, methods = table.coded("method")
    listeners, pairs = table.coded(*LISTENER)[1], table.coded("pair", keeps_case=True)[1]
    answers = {name: _scale(table, name) for name in COLUMNS}
    metrics = table.number_columns(*COLUMNS, *LISTENER, "pair", "method", required=False)
    given = {
        name: {method: values[(methods == i) & ~np.isnan(values)] for i, method in enumerate(names)}
        for name, values in answers.items()
    }
    results: dict[str, Any] = {"tests": [], "correlations": {}}
    for scale, (a, b) in itertools.product(SCALES, itertools.combinations(range(len(names)), 2)):
        cells: Any = collections.defaultdict(lambda: collections.defaultdict(list))
        for row in np.flatnonzero(~np.isnan(answers[scale])):
            cells[listeners[row], pairs[row]][methods[row]].append(answers[scale][row])
        gaps = np.array([np.mean(c[b]) - np.mean(c[a]) for c in cells.values() if c[a] and c[b]])
        results["tests"] += _test(f"{scale}: {names[b]} less {names[a]}", gaps)
    for method, values in given["preference"].items():
        results["tests"] += _test(f"preference for {method} over the reference", values - 3)
    results["means"] = {
        s: {m: float(v.mean()) for m, v in given[s].items() if len(v)} for s in COLUMNS
    }

    both = np.column_stack([answers[scale] for scale in SCALES])
    both = both[~np.isnan(both).any(1)]
    summary = [
        f"{t['name']}: {t['mean']:+.2f} over {t['count']} answers (Wilcoxon p = {t['p']:.2g})."
        for t in results["tests"]
    ]
    if len(both) > 2 and np.ptp(both, 0).any():
        variances, directions = np.linalg.eigh(np.cov(both.T))
        direction = directions[:, 1] * np.sign(directions[0, 1] or 1)
        share = variances[1] / variances.sum()
        results["first_component"] = {"share": share, "direction": direction.tolist()}
        summary.append(
            f"One component, {direction[0]:.2f} smooth and {direction[1]:.2f} natural, explains "
            f"{share:.0%} of the ratings' variance."
        )
    for metric in metrics:
        if found := _correlations(table.numbers(metric), answers):
            results["correlations"][metric] = found
    tests = [tuple(test.values()) for test in results["tests"]]
    blocks: list[page.Block] = [
        page.Table(["Test", "Mean", "Answers", "p"], tests),
        _histograms(given),
    ]
    if results["correlations"]:
        blocks.append(_correlation_plot(results["correlations"]))
    summary = summary or ["No two methods were rated on the same pair."]
    return findings.Findings(results, summary, blocks)


def _scale(table: Table, name: str) -> np.ndarray:
    heading = table.find(name)
    values = table.numbers(heading) if heading else np.full(len(table.rows), np.nan)
    for row in np.flatnonzero((values < 1) | (values > 5)):
        raise table.error(int(row), f"{heading} must be from 1 to 5")
    return values


def _test(name: str, gaps: np.ndarray) -> list[dict[str, Any]]:
    if not len(gaps):
        return []
    p = float(scipy.stats.wilcoxon(gaps).pvalue) if gaps.any() else 1.0
    return [{"name": name, "mean": float(gaps.mean()), "count": len(gaps), "p": p}]


def _correlations(metric: np.ndarray, answers: dict[str, np.ndarray]) -> dict[str, Any]:
    found = {}
    for scale in SCALES:
        known = ~np.isnan(metric + answers[scale])
        values, ratings = metric[known], answers[scale][known]
        if len(values) > 2 and values.std() > 1e-9 * abs(values).max() and np.ptp(ratings):
            r, p = scipy.stats.pearsonr(values, ratings)
            found[scale] = {"r": float(r), "p": float(p)}
    return found


def _histograms(given: dict[str, dict[str, np.ndarray]]) -> page.Plot:
    with plots.panels(len(given)) as figure:
        for axes, (name, methods) in zip(figure.axes, given.items(), strict=True):
            bars = axes.hist(list(methods.values()), np.arange(0.5, 6))[2]
            axes.set(title=name, xticks=range(1, 6), ylabel="answers")
        figure.axes[-1].legend(bars if len(methods) > 1 else [bars], list(methods), frameon=False)
    return page.Plot("Answers for each method; a preference of 5 is for it", figure.png)


def _correlation_plot(correlations: dict[str, Any]) -> page.Plot:
    mean_r = {name: np.mean([c["r"] for c in own.values()]) for name, own in correlations.items()}
    order = sorted(mean_r, key=lambda name: mean_r[name])
    with plots.panels(1, size=(9, 1.4 + 0.17 * len(order))) as figure:
        (axes,) = figure.axes
        for place, name in enumerate(order):
            for scale, found in correlations[name].items():
                style = f"C{SCALES.index(scale)}{'o' if found['p'] < 0.05 else 'x'}"
                axes.plot(found["r"], place, style, markersize=4)
        axes.axvline(0, color="0.8")
        axes.set_yticks(range(len(order)), order, fontsize="x-small")
        axes.set_xlabel("Pearson's r with smooth (blue) and natural (orange); a dot is p < 0.05")
        axes.set_ylim(-1, len(order))
    return page.Plot("Objective metrics against the ratings", figure.png)
