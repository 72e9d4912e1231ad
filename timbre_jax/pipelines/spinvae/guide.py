"""What a trained model does for the searches."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import jax
import numpy as np
from jaxtyping import Float

from timbre_jax.errors import InputError
from timbre_jax.layers.variables import call_jitted
from timbre_jax.search import interpolation, rendering
from timbre_jax.search.interpolation import Params, Preset
from timbre_jax.search.recordings import Recording
from timbre_jax.synths.interface import Note, Presets

from .data import coarse_mels
from .models.default import SteeredVAE

if TYPE_CHECKING:
    from .trained import TrainedSpinVAE

_BLOCK = 16
_REWIRED_STEPS = 10
_DRAWS_A_PROPOSAL = 16
_MOST_SPREAD = 1.2  # Of a draw, in the audio encoder's standard deviations.
_OVERSHOOTS = (0.6, 0.8, 1.0, 1.25, 1.6, 2.0, 2.6, 3.4)  # Multiples of an adjustment to try first.


@dataclasses.dataclass(frozen=True)
class ModelGuide:
    """A `search.guide.Guide`."""

    model: "TrainedSpinVAE"

    @property
    def predicts_sound(self) -> bool:
        return isinstance(self.model.network, SteeredVAE)

    def propose_paths(
        self, ends: Params, steps: int, rewired_ends: Sequence[tuple[Preset, Preset]]
    ) -> tuple[Params, list[Params]]:
        """The latent path, and blends of the rewired ends that are steered along it."""
        model, pair = self.model, Presets(ends, ["", ""])
        latent = model.along_codes(pair, np.linspace(0, 1, steps))
        if not model.is_steered:
            return latent, []
        positions, (first, last) = np.linspace(0, 1, _REWIRED_STEPS)[:, None], model.encode(pair)
        paths = [
            interpolation.rule_based_interpolation(model.synth, start, end, positions)
            for start, end in rewired_ends
        ]
        for path in paths:
            path[1:-1] = model.steered(path[1:-1], first + positions[1:-1] * (last - first))
        return latent, paths

    def steer_between(
        self,
        presets: Params,
        rendered: Params,
        gaps: Float[np.ndarray, "n 2 frames 64"],
        note: Note,
        step_size: float,
    ) -> Params:
        model, synth, moved = self.model, self.model.synth, presets.copy()
        columns = np.flatnonzero(synth.modelled)

        def played(rows: Params) -> tuple[np.ndarray, np.ndarray | None]:
            values = rows[:, columns].astype(np.float32)
            if not synth.operators or (key := synth.operators.transposition) is None:
                return values, None
            return values, rows[:, key] - synth.defaults[key] + note.pitch - model.note.pitch

        network = self._network(model.config.morph.steering.gradient_steps)
        inputs = played(presets), played(rendered), coarse_mels.pooled(gaps, note), step_size
        moved[:, columns] = np.rint(call_jitted(network, "steer_between", model.params, *inputs))
        return moved

    def propose_adjustments(self, preset: Preset, asked: Mapping[str, float]) -> Params | None:
        return self.model.with_attributes_moved(preset, asked, _OVERSHOOTS)

    def propose_matches(self, recording: Recording, count: int, seed: int) -> Params:
        if not self.predicts_sound:
            raise InputError("match needs a model with model.steered, such as spinvae-dx7, or none")
        synth, wanted = self.model.synth, self._levels(recording)
        spreads = np.linspace(0, _MOST_SPREAD, _BLOCK * _DRAWS_A_PROPOSAL)[:, None]
        drawn = [
            call_jitted(self._matcher, "propose", self.model.params, wanted, spreads, key)
            for key in jax.random.split(jax.random.key(seed), -(-count // _BLOCK))
        ]
        modelled, distances = map(np.concatenate, zip(*drawn, strict=True))
        presets = np.tile(synth.defaults, (count, 1))
        presets[:, synth.modelled] = modelled[distances.argsort(kind="stable")[:count]]
        presets, distances = self._fit(
            presets, wanted, np.zeros((count, *wanted.shape), np.float32)
        )
        presets, seen = presets[distances.argsort(kind="stable")], rendering.SeenPresets(synth)
        return presets[[seen.is_new(preset) for preset in presets]]

    def correct(
        self, recording: Recording, presets: Params, sounds: Float[np.ndarray, "n samples"]
    ) -> Params:
        rendered = [self._levels(recording._replace(audio=sound)) for sound in sounds]
        return self._fit(presets, self._levels(recording), np.array(rendered))[0]

    @property
    def _matcher(self) -> SteeredVAE:
        return self._network(self.model.config.match.gradient_steps)

    def _network(self, steps: int) -> SteeredVAE:
        network = self.model.network
        assert isinstance(network, SteeredVAE)
        return network.clone(settings=dataclasses.replace(network.settings, steps=steps))

    def _levels(self, recording: Recording) -> np.ndarray:
        return coarse_mels.of_recording(recording, self.model.note).astype(np.float32)

    def _fit(
        self, presets: Params, wanted: np.ndarray, rendered: np.ndarray
    ) -> tuple[Params, np.ndarray]:
        fitted, distances = presets.copy(), np.empty(len(presets))
        for first in range(0, len(presets), _BLOCK):
            rows = np.minimum(np.arange(first, first + _BLOCK), len(presets) - 1)
            places = np.ix_(rows, self.model.synth.modelled)
            values, distances[rows] = call_jitted(
                self._matcher, "fit", self.model.params, presets[places], wanted, rendered[rows]
            )
            fitted[places] = np.rint(values)
        return fitted, distances
