"""Choosing stimuli that cover a set of sounds, and matching their loudness."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.stats
import sklearn.cluster

from timbre_jax import descriptors
from timbre_jax.data import features, sounds
from timbre_jax.dsp.resampling import resample
from timbre_jax.errors import InputError, needing_extra

SAMPLE_RATE = 44_100
MAX_SECONDS = 30
_LOUDNESS_LUFS = -23.0
# Roche et al., note 4.
_DESCRIPTORS = [
    *("attack", "attack_slope", "decay", "jitter", "shimmer"),
    *(f"spectral_{name}_median" for name in ("centroid", "spread", "flatness", "rolloff")),
    "zero_crossing_rate_median",
    *(f"mfcc_{index}_median" for index in range(1, 5)),
    *(f"spectral_contrast_{index}_median" for index in (1, 4)),
]


@dataclasses.dataclass(frozen=True)
class Stimulus:
    """One sound, or the steps of a morph. Participants never see its `facts`."""

    steps: list[np.ndarray]
    facts: dict[str, Any]


def read(sound: sounds.Sound) -> np.ndarray:
    audio, rate = sound.read()
    if len(audio) > MAX_SECONDS * rate:
        raise InputError(f"{sound.name}: a stimulus may last at most {MAX_SECONDS} seconds")
    return resample(audio, rate, SAMPLE_RATE)


def _described(audio: np.ndarray, rate: int) -> np.ndarray:
    if not audio.any() or len(audio) > MAX_SECONDS * rate:
        raise InputError(f"is silent, or longer than {MAX_SECONDS} seconds")
    return np.array([list(descriptors.describe(audio, rate, _DESCRIPTORS).values())])


def representative(found: Sequence[sounds.Sound], count: int, seed: int) -> list[sounds.Sound]:
    """One sound at random from each of `count` k-means clusters (Roche et al., 3.1.1)."""
    distinct = list({sound.key: sound for sound in found}.values())
    key = {"stimuli": _DESCRIPTORS, "version": 2}
    stored = features.cached_features(_described, distinct, key, "Describing")
    usable = np.flatnonzero(stored.lengths)
    if len(usable) < count:
        raise InputError(
            f"the test needs {count} different sounds, and there are {len(usable)}; lower stimuli"
        )
    values = np.concatenate(list(map(stored.read, usable.tolist())))
    # Ranks, or a few outliers would each take a cluster.
    points = scipy.stats.rankdata(values, axis=0) / len(values)
    k_means = sklearn.cluster.KMeans(count, n_init=4, random_state=seed % 2**32)
    with warnings.catch_warnings(action="ignore"):  # Of sounds that measure alike.
        labels = k_means.fit_predict(points)
    order = np.random.default_rng(seed).permutation(len(usable))
    firsts = order[np.unique(labels[order], return_index=True)[1]]
    rows = [*order[np.isin(order, firsts)], *order[~np.isin(order, firsts)]][:count]
    return [distinct[usable[row]] for row in rows]


def loudness_lufs(audio: np.ndarray) -> float:
    """By ITU-R BS.1770, whose blocks of 400 ms a short sound is padded to."""
    with needing_extra("studio", "A listening test"):
        import pyloudnorm

    padded = np.pad(audio.astype(float), (0, max(0, SAMPLE_RATE // 2 - len(audio))))
    peak = abs(padded).max()  # The meter ignores all that is under -70 LUFS.
    if not peak:
        return -np.inf
    at_full_scale = pyloudnorm.Meter(SAMPLE_RATE).integrated_loudness(padded / peak)
    return float(at_full_scale + 20 * np.log10(peak))


def matched(stimuli: Sequence[Stimulus]) -> list[Stimulus]:
    """Gives all one loudness, as high as none clips at. A morph's steps keep their balance."""
    levels = np.array([loudness_lufs(np.concatenate(stimulus.steps)) for stimulus in stimuli])
    for stimulus, level in zip(stimuli, levels, strict=True):
        if not np.isfinite(level):
            raise InputError(f"{stimulus.facts.get('sound') or stimulus.facts['pair']}: is silent")
    gains = 10 ** ((_LOUDNESS_LUFS - levels) / 20)
    peaks = gains * [max(abs(step).max() for step in stimulus.steps) for stimulus in stimuli]
    gains *= min(1, 0.98 / peaks.max())
    return [
        Stimulus([gain * step for step in s.steps], s.facts)
        for s, gain in zip(stimuli, gains, strict=True)
    ]
