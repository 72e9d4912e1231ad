"""Clusters of free descriptions (Roche et al., 3.1.3 and 3.1.4)."""

import numpy as np
import scipy.cluster.hierarchy
import scipy.sparse
from jaxtyping import Float, Int

from timbre_jax.data.table_reading import LISTENER, SOUND, Table, plain
from timbre_jax.errors import InputError
from timbre_jax.listening import findings
from timbre_jax.report import page, plots

EXPRESSION = ("expression", "description", "term")
MAX_EXPRESSIONS = 5000
_SHOWN = 40
Uses = Int[np.ndarray, "uses 3"]  # An expression, a listener and a sound.


def jaccard_distances(uses: Uses) -> Float[np.ndarray, "2 expressions expressions"]:
    """Within listeners and between them. Two expressions that were not used count as far apart."""
    expressions, listeners, _ = uses.max(0) + 1
    owners, rows = np.unique(uses[:, :2], axis=0, return_inverse=True)
    sets = scipy.sparse.csr_array((np.ones(len(uses)), (rows, uses[:, 2])))
    shared, sizes = (sets @ sets.T).tocoo(), sets.sum(1)
    likeness = shared.data / (sizes[shared.row] + sizes[shared.col] - shared.data)
    first, second = owners[shared.row], owners[shared.col]
    sums = np.zeros((2, expressions, expressions))
    np.add.at(sums, (1 * (first[:, 1] != second[:, 1]), first[:, 0], second[:, 0]), likeness)
    return 1 - sums / np.array([listeners, listeners * max(listeners - 1, 1)])[:, None, None]


def analyse(table: Table, clusters: int | None = None) -> findings.Findings:
    texts = [text.rstrip(".!") for text in table.texts(table.require(*EXPRESSION))]
    given = np.flatnonzero([bool(plain(text)) for text in texts])
    _, firsts, expressions = np.unique([plain(texts[row]) for row in given], True, True)
    if not 3 <= len(firsts) <= MAX_EXPRESSIONS:
        raise InputError(f"{table.path}: needs from 3 to {MAX_EXPRESSIONS:,} different expressions")
    names = np.array([texts[row].lower() for row in given[firsts]])
    listeners = np.unique(table.coded(*LISTENER)[1][given], return_inverse=True)[1]
    sounds = table.coded(*SOUND, keeps_case=True)[1][given]
    uses = np.unique(np.column_stack([expressions, listeners, sounds]), axis=0)
    within, between = jaccard_distances(uses)
    distances = (within + between) / 2
    merges = findings.ward(distances)
    labels = findings.cut(merges, clusters, len(names))
    members = (np.flatnonzero(labels == label) for label in range(labels.max() + 1))
    found = [_cluster(uses, own, names) for own in members]
    found.sort(key=lambda cluster: -cluster["frequency"])
    chance = _chance_of_structure(uses)

    headings = ("Frequency", "Label's share", "Transversality", "Label's share")
    keys = ("frequency", "label_frequency", "transversality", "label_transversality")
    rows = [
        (c["label"], *(f"{c[k]:.1%}" for k in keys), ", ".join(c["expressions"])) for c in found
    ]
    verdict = "agree on" if chance < 0.05 else "agree no more than by chance on"
    summary = [
        f"{listeners.max() + 1} listeners gave {len(names)} expressions, in {len(found)} clusters. "
        f"The commonest: {', '.join(cluster['label'] for cluster in found[:8])}.",
        f"Listeners {verdict} which sounds the expressions fit (by shuffling, p = {chance:.2g}).",
    ]
    tables = {"clusters.csv": page.Table(["Label", *headings, "Expressions"], rows)}
    for name, matrix in (("within", within), ("between", between)):
        cells = [(label, *row) for label, row in zip(names.tolist(), matrix.tolist(), strict=True)]
        tables[f"jaccard_{name}.csv"] = page.Table(["expression", *names.tolist()], cells)
    blocks: list[page.Block] = [tables["clusters.csv"], _picture(distances, merges, uses, names)]
    return findings.Findings({"clusters": found, "p": chance}, summary, blocks, tables)


def _cluster(uses: Uses, members: np.ndarray, names: np.ndarray) -> dict:
    own = uses[np.isin(uses[:, 0], members)]
    counts = np.bincount(own[:, 0], minlength=len(names))
    label, users = counts.argmax(), len(np.unique(own[:, 1]))
    return {
        "label": str(names[label]),
        "expressions": names[members[np.argsort(-counts[members], kind="stable")]].tolist(),
        "frequency": len(own) / len(np.unique(uses[:, 1:], axis=0)),
        "label_frequency": float(counts[label] / len(own)),
        "transversality": users / int(uses[:, 1].max() + 1),
        "label_transversality": len(np.unique(own[own[:, 0] == label, 1])) / users,
    }


def _chance_of_structure(uses: Uses, shuffles: int = 199) -> float:
    """Clustering always finds clusters. This asks if listeners use a word for the same sounds."""

    def agreement(sounds: np.ndarray) -> int:
        return int((np.unique(uses[:, 0] * len(uses) + sounds, return_counts=True)[1] ** 2).sum())

    rng = np.random.default_rng(0)
    trials, places = np.unique(uses[:, 1:], axis=0, return_inverse=True)
    shuffled = [
        agreement(trials[np.lexsort((rng.random(len(trials)), trials[:, 0])), 1][places])
        for _ in range(shuffles)
    ]
    return float((1 + np.sum(np.array(shuffled) >= agreement(uses[:, 2]))) / (1 + shuffles))


def _picture(distances: np.ndarray, merges: np.ndarray, uses: Uses, names: np.ndarray) -> page.Plot:
    order = scipy.cluster.hierarchy.leaves_list(merges)
    order = order[np.isin(order, np.argsort(-np.bincount(uses[:, 0]), kind="stable")[:_SHOWN])]
    likeness = np.where(np.eye(len(order)), np.nan, 1 - distances[np.ix_(order, order)])
    with plots.panels(1, size=(9, 8)) as figure:
        (axes,) = figure.axes
        axes.figure.colorbar(axes.imshow(likeness, "magma"), shrink=0.6, label="Jaccard similarity")
        axes.set_xticks(range(len(order)), [n[:24] for n in names[order]], rotation=90)
        axes.set_yticks(range(len(order)), [n[:24] for n in names[order]])
    return page.Plot("The commonest expressions, in the order of their clusters", figure.png)
