"""A bank of presets, of any synthesizer."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from jaxtyping import Int
from numpy.typing import ArrayLike

from timbre_jax.errors import InputError


@dataclasses.dataclass(frozen=True, eq=False)
class Presets:
    """Named presets. Indexing always gives `Presets`, so `presets[0]` has length one.

    Attributes:
        params: A row of whole numbers for each preset.
        names: A name for each preset.
        origins: For each, None, or where its synthesizer finds the settings that are not in
            `params`, such as wavetables.
    """

    params: Int[np.ndarray, "presets parameters"]
    names: list[str]
    origins: Sequence[Any] = dataclasses.field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        params = np.atleast_2d(self.params)
        if params.ndim != 2 or len(params) != len(self.names):
            raise InputError(f"{len(self.names)} names do not fit params of shape {params.shape}")
        if not np.array_equal(params, np.round(params)):
            raise InputError("preset parameters must be whole numbers")
        object.__setattr__(self, "params", params.astype(np.int32))
        object.__setattr__(self, "names", list(self.names))
        object.__setattr__(self, "origins", list(self.origins) or [None] * len(params))

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, index: slice | ArrayLike) -> Self:
        is_simple = type(index) in (int, slice)  # These must not cost as much as the whole bank.
        every: Any = range(len(self)) if is_simple else np.arange(len(self))
        rows = np.atleast_1d(np.asarray(every[index], int))
        names, origins = ([own[row] for row in rows] for own in (self.names, self.origins))
        return type(self)(self.params[rows], names, origins=origins)

    def __iter__(self) -> Iterator[Self]:
        return (self[row] for row in range(len(self)))

    @classmethod
    def concatenate(cls, parts: Sequence[Presets]) -> Self:
        """Joins presets of one synthesizer.

        Args:
            parts: One or more sets of presets.

        Returns:
            All of their presets, in order.
        """
        params = np.concatenate([part.params for part in parts])
        origins = [origin for part in parts for origin in part.origins]
        return cls(params, [name for part in parts for name in part.names], origins=origins)

    def carrying(self, ends: Presets, positions: ArrayLike = 0) -> Self:
        """Gives each preset the origin, and so the other settings, of the nearer end.

        Args:
            ends: Two presets, which lie at 0 and 1, or one that serves as both.
            positions: Where each preset lies, or one position for all.

        Returns:
            The same parameters and names, with those origins.
        """
        is_late = np.broadcast_to(np.greater(positions, 0.5), len(self))
        return dataclasses.replace(self, origins=[ends.origins[-int(late)] for late in is_late])
