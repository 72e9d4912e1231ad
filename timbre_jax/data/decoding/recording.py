"""A file's streams, played one after the other as one sound."""

import itertools
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
from jaxtyping import Float

from timbre_jax.data.decoding import decoders, splitting
from timbre_jax.dsp import arrays
from timbre_jax.dsp.resampling import resample_pieces
from timbre_jax.errors import InputError


class Recording:
    """It has the highest rate and the most channels of any of its streams.

    Attributes:
        seconds: As stated or counted, without decoding.
        notes: What had to be forgiven so far, with repeats.
    """

    def __init__(self, file: BinaryIO):
        if not file.seek(0, 2):
            raise InputError("cannot be read as audio: the file is empty")
        self.notes: list[str] = []
        self._streams, errors = [], []
        for number, part in enumerate(splitting.split(file, self.notes), 1):
            try:
                self._streams.append(decoders.open_stream(file, part, self.notes))
            except InputError as error:
                errors.append(error)
                self.notes.append(f"its part {number} is left out: {error}")
        if not self._streams:
            raise errors[0]
        self.sample_rate = max(arrays.checked_rate(own.sample_rate) for own in self._streams)
        self.channels = max(own.channels for own in self._streams)
        self.seconds = sum(own.seconds for own in self._streams)

    def chunks(self, size: int) -> Iterator[Float[np.ndarray, "size channels"]]:
        """From the start, each time that it is called. The last chunk may be shorter."""
        held, count = [], 0
        for block in self._blocks():
            held.append(block)
            if (count := count + len(block)) >= size:
                joined, whole = np.concatenate(held), count // size * size
                held, count = [joined[whole:].copy()], count - whole
                yield from (joined[first : first + size] for first in range(0, whole, size))
        if count:
            yield np.concatenate(held)

    def _blocks(self) -> Iterator[np.ndarray]:
        for stream in self._streams:
            for rate, alike in itertools.groupby(stream.blocks(), lambda block: block[1]):
                blocks = (self._in_all_channels(samples) for samples, _ in alike)
                is_other = rate != self.sample_rate
                yield from resample_pieces(blocks, rate, self.sample_rate) if is_other else blocks

    def _in_all_channels(self, samples: np.ndarray) -> np.ndarray:
        if samples.shape[1] == self.channels:
            return samples
        return samples.mean(1, keepdims=True).repeat(self.channels, 1)
