"""The words, tables, plots and sounds of this pipeline's report."""

from typing import Any

import numpy as np

from timbre_jax.engine.plan import Evaluation
from timbre_jax.report import page, plots

from .. import mappings
from ..grains import SAMPLE_RATE
from . import tones

_LIMITS = [
    "The file holds the corpus's sounds and their names: share it only if you may share those.",
    "Mosaics are mono. Their scores come from audio features; no listeners have rated them.",
]


def describe(
    results: dict[str, Any],
    points: dict[str, np.ndarray],
    outcomes: list[tones.Outcome],
    features: dict[str, np.ndarray],
    examples: dict[str, dict[str, np.ndarray]],
) -> Evaluation:
    scores = [(o.direction, o.method, o.correlation, page.percent(o.efficiency)) for o in outcomes]
    table = page.Table(["Direction", "Method", "Correlation", "Efficiency"], scores)
    pictures = _trajectories(points), _mappings(outcomes)
    sections = [page.Section("Synthetic tones", [table, *pictures])]
    if mosaics := results.get("mosaics"):
        rows = [
            (name, f"{s['efficiency']:.1%} ± {s['interval']:.1%}", s["following"])
            for name, s in mosaics["methods"].items()
        ]
        blocks: list[page.Block] = [
            page.Table(["Excerpt", "Grains"], list(results["data"]["excerpts"].items())),
            "Efficiency comes with its 95% interval. Following is the rank correlation of the "
            "output's features with the control's. configured is what `mosaic` uses.",
            page.Table(["Method", "Efficiency", "Following"], rows),
            _projections(features),
        ]
        clips = [
            page.clips(title, list(played), np.stack(list(played.values())), SAMPLE_RATE)
            for title, played in examples.items()
        ]
        sections += [page.Section("Mosaics", blocks), page.Section("Listen", clips)]
    return Evaluation(results, sections, _summary(results, outcomes), _LIMITS)


def _trajectories(points: dict[str, np.ndarray]) -> page.Plot:
    with plots.panels(2, size=(4.5, 4), projection="3d") as figure:
        for axes, (wave, values) in zip(figure.axes, points.items(), strict=True):
            axes.scatter(*values.T, s=2, c=np.arange(len(values)))
            axes.set(title=wave, xlabel=tones.AXES[0], ylabel=tones.AXES[1], zlabel=tones.AXES[2])
            axes.set_box_aspect(None, zoom=0.85)
    return page.Plot("The two tones' features", figure.png)


def _mappings(outcomes: list[tones.Outcome]) -> page.Plot:
    shown = [outcome for outcome in outcomes if outcome.method != "random"]
    with plots.panels(len(shown), len(shown) // 2, (3, 2.8)) as figure:
        for axes, outcome in zip(figure.axes, shown, strict=True):
            axes.plot(outcome.choices, ".", markersize=1.5)
            axes.set_title(f"{outcome.method}, {outcome.direction}")
            axes.set(xlabel="frame", ylabel="choice")
    return page.Plot("The frame that each method picks", figure.png)


def _projections(features: dict[str, np.ndarray]) -> page.Plot:
    """Figure 5: the principal components of the two excerpts, weighted as in Eq. 2."""
    x, y = (np.pad(mappings.standardized(f), ((0, 0), (0, 1))) for f in features.values())
    axes_of_both = np.linalg.svd(np.vstack([len(y) * x, len(x) * y]), full_matrices=False)[2][:2]
    with plots.panels(2, size=(4, 3.2)) as figure:
        for axes, name, values in zip(figure.axes, features, (x, y), strict=True):
            axes.plot(*(values @ axes_of_both.T).T, ".", markersize=3)
            axes.set(title=name, xlabel="first component", ylabel="second component")
    return page.Plot("Two excerpts' grains", figure.png)


def _summary(results: dict[str, Any], outcomes: list[tones.Outcome]) -> list[str]:
    data = results["data"]
    kind = "generated notes" if data["generated"] else "files"
    lines = [f"Data: {data['files']:,} {kind}, in {data['grains']:,} grains."]
    for method in ("xamrt", "transport"):
        own = [outcome for outcome in outcomes if outcome.method == method]
        both = [f"{o.correlation:.3f} and {o.efficiency:.1%}" for o in own]
        lines.append(f"Tones, correlation and efficiency of {method}: {'; back, '.join(both)}.")
    if not (mosaics := results.get("mosaics")):
        return [*lines, "Scoring mosaics needs two files or subfolders of eight grains or more."]
    scores = "; ".join(
        f"{name} {s['efficiency']:.1%} and {s['following']:.2f}"
        for name, s in mosaics["methods"].items()
    )
    return [
        *lines,
        f"Mosaics, efficiency and following over {mosaics['pairs']} pairs: {scores}.",
        f"The efficiency's ceiling is {mosaics['ceiling']:.1%}. xamrt against normalized: "
        f"t = {mosaics['t']:.1f}, p = {mosaics['p']:.1g}.",
    ]
