"""Changing the sample rate."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import soxr

from timbre_jax.dsp import tapes


def resample(audio: tapes.Samples, rate: int, new_rate: int) -> Any:
    """Returns `ceil(samples * new_rate / rate)` samples of one channel."""
    if rate == new_rate:
        return audio
    if isinstance(audio, tapes.Tape):
        converted = tapes.record(resample_pieces(tapes.pieces(audio), rate, new_rate))
    else:
        converted = soxr.resample(audio, rate, new_rate)
    return tapes.cut(converted, 0, -(-len(audio) * new_rate // rate))


def resample_pieces(pieces: Iterable[np.ndarray], rate: int, new_rate: int) -> Iterator[np.ndarray]:
    """For at least one piece of float32 samples, with time as the first axis."""
    first = next(rest := iter(pieces))
    converter = soxr.ResampleStream(rate, new_rate, first[0].size)
    for piece in itertools.chain([first], rest):
        yield converter.resample_chunk(np.ascontiguousarray(piece))
    yield converter.resample_chunk(np.ascontiguousarray(first[:0]), last=True)
