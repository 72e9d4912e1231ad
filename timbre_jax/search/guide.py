"""How a model helps a search. Every search also runs without one."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from jaxtyping import Float

from timbre_jax.search.interpolation import Params, Preset
from timbre_jax.search.recordings import Recording
from timbre_jax.synths.interface import Note


class Guide(Protocol):
    """Proposes the presets to start from, and corrects them by their predicted sound."""

    @property
    def predicts_sound(self) -> bool:
        """Whether it can `steer_between`."""

    def propose_paths(
        self, ends: Params, steps: int, rewired_ends: Sequence[tuple[Preset, Preset]]
    ) -> tuple[Params, list[Params]]:
        """A path of `steps` between the ends, and one for each rewired pair or for none."""

    def steer_between(
        self,
        presets: Params,
        rendered: Params,
        gaps: Float[np.ndarray, "n 2 frames 64"],
        note: Note,
        step_size: float,
    ) -> Params:
        """Moves each preset so that it should sound near to both of two sounds.

        Args:
            rendered: For each, a similar preset whose sound is known.
            gaps: That sound less each of the two, from `MorphDistance.main_levels`.
        """

    def propose_matches(self, recording: Recording, count: int, seed: int) -> Params:
        """Up to `count` different presets, those that should sound most like it first."""

    def propose_adjustments(self, preset: Preset, asked: Mapping[str, float]) -> Params | None:
        """Presets with the attributes moved, or None if the model cannot move them."""

    def correct(
        self, recording: Recording, presets: Params, sounds: Float[np.ndarray, "n samples"]
    ) -> Params:
        """Moves presets toward a recording, given how each really sounds."""
