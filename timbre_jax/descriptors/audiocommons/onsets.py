"""Where the models take each event of a sound to begin."""

from typing import NamedTuple

import numpy as np
import scipy.ndimage
from jaxtyping import Float, Int

from timbre_jax.descriptors.audiocommons.sound import HOP, RATE, Sound

STEP = 16  # Samples in one sample of the envelope.
_HOLD = round(0.01 * RATE / STEP)
_LOOK_BACK = round(0.02 * RATE / STEP)
_HYSTERESIS = round(0.3 * RATE / STEP)
_MIN_GAP = 0.1 * RATE / STEP
_MIN_RISE = 0.1
_MIN_STRENGTH_DB = 3.0


class Events(NamedTuple):
    """`starts` count samples. `strength` has a value for each hop."""

    starts: Int[np.ndarray, " events"]
    envelope: Float[np.ndarray, " t"]
    strength: Float[np.ndarray, " frames"]


def find_events(sound: Sound, decay_seconds: float, margin: int, lead: int = 0) -> Events:
    """Finds jumps in the mel spectrum, and traces each back to where the envelope began to rise.

    Args:
        decay_seconds: How long the envelope takes to fall from its peak to nothing.
        margin: An event that traces back to within these samples of the start is at 0.
        lead: Samples of silence to put before the sound.
    """
    envelope = _peak_envelope(np.pad(sound.peaks, (lead // STEP, 0)), decay_seconds)
    strength = np.append(np.zeros(3), sound.mel_rises(lead // HOP))[:-2]
    rise = _MIN_RISE * np.ptp(envelope)
    traced: dict[int, int] = {}
    found = {
        _trace_back(envelope, frame * HOP // STEP, rise, margin // STEP, traced)
        for frame in _strength_onsets(strength)
        if frame * HOP // STEP < len(envelope)
    }
    starts = sorted(found)
    if len(starts) > 1:
        starts = _keep_rising(envelope, starts, rise)
    starts = [b for a, b in zip([-_MIN_GAP, *starts], starts, strict=False) if b - a >= _MIN_GAP]
    frames = [start * STEP // HOP for start in starts]
    strong = [
        start * STEP
        for start, first, last in zip(starts, frames, [*frames[1:], None], strict=False)
        if strength[first:last].max() >= _MIN_STRENGTH_DB
    ]
    return Events(np.array(strong or [0]), envelope, strength)


def _peak_envelope(peaks: np.ndarray, decay_seconds: float) -> np.ndarray:
    """Holds each peak for 10 ms, then falls in a straight line."""
    held, reach = peaks.copy(), 1
    while reach < _HOLD:  # Doubling is several times as fast as SciPy's running maximum.
        shift = min(reach, _HOLD - reach)
        held[shift:] = np.maximum(held[shift:], held[:-shift])
        reach += shift
    fall = np.arange(len(peaks)) * (STEP / (decay_seconds * RATE))
    # Rounded, so that a held stretch stays exactly level.
    return (np.maximum.accumulate(held + fall) - fall).astype(np.float32)


def _strength_onsets(strength: np.ndarray) -> list[int]:
    """The dip before each peak that stands out from the 100 ms around it."""
    level = strength / (strength.max() + 1e-20)
    around = np.ones(17)
    mean = np.convolve(level, around)[8:-8] / np.convolve(np.ones(len(level)), around)[8:-8]
    recent = scipy.ndimage.maximum_filter1d(level, 3, mode="constant", origin=1)
    peaks: list[int] = []
    for frame in np.flatnonzero((level >= recent) & (level >= mean + 0.07)):
        if not peaks or frame - peaks[-1] > 2:
            peaks.append(int(frame))
    is_dip = (level[1:-1] <= level[:-2]) & (level[1:-1] < level[2:])
    dips = np.append(0, 1 + np.flatnonzero(is_dip))
    return dips[np.searchsorted(dips, peaks, "right") - 1].tolist()


def _trace_back(
    envelope: np.ndarray, place: int, rise: float, margin: int, traced: dict[int, int]
) -> int:
    """Walks downhill to the left, over bumps lower than `rise`. `traced` remembers past walks."""
    visited = []
    while place > 0 and place not in traced:
        visited.append(place)
        recent = envelope[max(place - _LOOK_BACK, 0) : place]
        lowest = int(recent.argmin())
        if recent[lowest] <= envelope[place]:
            place -= len(recent) - lowest
        else:
            earlier = envelope[max(place - _HYSTERESIS, 0) : place]
            lower = np.flatnonzero(earlier < envelope[place])
            if not len(lower) or np.ptp(earlier[lower[-1] :]) >= rise:
                break
            place -= len(earlier) - int(lower[-1])
        place = place if place > margin else 0
    start = traced.get(place, place)
    traced.update(dict.fromkeys(visited, start))
    return start


def _keep_rising(envelope: np.ndarray, starts: list[int], rise: float) -> list[int]:
    kept = [len(envelope)]
    for start in reversed(starts):
        event = envelope[start : kept[-1]]
        peak = event.argmax()
        if peak > 0 and event[peak] - event[:peak].min() >= rise:
            kept.append(start)
    return kept[:0:-1]
