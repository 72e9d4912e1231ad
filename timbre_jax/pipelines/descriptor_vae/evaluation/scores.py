"""Reconstruction (Table 1), the knobs as heard in the output, and agreement with listeners."""

import dataclasses
import warnings
from typing import Any

import jax
import numpy as np
import scipy.spatial

from timbre_jax import descriptors
from timbre_jax.data import parallel
from timbre_jax.engine import held_out
from timbre_jax.engine.plan import Evaluation, SavedModel
from timbre_jax.errors import InputWarning
from timbre_jax.metrics import correlations, dissimilarity
from timbre_jax.metrics.images import ssim

from .. import data
from ..signal import analysis, measuring, representation
from ..trained import TrainedDescriptorVAE
from . import report

Recorded = list[tuple[str, np.ndarray, int]]  # Each note's name, samples and rate.

_ASKED = {"centroid": (0.6, 1.8), "attack": (0.03, 0.5)}
_TOOLBOX = {"centroid": "spectral_centroid_median", "attack": "attack"}
_LONGEST_SECONDS = 3


@dataclasses.dataclass(frozen=True)
class Settings:
    """The keys of the config's `evaluation`."""

    notes: int
    reshaped: int
    examples: int
    dissimilarity_path: str


def evaluate(
    saved: SavedModel,
    model: TrainedDescriptorVAE,
    split: str,
    source: data.Settings,
    settings: Settings,
) -> Evaluation:
    corpus = data.load_corpus(source)
    split = held_out.name_split(saved, corpus.fingerprint, split)
    if split != "other" and np.isin(corpus.split.rows(split), corpus.split.train).any():
        split = "other"  # Too few notes to hold any out.
    rows = corpus.split.rows(split)[: settings.notes]
    notes = corpus.notes(rows)
    latents = model.encode_fn(model.params, notes).mean
    decoded = np.asarray(model.decode_fn(model.params, latents))
    mean_note = corpus.notes(corpus.split.train[: settings.notes]).mean(0)
    results: dict[str, Any] = {
        "data": held_out.record(saved, split, len(rows)),
        **_errors(decoded, notes),
        "mean_note": _errors(np.broadcast_to(mean_note, notes.shape), notes),
    }
    results["data"] |= {"sounds": len(corpus.sounds), "notes": len(corpus.places)}

    # Half of the instrument that is left out serves for validation, and half for the test.
    unseen = corpus.left_out[split == "test" :: 2] if len(corpus.left_out) > 1 else rows
    recorded = _sounds(corpus, unseen[: max(settings.reshaped, settings.examples)], source)
    reshaped, examples = recorded[: settings.reshaped], recorded[: settings.examples]
    trials = {knob: _turn(model, reshaped, knob, source.tracker) for knob in _ASKED}
    if len(reshaped) > 2:
        results["knobs"] = {knob: _knob_scores(found) for knob, found in trials.items()}
        zeroed = model.with_params(jax.tree.map(np.zeros_like, model.params))
        results["untrimmed_attack"] = {
            name: _knob_scores(_turn(one, reshaped, "attack", source.tracker, trim=False))
            for name, one in (("model", model), ("zero_weights", zeroed))
        }
        results["knobs_scored_on"] = "held-out notes" if unseen is rows else source.left_out
    if settings.dissimilarity_path:
        results["dissimilarity"] = _agreement(model, settings.dissimilarity_path)
    instruments = [corpus.sound_of(row).instrument for row in rows]
    space = np.asarray(latents), instruments
    if len(set(instruments)) > 1:
        results["neighbours"] = _neighbours(*space)
    return report.describe(results, model, space, (notes, decoded), trials, examples)


def _errors(decoded: Any, notes: Any) -> dict[str, float]:
    measure = jax.jit(representation.descriptors)
    centroid, attack = np.mean(abs(measure(decoded) - measure(notes)), 0).tolist()
    return {
        "mse": float(np.mean((decoded - notes) ** 2)),
        "ssim": float(ssim(decoded, notes).mean()),
        "centroid_error_hz": centroid,
        "attack_error_seconds": attack,
    }


def _neighbours(latents: np.ndarray, instruments: list[str]) -> dict[str, float]:
    """How often a note's nearest other note is of its own instrument."""
    labels, nearest = np.array(instruments), scipy.spatial.KDTree(latents).query(latents, 2)[1]
    counts = np.unique(labels, return_counts=True)[1]
    return {
        "same_instrument": float(np.mean(labels[nearest[:, 1]] == labels)),
        "by_chance": float(counts @ (counts - 1) / (len(labels) * (len(labels) - 1))),
    }


def _sounds(corpus: data.Corpus, rows: np.ndarray, source: data.Settings) -> Recorded:
    """A recording of many notes is cut up only once."""
    recorded = {}
    for sound in np.unique(corpus.places[rows, 0]):
        audio, rate = corpus.sounds[sound].read()
        pieces = [piece for piece, _ in data.steady_notes(source, audio, rate)]
        for row in rows[corpus.places[rows, 0] == sound]:
            piece = pieces[corpus.places[row, 1]][: _LONGEST_SECONDS * rate]
            recorded[row] = corpus.sounds[sound].name, piece.copy(), rate
    return [recorded[row] for row in rows]


def _measure(audio: np.ndarray, rate: int, pitch_hz: float) -> dict[str, float]:
    described = descriptors.describe(audio, rate, list(_TOOLBOX.values()))
    return {
        "centroid": measuring.centroid_hz(audio, rate),
        "attack": measuring.attack_seconds(audio, rate, pitch_hz),
        "pitch": analysis.analyse(audio, rate, "fast").pitch_hz,
        **{f"toolbox_{knob}": described[name] for knob, name in _TOOLBOX.items()},
    }


def _turn(
    model: TrainedDescriptorVAE, notes: Recorded, knob: str, tracker: str, trim: bool | None = None
) -> dict[str, np.ndarray]:
    """Asks each note for another value, and measures the sound before and after."""
    asked = np.random.default_rng(0).permutation(np.geomspace(*_ASKED[knob], len(notes)))
    rows = []
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        for row in parallel.progress(range(len(notes)), f"Turning the {knob}", "notes"):
            (_, audio, rate), value = notes[row], asked[row]
            whole = analysis.analyse(audio, rate, tracker)
            output = audio  # A refusal counts as a knob that did nothing.
            if not analysis.why_not_a_note(whole):
                output = model.reshape(audio, rate, **{knob: value}, trim=trim)
            before, after = (_measure(sound, rate, whole.pitch_hz) for sound in (audio, output))
            ratios = {name: after[name] / (before[name] + 1e-9) for name in after}
            own = ratios if knob == "centroid" else after
            other = ratios["attack" if knob == "centroid" else "centroid"]
            fits = knob == "centroid" or value < len(audio) / rate / 2
            rows.append((value, own[knob], own[f"toolbox_{knob}"], other, ratios["pitch"], fits))
    names = "asked", "obtained", "toolbox", "other", "pitch", "fits"
    return dict(zip(names, np.array(rows).reshape(-1, len(names)).T, strict=True))


def _knob_scores(found: dict[str, np.ndarray]) -> dict[str, float]:
    cents, fits = abs(1200 * np.log2(found["pitch"])), found["fits"] > 0
    return {
        "spearman": correlations.spearman(found["asked"], found["obtained"]),
        "toolbox_spearman": correlations.spearman(found["asked"], found["toolbox"]),
        "fitting_spearman": correlations.spearman(found["asked"][fits], found["toolbox"][fits]),
        "median_miss": float(np.expm1(np.median(abs(np.log(found["obtained"] / found["asked"]))))),
        "other_knob_moved": float(np.expm1(np.median(abs(np.log(found["other"]))))),
        "within_20_cents": float(np.mean(cents <= 20)),
    }


def _agreement(model: TrainedDescriptorVAE, path: str) -> dict[str, dict[str, float]]:
    scores: dict[str, dict[str, float]] = {}
    rate = dissimilarity.SAMPLE_RATE
    for name, study in dissimilarity.read_studies(path).items():
        centroids = [measuring.centroid_hz(sound, rate) for sound in study.sounds]
        attacks = [measuring.attack_seconds(sound, rate, 100) for sound in study.sounds]
        raw = np.log(np.column_stack([centroids, attacks]))
        vectors = {
            "latent space": np.array([model.encode(sound, rate) for sound in study.sounds]),
            "centroid and attack": raw / (raw.std(0) + 1e-9),
            **dissimilarity.mfcc_baselines(study.sounds),
        }
        for kind, values in vectors.items():
            scores.setdefault(kind, {})[name] = dissimilarity.agreement(values, study.rated)
    return {
        kind: {"mean": float(np.mean(list(row.values()))), **row} for kind, row in scores.items()
    }
