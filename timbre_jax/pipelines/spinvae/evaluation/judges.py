"""The features and the leaps by which morphs are scored."""

import dataclasses
from typing import Any, NamedTuple

import librosa
import numpy as np
from jaxtyping import Float, Int

from timbre_jax.descriptors import cepstral, log_scales
from timbre_jax.descriptors.describing import describe_sound
from timbre_jax.dsp import pitch
from timbre_jax.metrics import morphing
from timbre_jax.synths.interface import Note, Synthesizer

from ..data import attributes

Steps = list[np.ndarray] | Float[np.ndarray, "steps samples"]

JUDGES = {
    "features": "the paper's 37 features",
    "mfcc": "MFCC means",
    "mfcc_other_note": "MFCC means at another note",
}
LEAPS = {"leap": "Leap", "leap_db": "In decibels", "leap_other_note": "At another note"}
_ATTACK_SECONDS = 0.25
_FFT_SIZE, _HOP = 1024, 256


class Verdict(NamedTuple):
    """What is measured of each sound. `f0_hz` is 0 where there is no clear pitch."""

    features: Float[np.ndarray, "*sounds 37"]
    mfcc: Float[np.ndarray, "*sounds 26"]
    mfcc_other_note: Float[np.ndarray, "*sounds 26"]
    f0_hz: Float[np.ndarray, "*sounds"]
    peak: Float[np.ndarray, "*sounds"]


def other_note(note: Note) -> Note:
    """Higher and harder than the note of training. No search listens to it."""
    return dataclasses.replace(note, pitch=note.pitch + 9, velocity=min(note.velocity + 35, 127))


def mfcc_frames(
    audio: Float[np.ndarray, " samples"], sample_rate: int
) -> Float[np.ndarray, "frames 13"]:
    sizes: Any = {"n_mels": cepstral.MEL_BANDS, "n_fft": _FFT_SIZE, "hop_length": _HOP}
    return librosa.feature.mfcc(y=audio, sr=sample_rate, n_mfcc=cepstral.MFCC_COUNT, **sizes).T


def mfcc_means(audio: Float[np.ndarray, " samples"], note: Note) -> Float[np.ndarray, " 26"]:
    """Means over the first quarter second, and over the rest of the time that the key is held."""
    frames = mfcc_frames(audio, note.sample_rate)
    attack = round(_ATTACK_SECONDS * note.sample_rate / _HOP)
    held = round(note.held_seconds * note.sample_rate / _HOP)
    return np.concatenate([frames[:attack].mean(0), frames[attack : max(held, attack + 1)].mean(0)])


def judge_sound(audio: np.ndarray, other_audio: np.ndarray, note: Note, convention: str) -> Verdict:
    # The authors' convention counts silent frames as 0 Hz, so the pitch is always ours.
    values = describe_sound(audio, note.sample_rate, ["f0_median", "pitch_confidence_median"])
    is_pitched = values["pitch_confidence_median"] > pitch.VOICED_CONFIDENCE
    return Verdict(
        log_scales.describe(audio, note.sample_rate, attributes.EVALUATED, convention),
        mfcc_means(audio, note),
        mfcc_means(other_audio, note),
        np.array(values["f0_median"] * is_pitched),
        np.abs(audio).max(),
    )


def stack(verdicts: list[Verdict]) -> Verdict:
    return Verdict(*map(np.stack, zip(*verdicts, strict=True)))


def judge_paths(
    synth: Synthesizer,
    paths: Int[np.ndarray, "pairs steps p"],
    note: Note,
    convention: str,
    label: str,
) -> Verdict:
    """Renders and measures every step, on all cores. Results are cached."""
    key = {"judges": [attributes.VERSIONS[convention], convention]}

    def judge(preset: np.ndarray) -> np.ndarray:
        own, other = (synth.render(preset, one) for one in (note, other_note(note)))
        return np.hstack(judge_sound(own, other, note, convention)).astype(np.float32)

    def measure(params: np.ndarray, label: str) -> np.ndarray:
        presets = params.reshape(-1, params.shape[-1])
        distinct, places = np.unique(presets, axis=0, return_inverse=True)
        rows = attributes.cached(
            judge, distinct.astype(np.int32), synth, note, key, label, "sounds"
        )
        return rows.read()[places].reshape(*params.shape[:-1], -1)

    # The ends go apart, since every method shares them.
    ends, between = measure(paths[:, [0, -1]], f"{label}'s ends"), measure(paths[:, 1:-1], label)
    rows = np.concatenate([ends[:, :1], between, ends[:, 1:]], 1).astype(np.float64)
    widths = [len(attributes.EVALUATED), *[2 * cepstral.MFCC_COUNT] * 2, 1]
    features, mfcc, other, f0_hz, peak = np.split(rows, np.cumsum(widths), -1)
    return Verdict(features, mfcc, other, f0_hz[..., 0], peak[..., 0])


def leaps(sounds: Steps, other_sounds: Steps, sample_rate: int) -> Float[np.ndarray, " 3"]:
    """The `LEAPS` of one morph, from its steps at the two notes."""
    own, other = (morphing.mel_powers(steps, sample_rate) for steps in (sounds, other_sounds))
    in_decibels = morphing.leap(own, in_decibels=True)
    return np.array([morphing.leap(own), in_decibels, morphing.leap(other)])


def judge_leaps(
    synth: Synthesizer, paths: Int[np.ndarray, "pairs steps p"], note: Note, label: str
) -> Float[np.ndarray, "pairs 3"]:
    def judge(path: np.ndarray) -> np.ndarray:
        own, other = ([synth.render(p, one) for p in path] for one in (note, other_note(note)))
        return leaps(own, other, note.sample_rate)

    paths = paths.astype(np.int32)
    return attributes.cached(judge, paths, synth, note, {"leaps": 1}, label, "morphs").read()
