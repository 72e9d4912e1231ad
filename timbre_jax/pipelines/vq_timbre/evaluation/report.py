"""The words, tables, plots and sounds of this pipeline's report."""

from typing import Any, NamedTuple

import numpy as np

from timbre_jax.engine import held_out
from timbre_jax.engine.plan import Evaluation
from timbre_jax.report import page, plots

from ..trained import TrainedVQTimbre
from . import classifiers, survey

_JUDGES = {"network": "a network on mel levels", "mfcc": "nearest neighbours on MFCCs"}
_SCORES = {
    "log_spectral_distance": "Log-spectral distance of reconstructions (log10 power)",
    "mel_error_db": "Mean error of the reconstructions' mel levels (dB)",
    "sweep_spearman": "Spearman of input and output centroids, for tones whose brightness sweeps",
    "centroid_spearman": "The same for recorded phrases, or for notes if there are none",
    "colour_spearman": "The same, less the part of each centroid that the pitch explains",
    "infrasound_share": "Energy of transfers under 30 Hz",
    "heard_gain_db": "Level of transfers above 60 Hz, over the input's (dB)",
    "before_onset_db": "Sound from 30 to 5 ms before a sudden onset (dB)",
    "treble_under_real_db": "Energy from 11.6 to 14 kHz, under that of real notes (dB)",
    "dtw_f0": "DTW distance of f0",
    "dtw_loudness": "DTW distance of loudness",
    "in_tune_share": "Voiced frames within 50 cents, by our own tracker",
    "loudness_error_db": "Loudness error (dB)",
    "codes_used_share": "Share of the codes in use",
    "perplexity": "Perplexity",
    "codes_kept_after_20_db": "Codes that a gain change of 20 dB leaves the same",
}
_PLAYED_BY = {
    "network": "This model",
    "silence": "Silence",
    "fixed_filter": "Noise through one fixed filter, at each frame's level",
    "true_magnitudes": "Noise with each frame's true magnitudes",
}
_SHARES = ("infrasound_share", "in_tune_share", "codes_used_share", "codes_kept_after_20_db")


class Ramp(NamedTuple):
    audio: np.ndarray
    seconds: np.ndarray
    wanted: np.ndarray
    obtained: np.ndarray
    spearman: float


def describe(
    results: dict[str, Any],
    model: TrainedVQTimbre,
    rebuilt: list[tuple[np.ndarray, np.ndarray]],
    transfers: list[tuple[str, np.ndarray, np.ndarray]],
    ramps: dict[str, Ramp],
) -> Evaluation:
    lazy = results.get("no_encoder", {})
    rows = [
        (label, _shown(results, key), _shown(lazy, key) if key in lazy else "")
        for key, label in _SCORES.items()
        if results.get(key) is not None
    ]
    rate, labels = model.sample_rate, ["Input", "Output"]
    clips = [
        page.clips(name, labels, np.stack(pair), classifiers.SAMPLE_RATE)
        for name, *pair in transfers
    ]
    clips += [page.clips("Reconstruction", labels, np.stack(pair), rate) for pair in rebuilt]
    textures = [(name.replace("_", " "), x) for name, x in results["texture_distance"].items()]
    losses = [(label, results["spectrogram_loss"][key]) for key, label in _PLAYED_BY.items()]
    tables = [
        page.Table(["Measure", "Value", "With each pitch's commonest code"], rows),
        page.Table(["Reconstruction", "Multi-scale spectrogram loss"], losses),
        page.Table(["Sounds", "Distance of their texture from the training notes'"], textures),
    ]
    found = results["recordings"]
    recordings = [survey.summary(found), *survey.faults(found), *survey.advice(found)]
    sections = [
        page.Section("The recordings", [*recordings]),
        page.Section("Scores", [*tables, *_judged(results)]),
    ]
    if ramps:
        lines = {
            name: {"Result": (ramp.seconds, ramp.obtained), "Target": (ramp.seconds, ramp.wanted)}
            for name, ramp in ramps.items()
        }
        played = np.stack([ramp.audio for ramp in ramps.values()])
        plot = page.Plot("Targets and results", plots.curves(lines, "seconds"))
        ramp_clips = page.clips("Ramps", list(ramps), played, rate)
        sections.append(page.Section("Following a ramp", [plot, ramp_clips]))
    limits = [
        f"It plays one voice, up to {rate // 2:,} Hz. Chords and noisy rooms confuse its pitch.",
        "The scores come from classifiers and signal measures. No listeners have rated it.",
    ]
    if not model.is_harmonic:
        limits.append("It filters noise, so it sounds breathy, and its codes set the pitch.")
    sections.append(page.Section("Listen", clips))
    return Evaluation(results, sections, _summary(results), limits)


def _shown(scores: dict[str, Any], key: str) -> Any:
    return page.percent(scores[key]) if key in _SHARES else scores[key]


def _judged(results: dict[str, Any]) -> list[page.Block]:
    if "classifiers" not in results:
        return [
            "No classifier was trained. For one, set data.path to a folder with a subfolder for "
            "each instrument, and data.instrument to this model's."
        ]
    scores = results["classifiers"]
    rows = [
        (source, *(page.percent(scores[judge]["by_source"][source]) for judge in _JUDGES))
        for source in scores["network"]["by_source"]
    ]
    return ["Frames classed as the target:", page.Table(["Source", *_JUDGES.values()], rows)]


def _summary(results: dict[str, Any]) -> list[str]:
    loss = results["spectrogram_loss"]
    lines = [
        held_out.describe_data(results["data"], "excerpts"),
        survey.summary(results["recordings"]),
        *survey.faults(results["recordings"]),
        f"Reconstructions: log-spectral distance {results['log_spectral_distance']:.2f}; "
        f"mel levels off by {results['mel_error_db']:.2f} dB.",
        f"Their spectrogram loss is {loss['network']:.3g}, which closes {loss['gap_closed']:.0%} "
        f"of the gap from noise through a fixed filter ({loss['fixed_filter']:.3g}) to noise "
        f"with the true magnitudes ({loss['true_magnitudes']:.3g}).",
        f"A tone's changing brightness is followed with Spearman {results['sweep_spearman']:.2f}.",
        f"Transfers from {results['data']['sources']}: {results['in_tune_share'] or 0:.1%} of "
        "voiced frames in tune by our own tracker; loudness off by "
        f"{results['loudness_error_db']:.1f} dB.",
    ]
    for judge, score in results.get("classifiers", {}).items():
        moved = score["transfer_accuracy_in_range"]
        in_range = "" if moved is None else f"with octave=auto: {moved:.1%}; "
        if (lazy := score["transfer_accuracy_no_encoder"]) is not None:
            in_range += f"with no encoder: {lazy:.1%}; "
        lines.append(
            f"Classed as the target by {_JUDGES[judge]}: {score['transfer_accuracy']:.1%} of "
            f"frames ({in_range}untouched: "
            f"{score['unchanged_accuracy']:.1%}). It tells "
            f"{score['instruments']} instruments apart in {score['accuracy']:.1%} of held-out ones."
        )
    if "ramp_spearman" in results:
        lines.append(
            f"Codes in use: {results['codes_used_share']:.0%}. A centroid ramp is followed with "
            f"Spearman {results['ramp_spearman']['spectral_centroid']:.3f}."
        )
    return lines
