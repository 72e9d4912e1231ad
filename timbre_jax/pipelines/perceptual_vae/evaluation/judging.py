"""Whether edits do what they say, by a judge that stands in for listeners.

The judge is a ridge regression on 70 descriptors of the output sound. It shares no code
and no weight with the model, though both measure such things as centroids.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from timbre_jax import descriptors
from timbre_jax.dsp import spectra

from ..data import datasets
from ..data.ratings import Ratings
from ..models import regression
from ..signal.spectrograms import SAMPLE_RATE
from ..trained import TrainedPerceptualVAE

FEATURES = [
    *descriptors.NAMES,
    *(f"mfcc_{index}_median" for index in range(13)),
    *("zero_crossing_rate_median", "jitter", "shimmer"),
]
PENALTY = 100.0
_AUDIBLE_RANGE_DB = 60.0
_TONE_HZ = 220
_MEL = spectra.mel_filters(SAMPLE_RATE, 2048, 48)


class Trial(NamedTuple):
    """For each word: the judge's score of more less that of less, and the change between them."""

    moved: np.ndarray  # (words shifted, words judged)
    tilt_moved: np.ndarray
    change_db: np.ndarray
    likeness: np.ndarray  # The cosine between two words' changes.


def rated_features(corpus: datasets.Corpus) -> np.ndarray:
    rated = corpus.ratings.rated_sounds
    rows = np.zeros((rated.max() + 1, len(FEATURES)))
    rows[rated] = datasets.described([corpus.sounds[row] for row in rated], FEATURES)
    return rows


def _mel_levels(audio: np.ndarray) -> np.ndarray:
    power = spectra.magnitudes(audio, spectra.hann(2048), 512, (1024, 1024)) ** 2
    return 10 * np.log10(power @ _MEL + 1e-20)


def _change(less: np.ndarray, more: np.ndarray, is_audible: np.ndarray) -> np.ndarray:
    """The dB between two sounds in each cell that the input fills, apart from overall level."""
    difference = (_mel_levels(more) - _mel_levels(less))[is_audible]
    return difference - difference.mean()


def between_partials_db(model: TrainedPerceptualVAE, word: str, method: str | None = None) -> float:
    """The energy more than 45 Hz from an eight-harmonic tone's partials, after an offset of 0.8."""
    numbers, seconds = np.arange(1, 9)[:, None], np.arange(SAMPLE_RATE) / SAMPLE_RATE
    tone = (np.sin(2 * np.pi * _TONE_HZ * numbers * seconds) / numbers).sum(0) / 4
    edited = model.shift_unchecked(tone, SAMPLE_RATE, {word: 0.8}, method=method)
    power = abs(scipy.fft.rfft(edited * spectra.hann(SAMPLE_RATE))) ** 2  # A bin for each hertz.
    is_far = abs(np.arange(len(power)) - _TONE_HZ * numbers).min(0) > 45
    return float(10 * np.log10(power[is_far].sum() / power.sum() + 1e-12))


def with_tilt(audio: np.ndarray, db_per_octave: float) -> np.ndarray:
    size = scipy.fft.next_fast_len(len(audio) + 2048)
    octaves = np.log2(np.clip(np.fft.rfftfreq(size, 1 / SAMPLE_RATE), 50, 16_000) / 1000)
    spectrum = scipy.fft.rfft(audio, size) * 10 ** (db_per_octave * octaves / 20)
    tilted = scipy.fft.irfft(spectrum, size)[: len(audio)]
    return tilted * (audio.std() / tilted.std())


def run_trial(
    model: TrainedPerceptualVAE,
    judge: regression.Ridge,
    audio: np.ndarray,
    words: list[str],
    offset: float,
    method: str | None = None,
) -> Trial:
    levels = _mel_levels(audio)
    is_audible = levels > levels.max() - _AUDIBLE_RANGE_DB
    shift = functools.partial(model.shift_unchecked, audio, SAMPLE_RATE, method=method)
    edits = [[shift({word: sign * offset}) for sign in (-1, 1)] for word in words]
    changes = np.array([_change(less, more, is_audible) for less, more in edits])
    sizes = changes.std(1)
    for_one_db = _change(with_tilt(audio, -1), with_tilt(audio, 1), is_audible).std() + 1e-9
    slopes = np.minimum(sizes / for_one_db, 12)
    tilts = [[with_tilt(audio, s * slope) for s in (-1, 1)] for slope in slopes]
    played = [sound for pair in edits + tilts for sound in pair]
    described = np.column_stack(list(descriptors.describe(played, SAMPLE_RATE, FEATURES).values()))
    # Unrated sounds may lie far outside the rated ones, where a line says too much.
    standard = 3 * np.tanh(judge.standardized(described) / 3)
    moved = np.diff((standard @ judge.weights).reshape(2, len(words), 2, -1), axis=2)[:, :, 0]
    unit = changes / (np.linalg.norm(changes, axis=1, keepdims=True) + 1e-9)
    return Trial(moved[0], np.diag(moved[1]), sizes, unit @ unit.T)


def summarize(trials: list[Trial], words: list[str], sources: list[str]) -> dict[str, Any]:
    moved, tilted, sizes, likeness = map(np.array, zip(*trials, strict=True))
    own, kinds = np.diagonal(moved, axis1=1, axis2=2), np.array(sources)
    tilted = tilted * np.where(tilted.mean(0) < 0, -1, 1)  # Each word's better direction of tilt.
    return {
        word: {
            "right_way": float(np.mean(own[:, i] > 0)),
            "right_way_by_source": {
                s: float(np.mean(own[kinds == s, i] > 0)) for s in sorted(set(sources))
            },
            "moved": float(own[:, i].mean()),
            "change_db": float(sizes[:, i].mean()),
            "tilt_right_way": float(np.mean(tilted[:, i] > 0)),
            "tilt_moved": float(tilted[:, i].mean()),
            "likeness": dict(zip(words, likeness[:, i].mean(0).tolist(), strict=True)),
        }
        for i, word in enumerate(words)
    }


def baselines(features: np.ndarray, ratings: Ratings) -> dict[str, np.ndarray]:
    """Cross-validated predictions from the 70 descriptors, and from each centroid alone."""
    predicted = {"70 descriptors": regression.cross_validated(features, ratings, PENALTY)}
    for name in ("spectral_centroid_median", "temporal_centroid"):
        lone = np.log(features[:, [FEATURES.index(name)]] + 1e-3)
        label = name.removesuffix("_median").replace("_", " ")
        predicted[label] = regression.cross_validated(lone, ratings, 1.0)
    return predicted
