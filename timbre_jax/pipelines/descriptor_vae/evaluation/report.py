"""The words, tables, plots and sounds of this pipeline's report."""

import warnings
from typing import Any

import numpy as np
import sklearn.manifold

from timbre_jax.dsp.resampling import resample
from timbre_jax.engine import held_out
from timbre_jax.engine.plan import Evaluation
from timbre_jax.errors import InputError, InputWarning
from timbre_jax.report import page, plots

from ..trained import TrainedDescriptorVAE

_PERPLEXITY = 50
_MOST_LABELS = 20
_ERROR_COLUMNS = {
    "mse": "MSE",
    "ssim": "SSIM",
    "centroid_error_hz": "Mean error of the centroid (Hz)",
    "attack_error_seconds": "Mean error of the attack (s)",
}
_KNOB_COLUMNS = {
    "spearman": "Spearman",
    "toolbox_spearman": "By the Timbre Toolbox's measure",
    "fitting_spearman": "The same, where an attack is under half of the note",
    "median_miss": "Median miss",
    "other_knob_moved": "The other moved by",
    "within_20_cents": "Pitch within 20 cents",
}
_EXAMPLES: dict[str, dict[str, Any]] = {
    "Centroid × 0.7": {"centroid": 0.7},
    "Centroid × 1.6": {"centroid": 1.6},
    "Attack 30 ms": {"attack": 0.03},
    "Attack 400 ms": {"attack": 0.4},
}


def describe(
    results: dict[str, Any],
    model: TrainedDescriptorVAE,
    space: tuple[np.ndarray, list[str]],
    rebuilt: tuple[np.ndarray, np.ndarray],
    trials: dict[str, dict[str, np.ndarray]],
    examples: list[tuple[str, np.ndarray, int]],
) -> Evaluation:
    rows = [
        (name, *(errors[key] for key in _ERROR_COLUMNS))
        for name, errors in (("Model", results), ("Mean note", results["mean_note"]))
    ]
    table = page.Table(["Prediction", *_ERROR_COLUMNS.values()], rows)
    sections = [page.Section("Reconstruction", [table, _notes(*rebuilt)])]
    if knobs := results.get("knobs"):
        alone = results["untrimmed_attack"]
        knobs = knobs | {
            "attack, without the trim": alone["model"],
            "the same, with the weights at zero": alone["zero_weights"],
        }
        scores = [
            (knob, *(s[k] if "spearman" in k else page.percent(s[k]) for k in _KNOB_COLUMNS))
            for knob, s in knobs.items()
        ]
        table = page.Table(["Knob", *_KNOB_COLUMNS.values()], scores)
        sections.append(page.Section("Knobs", [table, _asked_and_obtained(trials)]))
    if len(space[0]) > 4:
        sections.append(page.Section("Latent space", [_map(*space)]))
    if agreement := results.get("dissimilarity"):
        studies = [(s, *(row[s] for row in agreement.values())) for s in agreement["latent space"]]
        table = page.Table(["Study", *agreement], studies)
        sections.append(page.Section("Agreement with listeners", [table]))
    sampled = page.clips("From the prior", list("123456"), model.sample(6), model.sample_rate)
    reshaped = [clips for example in examples for clips in _clips(model, *example)]
    sections.append(page.Section("Listen", [*reshaped, sampled]))
    limits = [
        "It takes one pitched note. A new attack also evens out a crescendo.",
        "Its knobs are scored by signal measures. No listeners have rated its sounds.",
    ]
    return Evaluation(results, sections, _summary(results), limits)


def _notes(notes: np.ndarray, decoded: np.ndarray) -> page.Plot:
    count = min(len(notes), 4)
    with plots.panels(2 * count, count, (3, 1.7)) as figure:
        for index, note in enumerate([*notes[:count], *decoded[:count]]):
            axes = figure.axes[index]
            axes.imshow(note.T, "magma", origin="lower", aspect="auto", vmin=0, vmax=1)
            axes.set_title("Note" if index < count else "Decoded")
            axes.set_yticks([0, 4, 9.5], ["f0", "harmonics", "bands"])
    return page.Plot("Notes and their decodings", figure.png)


def _asked_and_obtained(trials: dict[str, dict[str, np.ndarray]]) -> page.Plot:
    with plots.panels(2, size=(4, 3.4)) as figure:
        for axes, (knob, found) in zip(figure.axes, trials.items(), strict=True):
            axes.loglog(found["asked"], found["asked"], color="0.8")
            axes.loglog(found["asked"], found["obtained"], ".")
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_ticks(ticks := np.geomspace(found["asked"].min(), found["asked"].max(), 4))
                axis.set_ticklabels([f"{tick:.2g}" for tick in ticks])
            axes.minorticks_off()
            axes.set(title=knob, xlabel="asked", ylabel="obtained")
    return page.Plot("Asked and obtained values", figure.png)


def _map(latents: np.ndarray, instruments: list[str]) -> page.Plot:
    perplexity = min(_PERPLEXITY, (len(latents) - 1) / 3)
    tsne = sklearn.manifold.TSNE(perplexity=perplexity, init="pca", random_state=0)
    places = tsne.fit_transform(latents)
    has_few = len(set(instruments)) <= _MOST_LABELS
    labels = np.array(instruments if has_few else [""] * len(instruments))
    with plots.panels(1, size=(7.5, 5)) as figure:
        (axes,), names = figure.axes, sorted(set(labels))
        for index, name in enumerate(names):
            axes.plot(*places[labels == name].T, "o^"[index // 10], markersize=4)
        legend = [name or "notes" for name in names]
        axes.legend(axes.lines, legend, frameon=False, bbox_to_anchor=(1, 1))
        axes.set(title=f"t-SNE, perplexity {perplexity:.0f}", xticks=[], yticks=[])
    return page.Plot("The latent space by instrument", figure.png)


def _clips(
    model: TrainedDescriptorVAE, name: str, audio: np.ndarray, rate: int
) -> list[page.Clips]:
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            played = [audio, *(model.reshape(audio, rate, **knobs) for knobs in _EXAMPLES.values())]
    except InputError:  # Its start alone is no steady note.
        return []
    played.append(model.interpolate(audio, audio, rate))
    smaller = np.stack([resample(sound, rate, 22_050) for sound in played])
    return [page.clips(name, ["Input", *_EXAMPLES, "Decoded and synthesized"], smaller, 22_050)]


def _summary(results: dict[str, Any]) -> list[str]:
    data, baseline = results["data"], results["mean_note"]
    lines = [
        held_out.describe_data(data, "notes")
        + f" The filter found {data['notes']:,} steady notes in {data['sounds']:,} sounds.",
        f"MSE {results['mse']:.4f} and SSIM {results['ssim']:.4f}, with 80 dB scaled to 0 to 1 "
        f"(the mean note: {baseline['mse']:.4f} and {baseline['ssim']:.4f}).",
    ]
    if knobs := results.get("knobs"):
        listed = " and ".join(
            f"{s['spearman']:.3f} for {knob} (Toolbox: {s['toolbox_spearman']:.3f})"
            for knob, s in knobs.items()
        )
        alone, zeroed = (s["toolbox_spearman"] for s in results["untrimmed_attack"].values())
        lines += [
            f"Spearman of asked and obtained values, on {results['knobs_scored_on']}: {listed}.",
            f"The attack without the trim, by the Toolbox: {alone:.3f} ({zeroed:.3f} with the "
            "weights at zero).",
        ]
    if agreement := results.get("dissimilarity"):
        listed = "; ".join(f"{kind} {row['mean']:.3f}" for kind, row in agreement.items())
        lines.append(f"Agreement with listeners' dissimilarities: {listed}.")
    return lines
