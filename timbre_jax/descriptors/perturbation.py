"""Jitter and shimmer: how much each cycle of a pitched sound differs from the one before."""

import numpy as np
from jaxtyping import Float

from timbre_jax.dsp import pitch

_SEARCH = 0.2  # How far from one period ahead the next cycle's peak may lie.


def jitter_and_shimmer(
    audio: Float[np.ndarray, " samples"],
    sample_rate: int,
    voiced_f0_hz: Float[np.ndarray, " frames"],
) -> dict[str, float]:
    """The mean change of period and of peak between cycles, over their means.

    Args:
        voiced_f0_hz: The pitch of each of the tracker's frames, and 0 where there is none.
    """
    size, hop, _ = pitch.frame_sizes(sample_rate)
    edges = np.flatnonzero(np.diff(voiced_f0_hz > 0, prepend=False, append=False))
    periods, peaks = [], []
    for first, last in edges.reshape(-1, 2):
        stretch = audio[first * hop + (size - hop) // 2 : last * hop + (size - hop) // 2]
        times, heights = _cycle_peaks(stretch, sample_rate / voiced_f0_hz[first:last], hop)
        if len(times) > 2:
            periods.append(np.diff(times))
            peaks.append(heights)
    return {"jitter": _relative_change(periods), "shimmer": _relative_change(peaks)}


def _cycle_peaks(audio: np.ndarray, periods: np.ndarray, hop: int) -> tuple[np.ndarray, np.ndarray]:
    if len(audio) < 3:
        return np.zeros(0), np.zeros(0)
    audio = audio if audio.max() >= -audio.min() else -audio
    marks = []
    low, high = 1, int(periods[0]) + 2
    while high < len(audio):
        marks.append(low + int(audio[low:high].argmax()))
        period = periods[marks[-1] // hop]
        low = marks[-1] + max(1, int((1 - _SEARCH) * period))
        high = marks[-1] + int((1 + _SEARCH) * period) + 2
    before, centre, after = (audio[np.array(marks, int) + shift] for shift in (-1, 0, 1))
    offset = np.clip(0.5 * (after - before) / np.maximum(2 * centre - before - after, 1e-12), -1, 1)
    return marks + offset, np.abs(centre + 0.25 * (after - before) * offset)


def _relative_change(runs: list[np.ndarray]) -> float:
    if not runs:
        return 0.0
    changes = np.concatenate([np.abs(np.diff(run)) for run in runs])
    return float(changes.mean() / max(np.concatenate(runs).mean(), 1e-20))
