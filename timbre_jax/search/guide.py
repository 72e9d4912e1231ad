"""How a model helps a search. Every search also runs without one."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from jaxtyping import Float, Int

from timbre_jax.search.interpolation import Params, Preset
from timbre_jax.search.recordings import Recording
from timbre_jax.synths.interface import Note

Levels = Float[np.ndarray, "*n stretches 64"]


class Guide(Protocol):
    """Proposes the presets to start from, and corrects them by their predicted sound."""

    @property
    def predicts_sound(self) -> bool:
        """Whether it can `steer_between` and `predict_sounds`."""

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

    def predict_sounds(self, presets: Params, note: Note) -> Float[np.ndarray, "n features"]:
        """What `pool_sounds` should give for their renders."""

    def pool_sounds(
        self, levels: Float[np.ndarray, "n frames 64"], note: Note
    ) -> Float[np.ndarray, "n features"]:
        """A coarse form of `MorphDistance.main_levels`, with about the same distances."""

    def propose_matches(self, recording: Recording, count: int, seed: int) -> Params:
        """Up to `count` different presets, those that should sound most like it first."""

    def propose_adjustments(self, preset: Preset, asked: Mapping[str, float]) -> Params | None:
        """Presets with the attributes moved, or None if the model cannot move them."""

    def predict_attributes(
        self, presets: Params, names: Sequence[str]
    ) -> Float[np.ndarray, "n names"]:
        """In standard deviations, from any origin. Those that the model lacks are 0."""

    def coarse_levels(self, recording: Recording) -> Levels:
        """A sound as the model knows it, for the next two methods."""

    def correct(self, presets: Params, rendered: Levels, wanted: Levels) -> Params:
        """Moves presets toward the wanted sound, given how each really sounds."""

    def predict_changes(
        self,
        tried: Int[np.ndarray, "tries n parameters"],
        presets: Params,
        rendered: Levels,
        wanted: Levels,
    ) -> tuple[Float[np.ndarray, "tries n"], Float[np.ndarray, "tries n"]]:
        """Each try's squared distances from the wanted sound, and from its own preset's."""
