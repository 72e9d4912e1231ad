"""Both experiments of section 4. The second runs on the corpus's own files or subfolders."""

import dataclasses
import itertools
from typing import Any

import numpy as np
import scipy.stats

from timbre_jax.data import sounds
from timbre_jax.engine.plan import Evaluation, SavedModel

from .. import corpus as corpora
from .. import grains, mappings, mosaicing
from ..corpus import Corpus
from ..grains import SAMPLE_RATE, Grains
from . import report, tones

_LEAST_GRAINS = 8
_EXAMPLE_SECONDS = 5


@dataclasses.dataclass(frozen=True)
class Settings:
    """The keys of the config's `evaluation`."""

    excerpts: int
    grains: int
    examples: int


def evaluate(
    saved: SavedModel,
    path: str,
    cutting: grains.Settings,
    mosaic: mosaicing.Settings,
    settings: Settings,
) -> Evaluation:
    corpus = Corpus.of_arrays(saved.statistics["names"], saved.params)
    if path:
        chosen = corpora.open_sounds(path)
        if sounds.fingerprint(chosen) != saved.data_fingerprint:
            corpus = corpora.index(chosen, cutting)
    points = tones.trajectories(mosaic.seed)
    outcomes = tones.run(points, mosaic.seed)
    excerpts = _excerpts(corpus, settings)
    results: dict[str, Any] = {
        "data": {
            "generated": saved.statistics["generated"] and not path,
            "files": len(corpus.names),
            "grains": len(corpus.grains.starts),
            "excerpts": {name: len(part.grains.starts) for name, part in excerpts.items()},
        },
        "tones": [
            {key: value for key, value in outcome._asdict().items() if key != "choices"}
            for outcome in outcomes
        ],
    }
    pairs = list(itertools.permutations(excerpts, 2))
    if pairs:
        results["mosaics"] = _score([(excerpts[a].grains, excerpts[b]) for a, b in pairs], mosaic)
        results["efficiency"] = results["mosaics"]["methods"]["configured"]["efficiency"]
    examples = {
        f"{a} played with {b}": _example(excerpts[a], excerpts[b], mosaic, cutting.segment)
        for a, b in pairs[:: len(excerpts) or 1][: settings.examples]
    }
    features = {name: part.grains.features for name, part in list(excerpts.items())[:2]}
    return report.describe(results, points, outcomes, features, examples)


def _excerpts(corpus: Corpus, settings: Settings) -> dict[str, Corpus]:
    """The largest subfolders, or else files, each as a corpus of its own."""
    groups = np.array([name.partition("/")[0] for name in corpus.names])[corpus.file_of_grain]
    names, counts = np.unique(groups, return_counts=True)
    order = np.argsort(-counts, kind="stable")[: settings.excerpts]
    excerpts = {}
    for name in sorted(names[order[counts[order] >= _LEAST_GRAINS]]):
        rows = np.flatnonzero(groups == name)[: settings.grains]
        excerpts[str(name)] = corpus._replace(grains=Grains(*(p[rows] for p in corpus.grains)))
    return excerpts


def _following(x: np.ndarray, y: np.ndarray) -> float:
    """The rank correlation between the control's and the output's features, averaged."""
    ranks = [mappings.standardized(scipy.stats.rankdata(points, axis=0)) for points in (x, y)]
    return float((ranks[0] * ranks[1]).mean())


def _score(pairs: list[tuple[Grains, Corpus]], mosaic: mosaicing.Settings) -> dict[str, Any]:
    plain: Any = dict(prune=0.0, continuity=0.0, pitch=0.0, loudness=0.0)
    methods = {name: dataclasses.replace(mosaic, method=name, **plain) for name in mappings.METHODS}
    efficiencies, scores = {}, {}
    for name, settings in (methods | {"configured": mosaic}).items():
        rows = []
        for control, corpus in pairs:
            choices, known = mosaicing.choose(control, corpus.grains, settings), corpus.grains
            following = _following(control.features, known.features[choices])
            rows.append((mappings.efficiency(choices, len(known.starts)), following))
        efficiencies[name], followings = np.array(rows).T
        interval = scipy.stats.t.ppf(0.975, len(rows) - 1) * scipy.stats.sem(efficiencies[name])
        scores[name] = {
            "efficiency": float(efficiencies[name].mean()),
            "interval": float(interval),
            "following": float(followings.mean()),
        }
    sizes = np.log([(len(control.starts), len(corpus.grains.starts)) for control, corpus in pairs])
    test = scipy.stats.ttest_rel(efficiencies["xamrt"], efficiencies["normalized"])
    return {
        "pairs": len(pairs),
        "methods": scores,
        "ceiling": float(np.minimum(sizes[:, 0] / sizes[:, 1], 1).mean()),
        "t": float(np.nan_to_num(test.statistic)),
        "p": float(np.nan_to_num(test.pvalue, nan=1)),
    }


def _example(
    source: Corpus, corpus: Corpus, mosaic: mosaicing.Settings, segment: grains.Segmenter
) -> dict[str, np.ndarray]:
    """The start of one excerpt, and its mosaics."""
    control, file = source.grains, source.file_of_grain[0]
    first = control.starts[0]
    length = min(_EXAMPLE_SECONDS * SAMPLE_RATE, source.edges[file + 1] - first)
    is_shown = control.starts + control.lengths <= first + length
    shown = Grains(*(part[is_shown] for part in control._replace(starts=control.starts - first)))
    played = {"Control": source.read(file, first, length)}
    for method in ("xamrt", "transport", "normalized"):
        settings = dataclasses.replace(mosaic, method=method)
        choices = mosaicing.choose(control, corpus.grains, settings)[is_shown]
        played[method] = mosaicing.render(shown, choices, corpus, length, mosaic, segment)
    return played
