"""The words, tables, plots and sounds of this pipeline's report."""

from typing import Any

import numpy as np

from timbre_jax.engine import held_out
from timbre_jax.engine.plan import Evaluation
from timbre_jax.metrics import morphing
from timbre_jax.report import page, plots
from timbre_jax.synths.interface import Note, Presets

from ..data import attributes
from ..searching import METHODS
from ..trained import TrainedSpinVAE
from . import dimensions, judges

_ERRORS = ("nonlinearity", "nonsmoothness")
_BASELINES = (
    "linear moves every parameter in a straight line. blend needs no model: it fades levels and "
    "switches frequencies. switch plays one end and then the other. crossfade and sinusoidal mix "
    "the two rendered sounds, and give no preset."
)
_PLOTTED = {x: attributes.EVALUATED.index(x) for x in ("brightness", "depth", "temporal_centroid")}


def describe(
    results: dict[str, Any],
    model: TrainedSpinVAE,
    presets: Presets,
    paths: dict[str, np.ndarray],
    verdicts: dict[str, judges.Verdict],
    note: Note,
    examples: int,
) -> Evaluation:
    sections = [
        page.Section("Morphs", _morph_tables(results["morphs"]) + [_feature_plot(verdicts)]),
        page.Section("Reconstruction", [_reconstruction_table(results)]),
        page.Section("Listen", _examples(model, presets, paths, verdicts, note, examples)),
    ]
    if "dimensions" in results:
        sections.insert(1, page.Section("Timbre dimensions", _dimensions(results["dimensions"])))
    limits = [
        f"It was trained at one note only: MIDI {note.pitch}, velocity {note.velocity}, "
        f"at {note.sample_rate:,} Hz. Morphs are less even at other notes.",
        "The scores come from audio features. No listeners have rated these morphs.",
    ]
    return Evaluation(results, sections, _summary(results, model.synth.name), limits)


def _summary(results: dict[str, Any], synth: str) -> list[str]:
    data = results["data"]
    lines = [
        held_out.describe_data(data, f"{synth} presets")
        + f" Of {data['read']:,}, {data['repeated']:,} repeats and {data['silent']:,} silent ones"
        " were dropped.",
        f"Exact parameters: {results['accuracy']:.2%} (each one's commonest value: "
        f"{results['commonest_value_accuracy']:.0%}).",
    ]
    if scores := results.get("dimensions"):
        shares = ", ".join(f"{name} {share:.0%}" for name, share in scores["steered_share"].items())
        lines.append(
            f"Timbre dimensions follow their attributes with a median Spearman of "
            f"{scores['median_spearman']:.2f}. Of {scores['presets']} presets, they steer: "
            f"{shares}."
        )
    morphs = results["morphs"]
    leaps = (f"{name} {s['leap']:.2f} ({s['pairs']} pairs)" for name, s in morphs.items())
    lines.append(f"Mean leap, the longest step's share of the way: {', '.join(leaps)}.")
    for method in [name for name in ("latent", "refined") if name in morphs]:
        scores = morphs[method]
        by_judge = "; ".join(
            " and ".join(f"{scores[judge][f'{error}_ratio']:.2f}" for error in _ERRORS)
            + f" on {label}"
            for judge, label in judges.JUDGES.items()
        )
        lines.append(
            f"Non-linearity and non-smoothness of {method} over linear, "
            f"{scores['pairs']} pairs: {by_judge}."
        )
    return lines


def _morph_tables(morphs: dict[str, Any]) -> list[page.Block]:
    def ratio(scores: dict[str, Any], error: str) -> str:
        low, high = scores[f"{error}_interval"]
        return f"{scores[f'{error}_ratio']:.2f} ({low:.2f}–{high:.2f})"

    columns = {**judges.LEAPS, "leap_90th_percentile": "90th percentile of the leap"}
    leaps = [
        [name, s["pairs"], *(f"{s[key]:.2f}" for key in columns)] for name, s in morphs.items()
    ]
    blocks: list[page.Block] = [
        "A morph's leap is its longest step, over the distance between its ends, on compressed mel "
        "spectrograms. A switch has 1, and nine steps on a straight line have 0.125.",
        _BASELINES,
        page.Table(["Method", "Pairs", *columns.values()], leaps),
        "Each ratio below is a method's mean error over that of linear interpolation on the same "
        "pairs, for each feature, averaged over features. Lower is better, but a switch scores "
        "well too, so read them beside the leap. In brackets: 95% intervals.",
    ]
    for error, title in zip(_ERRORS, ("Non-linearity", "Non-smoothness"), strict=True):
        rows = [
            [name, scores["pairs"], *(ratio(scores[judge], error) for judge in judges.JUDGES)]
            for name, scores in morphs.items()
            if name != "linear"
        ]
        blocks.append(page.Table([title, "Pairs", *judges.JUDGES.values()], rows))
    musicality = [
        {
            "Musicality": name,
            "Largest step's share of the way": page.percent(s["largest_step_share"]),
            "Silent steps": s["silent_steps"],
            "Steps that keep a shared pitch": page.percent(s["in_tune_share"]) or "no such pairs",
        }
        for name, s in morphs.items()
    ]
    return [*blocks, page.table(musicality)]


def _feature_plot(verdicts: dict[str, judges.Verdict]) -> page.Plot:
    with plots.panels(1, size=(11, 4.4)) as figure:
        axes = figure.axes[0]
        for method in [name for name in ("latent", "refined") if name in verdicts]:
            errors = morphing.nonlinearity(verdicts[method].features)
            baseline = morphing.nonlinearity(verdicts["linear"].features[: len(errors)])
            ratios = errors.sum(0) / (baseline.sum(0) + 1e-9)
            axes.plot(attributes.EVALUATED, ratios, "o", label=method)
        axes.axhline(1, color="grey", label="linear")
        axes.set(ylabel="non-linearity ratio", ylim=(0, None))
        axes.tick_params("x", rotation=90, labelsize="small")
        axes.grid(axis="x", alpha=0.2)
        axes.legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return page.Plot("Non-linearity of each feature", figure.png)


def _dimensions(scores: dict[str, Any]) -> list[page.Block]:
    rows = [
        [name, page.percent(share), f"{scores['median_rise'][name]:.2f}"]
        for name, share in scores["steered_share"].items()
    ]
    with plots.panels(len(scores["traversals"]), columns=6, size=(2, 1.7)) as figure:
        for axes, (name, curves) in zip(figure.axes, scores["traversals"].items(), strict=True):
            axes.plot(dimensions.MOVES, dimensions.MOVES, "--", color="0.6")
            axes.plot(dimensions.MOVES, np.transpose(curves), color="C0", alpha=0.3)
            axes.plot(dimensions.MOVES, np.median(curves, 0), ".-", color="C1")
            axes.set_title(f"{name}\nSpearman {scores['spearman'][name]:.2f}", fontsize="small")
            axes.set_ylim(-2.5, 2.5)
    return [
        "A dimension steers a preset if moving it from one standard deviation down to one up "
        f"raises the rendered attribute by over {dimensions.LEAST_RISE} of its own. A perfect "
        "rise is 2.",
        page.Table(["Attribute", f"Steered, of {scores['presets']} presets", "Median rise"], rows),
        "Below, each dimension is moved alone (across), and its attribute is measured (up), both "
        "in standard deviations. Blue lines are presets, and the orange one is their median. "
        "Spearman compares the encoder's dimension with the attribute, on "
        f"{scores['ranked_presets']} presets.",
        page.Plot("The traversal of each timbre dimension", figure.png),
    ]


def _reconstruction_table(results: dict[str, Any]) -> page.Table:
    rows = [
        ["Parameters that come back exactly", f"{results['accuracy']:.3%}"],
        ["Presets that come back whole", f"{results['exact_preset_share']:.1%}"],
        ["L1 error of numerical parameters, on a scale of 0 to 1", results["l1_error"]],
        ["MFCC distance", results["mfcc_distance"]],
        ["Auditory similarity (our uncalibrated PEMO-Q)", results["auditory_similarity"]],
    ]
    return page.Table(["Measure", "Value"], rows)


def _examples(
    model: TrainedSpinVAE,
    presets: Presets,
    paths: dict[str, np.ndarray],
    verdicts: dict[str, judges.Verdict],
    note: Note,
    count: int,
) -> list[page.Block]:
    blocks: list[page.Block] = ["The first pairs of the evaluation, not chosen ones."]
    for pair in range(min(count, len(paths["linear"]))):
        start, end = presets.names[2 * pair : 2 * pair + 2]
        methods = [name for name in METHODS[::-1] if len(paths.get(name, ())) > pair]
        steps = np.arange(1, paths["linear"].shape[1] + 1)
        sizes = {}
        for method in methods:
            sounds = np.stack([model.synth.render(params, note) for params in paths[method][pair]])
            sizes[method] = morphing.step_sizes(morphing.mel_powers(sounds, note.sample_rate))
            labels = [start, *map(str, steps[1:-1]), end]
            title = f"{start} to {end}: {method}"
            blocks.append(page.clips(title, labels, sounds, note.sample_rate))
        curves = {
            name: {m: (steps, verdicts[m].features[pair, :, column]) for m in methods}
            for name, column in _PLOTTED.items()
        }
        blocks.append(page.Plot("The size of each step", plots.step_sizes(sizes)))
        blocks.append(page.Plot("Three features along each morph", plots.curves(curves, "step")))
    return blocks
