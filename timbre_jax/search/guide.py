"""How a model helps a search. Every search also runs without one."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from jaxtyping import Float

from timbre_jax.search.interpolation import Params, Preset
from timbre_jax.search.recordings import Recording


class Guide(Protocol):
    """Proposes the presets to start from, and corrects them by their predicted sound."""

    def propose_paths(
        self, ends: Params, steps: int, rewired_ends: Sequence[tuple[Preset, Preset]]
    ) -> tuple[Params, list[Params]]:
        """A path of `steps` between the ends, and one for each rewired pair or for none."""

    def propose_matches(self, recording: Recording, count: int, seed: int) -> Params:
        """Up to `count` different presets, those that should sound most like it first."""

    def propose_adjustments(self, preset: Preset, asked: Mapping[str, float]) -> Params | None:
        """Presets with the attributes moved, or None if the model cannot move them."""

    def correct(
        self, recording: Recording, presets: Params, sounds: Float[np.ndarray, "n samples"]
    ) -> Params:
        """Moves presets toward a recording, given how each really sounds."""
