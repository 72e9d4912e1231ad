"""Curves over the frames of one sound, and their statistics."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from timbre_jax.dsp import disk_arrays, spectra
from timbre_jax.dsp.kernels import map_kernel

_TURNS = 24
_TURN_SAMPLES = 2**15  # With their spectra, about what a core's cache holds.


class Curve(NamedTuple):
    """A descriptor's value in each frame, and the time of each frame's centre."""

    seconds: Float[np.ndarray, " frames"]
    values: Float[np.ndarray, " frames"]


def analysis_rate(sample_rate: int) -> int:
    """Faint ultrasound would rule the higher moments of the spectrum."""
    return sample_rate if sample_rate <= 48_000 else 44_100


def analyse(
    function: Callable[..., Any],
    audio: disk_arrays.Samples,
    sample_rate: int,
    sizes: tuple[int, ...],
    context: int = 0,
    least_fft_size: int = 0,
) -> tuple[Float[np.ndarray, " frames"], dict[str, Float[np.ndarray, " frames"]]]:
    """The times of frames of `sizes`, and the curves that a kernel makes of those frames."""
    size, hop = sizes[:2]
    curves = map_kernel(
        function,
        audio,
        size,
        hop,
        # A sound shorter than the window goes in its middle, where the window is open.
        lead=max(0, size - len(audio)) // 2,
        rows=max(8, _TURN_SAMPLES // spectra.next_power_of_two(max(size, least_fft_size))),
        turns=_TURNS,
        context=context,
        sample_rate=sample_rate,
    )
    count = len(next(iter(curves.values())))
    return (hop * np.arange(count) + min(size, len(audio)) / 2) / sample_rate, curves


def statistic(values: Float[np.ndarray, " frames"], kind: str) -> float:
    """The `median` or the `iqr`, and 0 of no frames. `np.percentile` takes ten times as long."""
    if not len(values):
        return 0.0
    ordered, quartiles = np.sort(values), []
    for quarter in (1, 2, 3):
        place, rest = divmod(quarter * (len(values) - 1), 4)
        below, above = ordered.item(place), ordered.item(place + (rest > 0))
        quartiles.append(below + (above - below) * rest / 4)
    low, median, high = quartiles
    return median if kind == "median" else high - low
