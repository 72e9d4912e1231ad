"""Reconstruction, transfer and descriptor control on held-out sounds (sections 4.5 and 5)."""

import dataclasses
import functools
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.stats

from timbre_jax import descriptors
from timbre_jax.data import features, parallel, sounds
from timbre_jax.dsp import gains, melody
from timbre_jax.dsp.resampling import resample
from timbre_jax.engine import held_out
from timbre_jax.engine.plan import Evaluation, SavedModel
from timbre_jax.errors import InputError, InputWarning, warn
from timbre_jax.metrics import correlations
from timbre_jax.metrics import sounds as distances

from ..data import datasets
from ..signal.analysis import Framing
from ..trained import TrainedVQTimbre
from . import baselines, classifiers, probes, report, survey
from .sources import training_and_held_out

Audios = list[np.ndarray]
Sources = list[tuple[sounds.Sound, np.ndarray]]

_RATE = classifiers.SAMPLE_RATE
_HOP = 512
_PHRASE_SOUNDS = 8
_RAMPED = ("spectral_centroid", "spectral_spread", "f0")
_RAMP_SECONDS = 4.0
_QUALITY_SOUNDS = 40


@dataclasses.dataclass(frozen=True)
class Settings:
    """The keys of the config's `evaluation`."""

    sounds: int
    seconds: float
    classifier_sounds: int
    classifier_epochs: int
    examples: int


def evaluate(
    saved: SavedModel,
    model: TrainedVQTimbre,
    split: str,
    source: datasets.Settings,
    settings: Settings,
) -> Evaluation:
    corpus = datasets.load_corpus(source)
    split = held_out.name_split(saved, corpus.fingerprint, split)
    own = _excerpts(corpus.parts.get(split, corpus.whole), source.framing, settings)
    rebuilt = [model.transfer(sound, model.sample_rate) for sound in own]
    usual = np.ravel(datasets.sample(corpus.parts["train"], source)["audio"])
    results: dict[str, Any] = {
        "data": held_out.record(saved, split, len(own)),
        "recordings": survey.measure(corpus.parts["train"], source),
        "log_spectral_distance": _mean(map(distances.log_spectral_distance, own, rebuilt)),
        "mel_error_db": _mel_error(model, own, rebuilt),
        "spectrogram_loss": baselines.spectrogram_losses(usual, own, rebuilt, source.framing),
    }

    part = "test" if split == "other" else split
    training, testing = training_and_held_out(corpus, source, settings.classifier_sounds, part)
    others = [sound for sound in testing if sound.instrument != corpus.instrument]
    results["data"]["sources"] = "other instruments" if others else "generated notes"
    sources = _read(others or sounds.generated_notes(min(settings.sounds, 40)), settings)
    inputs = [audio for _, audio in sources]
    outputs = _transferred(model.transfer, inputs)
    in_range = outputs
    if model.is_harmonic:  # Else the pitch is tied to the codes.
        in_range = _transferred(functools.partial(model.transfer, octave="auto"), inputs)
    results |= _following(inputs, outputs) | _probed(model, sources, outputs)
    real = _excerpts(corpus.parts["train"], source.framing, settings)
    results |= _quality(model, real, own, inputs, in_range)
    lazy = []
    if model.has_usage:
        fixed = model.without_encoder()
        lazy = _transferred(fixed.transfer, inputs)
        mel_error = _mel_error(fixed, own, [fixed.transfer(x, model.sample_rate) for x in own])
        results["no_encoder"] = {"mel_error_db": mel_error, **_probed(fixed, sources, lazy)}
    if others and settings.classifier_epochs:
        judges = classifiers.Judges(training, settings.classifier_epochs)
        played = {"": outputs, "_in_range": in_range * model.is_harmonic, "_no_encoder": lazy}
        results["classifiers"] = _classified(judges, testing, corpus.instrument, sources, played)
        results["transfer_accuracy"] = results["classifiers"]["network"]["transfer_accuracy"]

    ramps = {}
    if model.network.codebook_size:
        results |= _code_use(model, own, inputs)
        ramps = {name: _ramp(model, name) for name in _RAMPED}
        results["ramp_spearman"] = {name: ramp.spearman for name, ramp in ramps.items()}
    shown = settings.examples
    transfers = [(s.name, a, b) for (s, a), b in zip(sources[:shown], outputs, strict=False)]
    pairs = list(zip(own[:shown], rebuilt, strict=False))
    return report.describe(results, model, pairs, transfers, ramps)


def _mean(values: Iterable[float]) -> float | None:
    listed = list(values)
    return float(np.mean(listed)) if listed else None


def _transferred(transfer: probes.Transfer, inputs: Audios) -> Audios:
    return [transfer(x, _RATE) for x in parallel.progress(inputs, "Transferring", "sounds")]


def _mel_error(model: TrainedVQTimbre, own: Audios, rebuilt: Audios) -> float | None:
    return _mean(map(functools.partial(probes.mel_error_db, rate=model.sample_rate), own, rebuilt))


def _probed(model: TrainedVQTimbre, sources: Sources, outputs: Audios) -> dict[str, float | None]:
    pitches = probes.pitches_within(model.pitches_hz)
    pairs = [(audio, output) for (_, audio), output in zip(sources, outputs, strict=True)]
    phrases = [pairs[row] for row, (sound, _) in enumerate(sources) if "phrase" in sound.name]
    return {
        "sweep_spearman": probes.sweep_spearman(model.transfer, pitches),
        "centroid_spearman": _mean(probes.centroid_spearman(*x, _RATE) for x in phrases or pairs),
        "colour_spearman": _mean(probes.colour_spearman(*x, _RATE) for x in phrases or pairs),
        "infrasound_share": _mean(probes.infrasound_share(output, _RATE) for output in outputs),
        "heard_gain_db": _mean(probes.heard_gain_db(*pair, _RATE) for pair in pairs),
        "before_onset_db": probes.before_onset_db(model.transfer, pitches[1]),
    }


def _quality(
    model: TrainedVQTimbre, real: Audios, held: Audios, inputs: Audios, outputs: Audios
) -> dict[str, Any]:
    """How far transfers are from the instrument's training notes, between two anchors."""
    rate, most = model.sample_rate, _QUALITY_SOUNDS
    real, held = (notes[:: -(-len(notes) // most)] for notes in (real, held))
    sets = {
        "transfers": outputs[:most],
        "real_notes": [resample(note, rate, _RATE) for note in held],
        "plain_tone": [probes.plain_tone(audio, _RATE) for audio in outputs[:most]],
    }
    usual = probes.textures([resample(note, rate, _RATE) for note in real], _RATE)
    treble = None
    if rate / 2 > probes.TREBLE_HZ[0]:
        wide = [resample(audio, _RATE, probes.RATE) for audio in inputs[:most]]
        played = [model.transfer(audio, probes.RATE) for audio in wide]
        treble = probes.treble_db(held, rate) - probes.treble_db(played, probes.RATE)
    textures = {name: probes.textures(audios, _RATE) for name, audios in sets.items()}
    distance = {name: probes.texture_distance(own, usual) for name, own in textures.items()}
    return {"treble_under_real_db": treble, "texture_distance": distance}


def _excerpts(part: features.Joined, framing: Framing, settings: Settings) -> Audios:
    hop = framing.hop
    most = round(settings.seconds * framing.sample_rate / hop)
    places = [
        (sound, first, min(first + most, stop))
        for sound, start, stop in part.spans
        for first in range(start, stop, most)
    ]
    return [part.features.read(*place)[:, :hop].ravel() for place in places[: settings.sounds]]


def _read(chosen: list[sounds.Sound], settings: Settings) -> Sources:
    read: Sources = []
    for sound in chosen:
        if len(read) == settings.sounds:
            break
        try:
            audio, rate = sound.read()
        except InputError as error:
            warn(f"skipped {error}")
            continue
        read.append((sound, resample(audio[: round(settings.seconds * rate)], rate, _RATE)))
    return read


def _following(inputs: Audios, outputs: Audios) -> dict[str, float | None]:
    """How well transfers keep pitch and loudness, over the frames where the input is heard."""
    pitches, levels, in_tune = [], [], []
    for pair in zip(inputs, outputs, strict=True):
        before, after = (melody.follow(audio, _RATE, _HOP) for audio in pair)
        both = 20 * np.log10([gains.envelope(audio, _HOP) + 1e-6 for audio in pair])
        is_audible = both[0] > both[0].max() - 40
        is_voiced = is_audible & (before.voicing > 0.5)
        in_tune += list(probes.in_tune(before, after)[is_voiced])
        pitches.append(np.stack([before.f0_hz, after.f0_hz])[:, is_voiced])
        levels.append(both[:, is_audible])
    return {
        "dtw_f0": _dtw_of_phrases(pitches),
        "dtw_loudness": _dtw_of_phrases(levels),
        "in_tune_share": _mean(in_tune),
        "loudness_error_db": _mean(abs(np.diff(np.hstack(levels), axis=0)[0])),
    }


def _dtw_of_phrases(curves: list[np.ndarray]) -> float | None:
    """Joins sounds into phrases: scaled to unit range, one steady note would be all noise."""
    starts = range(0, len(curves), _PHRASE_SOUNDS)
    phrases = [np.hstack(curves[first : first + _PHRASE_SOUNDS]) for first in starts]
    return _mean(distances.dtw_distance(*phrase) for phrase in phrases if phrase.size)


def _classified(
    judges: classifiers.Judges,
    testing: list[sounds.Sound],
    target: str,
    sources: Sources,
    played: dict[str, Audios],
) -> dict[str, Any]:
    """The frames that count are those where the source is heard.

    Args:
        played: Each way of transferring the sources, under the ending of its score's name.
    """
    kept = [classifiers.audible_frames(audio) for _, audio in sources]
    origins = np.repeat([sound.instrument for sound, _ in sources], list(map(np.sum, kept)))
    sets = {f"transfer_accuracy{ending}": audios for ending, audios in played.items()}
    sets["unchanged_accuracy"] = [audio for _, audio in sources]
    verdicts = {
        score: judges.classify(np.concatenate(list(map(classifiers.describe, audios, kept))))
        for score, audios in sets.items()
        if audios
    }
    accuracy, after = judges.accuracy(testing), verdicts["transfer_accuracy"]
    return {
        name: {
            "instruments": len(judges.instruments),
            "accuracy": accuracy[name],
            **dict.fromkeys(sets),
            **{score: float(np.mean(found[name] == target)) for score, found in verdicts.items()},
            "by_source": {
                str(origin): float(np.mean(after[name][origins == origin] == target))
                for origin in np.unique(origins)
            },
        }
        for name in classifiers.NAMES
    }


def _code_use(model: TrainedVQTimbre, own: Audios, others: Audios) -> dict[str, float]:
    used = np.concatenate([model.codes(audio, model.sample_rate) for audio in own])
    shares = np.bincount(used, minlength=model.network.codebook_size) / len(used)
    same = [model.codes(audio, _RATE) == model.codes(audio / 10, _RATE) for audio in others]
    return {
        "codes_used_share": float(np.mean(shares > 0)),
        "perplexity": float(np.exp(scipy.stats.entropy(shares))),
        "codes_kept_after_20_db": float(np.concatenate(same).mean()),
    }


def _ramp(model: TrainedVQTimbre, name: str) -> report.Ramp:
    """Follows a straight line across what the codes offer, but for their outer twentieths."""
    is_given = name == "f0" and model.is_harmonic
    ends = [110.0, 440.0] if is_given else np.nanpercentile(model.descriptor_map(name), (5, 95))
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # A miss is plotted.
        audio = model.follow(name, ends, _RAMP_SECONDS)
    seconds, obtained = descriptors.curves(audio, model.sample_rate, name)[name]
    wanted = np.interp(seconds, (0, _RAMP_SECONDS), ends)
    return report.Ramp(audio, seconds, wanted, obtained, correlations.spearman(wanted, obtained))
