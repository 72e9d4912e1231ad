"""Changing the sample rate."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
import soxr

from timbre_jax.dsp import disk_arrays
from timbre_jax.dsp.disk_arrays import Audio


def resample(audio: Audio, rate: int, new_rate: int) -> Audio:
    """Returns `ceil(samples * new_rate / rate)` samples of one channel."""
    if rate == new_rate:
        return audio
    if isinstance(audio, disk_arrays.DiskArray):
        converted = disk_arrays.record(resample_pieces(disk_arrays.pieces(audio), rate, new_rate))
    else:
        converted = soxr.resample(audio, rate, new_rate)
    return disk_arrays.cut(converted, 0, -(-len(audio) * new_rate // rate))


def resample_pieces(pieces: Iterable[np.ndarray], rate: int, new_rate: int) -> Iterator[np.ndarray]:
    """For at least one piece of float32 samples, with time as the first axis."""
    first = next(rest := iter(pieces))
    converter = soxr.ResampleStream(rate, new_rate, first[0].size)
    for piece in itertools.chain([first], rest):
        yield converter.resample_chunk(np.ascontiguousarray(piece))
    yield converter.resample_chunk(np.ascontiguousarray(first[:0]), last=True)
