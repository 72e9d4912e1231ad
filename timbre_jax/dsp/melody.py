"""A continuous pitch curve for a whole recording, to drive a synthesizer.

As in pYIN (Mauch and Dixon 2014), each frame offers a few periods with their probabilities, and
the likeliest path through them is taken.
"""

import collections
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.ndimage
from jaxtyping import Array, Float

from timbre_jax.dsp import pitch, spectra, viterbi
from timbre_jax.dsp.frames import map_hops
from timbre_jax.errors import warn

AUDIBLE_DB = -30.0  # Frames this far under the loudest say little about a sound's pitch.
_VOICING_RANGE = (0.25, 0.5)  # The confidences between which a frame turns from noise to tone.
_CANDIDATES = 6
_OCTAVE_BONUS = 0.05
_TOLERANCE = 0.09
_LEAST_CHANCE = 0.02
_LEAP_SECONDS = 0.1  # An octave's leap costs as much as one nat a frame for this long.
_SMOOTHING_SECONDS = 0.035
_FALLBACK_HZ = 220.0
_HISS_FROM_HZ = 600.0
_TOP_HZ = 1.02 * pitch.HIGHEST_HZ
_BASS_HZ, _BASS_CONFIDENCE = 100.0, 0.9
_IN_TUNE, _SAME_PEAK = 1.006, 1.25  # Ratios of frequencies.
# A bass note keeps its pitch for this long and within this share, and rumble does not.
_STEADY_SECONDS, _STEADY_SHARE = 0.05, 0.01


class Melody(NamedTuple):
    """`f0_hz` holds the nearest pitch through frames that have none; `voicing` is 0 there."""

    f0_hz: Float[np.ndarray, " frames"]
    voicing: Float[np.ndarray, " frames"]


@functools.partial(jax.jit, static_argnames="sample_rate")
def _candidates(frames: Array, sample_rate: int) -> tuple[Array, Array, pitch.Pitch]:
    """The frequencies and heights of each frame's best peaks, highest first; and its bass note."""
    level = frames / (abs(frames).max(-1, keepdims=True) + 1e-20)
    power = pitch.frame_power(level, sample_rate)
    weighted = spectra.without_rumble(power, sample_rate)
    hertz, height = pitch.peaks(weighted, sample_rate, pitch.RELIABLE_HZ)
    # A whistle above the range would pass for a note at a multiple of its period.
    in_range = power[:, : round(_TOP_HZ * pitch.frame_sizes(sample_rate)[2] / sample_rate)]
    height *= (in_range.sum(-1) > 0.01 * power.sum(-1))[:, None]
    # A period's multiples are as high as it is, and must not crowd it out.
    merit = (height > 0) * (height + _OCTAVE_BONUS * jnp.log2(hertz))
    chosen = jnp.sort(jax.lax.top_k(merit, _CANDIDATES)[1], -1)
    hertz, height = (jnp.take_along_axis(values, chosen, -1) for values in (hertz, height))
    return hertz, height, _bass(pitch.from_power(power, sample_rate), hertz, height)


def _bass(plain: pitch.Pitch, hertz: Array, height: Array) -> pitch.Pitch:
    """The pitch of the unweighted spectrum where the peaks miss it, and elsewhere 0 Hz.

    The weighting against rumble hides the lowest notes, and makes dull ones above them sharp.
    """
    f0_hz, confidence = plain
    apart = jnp.maximum(hertz, f0_hz[:, None]) / jnp.minimum(hertz, f0_hz[:, None] + 1e-3)
    is_missed = ~((apart < _IN_TUNE) & (height > 0)).any(-1)
    is_best = confidence > (height * (apart > _SAME_PEAK) * (hertz > f0_hz[:, None])).max(-1)
    is_clear = (f0_hz < pitch.RELIABLE_HZ) | (f0_hz < _BASS_HZ) & (confidence > _BASS_CONFIDENCE)
    return pitch.Pitch(f0_hz * (is_missed & is_best & is_clear), confidence)


def _with_bass(
    hertz: np.ndarray, height: np.ndarray, bass: pitch.Pitch, *others_hz: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A bass note replaces a frame's peaks if one of some other frames has it too."""
    f0_hz, confidence = (np.asarray(values)[:, None] for values in bass)
    is_steady = (abs(np.transpose(others_hz) - f0_hz) < _STEADY_SHARE * f0_hz).any(1, keepdims=True)
    return np.where(is_steady, f0_hz, hertz), np.where(is_steady, confidence, height)


def follow(
    audio: Float[np.ndarray, " samples"], sample_rate: int, hop: int, doubts_hiss: bool = False
) -> Melody:
    """Tracks pitch at the centre of each block of `hop` samples."""
    size = pitch.frame_sizes(sample_rate)[0]
    find = functools.partial(_candidates, sample_rate=sample_rate)
    hertz, height, bass = map_hops(find, audio, size, hop)
    apart = _steady_frames(hop / sample_rate)
    around = np.pad(bass.f0_hz, apart)
    hertz, height = _with_bass(hertz, height, bass, around[: -2 * apart], around[2 * apart :])
    path = np.arange(len(hertz)), _likeliest_path(np.log2(hertz), _costs(height), hop / sample_rate)
    confidence = _without_hiss(hertz[path], height[path]) if doubts_hiss else height[path]
    return smooth(hertz[path], confidence, hop / sample_rate)


def warn_if_unpitched(is_pitched: np.ndarray, consequence: str) -> None:
    """Takes the audible frames. Speech has no pitch in about a third of them."""
    if len(is_pitched) and (share := 1 - is_pitched.mean()) > 0.5:
        warn(
            f"{share:.0%} of the sound has no single pitch from {pitch.LOWEST_HZ:g} to "
            f"{pitch.HIGHEST_HZ:,g} Hz that can be followed; {consequence}"
        )


def _steady_frames(hop_seconds: float) -> int:
    return max(round(_STEADY_SECONDS / hop_seconds), 1)


def _without_hiss(hertz: np.ndarray, height: np.ndarray) -> np.ndarray:
    """The resonance of an "s" looks like a weak high note, so high notes must be clearer."""
    return np.maximum(height, 0) ** np.clip(hertz / _HISS_FROM_HZ, 1, 4)


class Tracker:
    """`follow` for live sound: it takes the path that is likeliest so far, and never goes back."""

    def __init__(self, sample_rate: int, hop: int):
        self.window = pitch.frame_sizes(sample_rate)[0]
        self._sample_rate, self._hop_seconds = sample_rate, hop / sample_rate
        self._octaves, self._totals = np.zeros(_CANDIDATES), np.zeros(_CANDIDATES)
        self._f0_hz = _FALLBACK_HZ
        self._bass_hz = collections.deque(np.zeros((_steady_frames(self._hop_seconds), 1)))

    def advance(self, audio: Float[np.ndarray, " samples"]) -> tuple[float, float]:
        """The f0 and voicing of the last `window` samples, a hop after those of the last call."""
        found = _candidates(audio[None, -self.window :], self._sample_rate)
        hertz, height, bass = jax.device_get(found)
        hertz, height = _with_bass(hertz, height, bass, self._bass_hz.popleft())
        self._bass_hz.append(bass.f0_hz)
        octaves = np.log2(hertz[0])
        ways = self._totals + _leaps(octaves, self._octaves, self._hop_seconds)
        totals = ways.min(1) + _costs(height)[0]
        best = totals.argmin()
        confidence = _without_hiss(hertz[0, best], height[0, best])
        voicing = float(np.interp(confidence, _VOICING_RANGE, (0, 1)))
        if voicing >= 0.5:
            self._f0_hz = float(hertz[0, best])
        # A note owes nothing to the one before a gap.
        self._octaves, self._totals = octaves, (totals - totals[best]) * (voicing >= 0.5)
        return self._f0_hz, voicing


def _costs(height: np.ndarray) -> np.ndarray:
    """Minus the log of the chance that a peak is the first within a tolerance of the best."""
    best = height.max(1, keepdims=True)
    passes = np.exp((height - best) / (_TOLERANCE + 0.5 * best * (1 - best)))
    earlier = np.pad(np.maximum.accumulate(passes, 1)[:, :-1], ((0, 0), (1, 0)))
    chance = np.maximum(passes - earlier, 0) + _LEAST_CHANCE * (passes + 0.01)
    return -np.log(chance) * best.clip(0) ** 2


def _leaps(octaves: np.ndarray, before: np.ndarray, hop_seconds: float) -> np.ndarray:
    return _LEAP_SECONDS / hop_seconds * np.minimum(abs(octaves[:, None] - before), 1.5)


def _likeliest_path(octaves: np.ndarray, costs: np.ndarray, hop_seconds: float) -> np.ndarray:
    return viterbi.cheapest_path(
        costs, lambda frame: _leaps(octaves[frame], octaves[frame - 1], hop_seconds)
    )


def smooth(f0_hz: np.ndarray, confidence: np.ndarray, hop_seconds: float) -> Melody:
    """Removes slips of a few frames from any tracker's output, and bridges its gaps."""
    width = round(_SMOOTHING_SECONDS / hop_seconds) | 1
    confidence = scipy.ndimage.median_filter(confidence * (f0_hz > 0), width, mode="nearest")
    voicing = np.interp(confidence, _VOICING_RANGE, (0, 1)).astype(np.float32)
    is_gap = (voicing < 0.5) | (f0_hz <= 0)
    if is_gap.all():
        return Melody(np.full(len(f0_hz), _FALLBACK_HZ, np.float32), np.zeros_like(voicing))
    nearest = scipy.ndimage.distance_transform_edt(
        is_gap, return_distances=False, return_indices=True
    )
    return Melody(scipy.ndimage.median_filter(f0_hz[nearest[0]], width, mode="nearest"), voicing)
