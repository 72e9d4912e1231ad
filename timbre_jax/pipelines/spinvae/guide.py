"""What a trained model does for the searches."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import jax
import numpy as np
from jaxtyping import Float

from timbre_jax.dsp.frames import map_rows
from timbre_jax.errors import InputError
from timbre_jax.layers.variables import call_jitted
from timbre_jax.search import distances, interpolation, rendering
from timbre_jax.search.guide import Levels
from timbre_jax.search.interpolation import Params, Preset
from timbre_jax.search.recordings import Recording
from timbre_jax.synths.interface import Note, Presets

from .data import coarse_mels
from .models.default import SteeredVAE

if TYPE_CHECKING:
    from .trained import TrainedSpinVAE

_BLOCK, _PREDICTED_AT_ONCE = 16, 64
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
        model, moved = self.model, presets.copy()
        network = self._network(model.config.morph.steering.gradient_steps)
        played = (self._played(rows, note) for rows in (presets, rendered))
        inputs = *played, coarse_mels.pooled(gaps, note), step_size
        steered = call_jitted(network, "steer_between", model.params, *inputs)
        # By index, since a search between two files has more columns than the model's synthesizer.
        moved[:, np.flatnonzero(model.synth.modelled)] = np.rint(steered)
        return moved

    def predict_sounds(self, presets: Params, note: Note) -> Float[np.ndarray, "n features"]:
        """A constant, which tells nothing, at a pitch that the predictor cannot be told."""
        knows_pitch = bool(self.model.synth.operators) or note.pitch == self.model.note.pitch
        levels = self._predicted(presets, note)[0] * knows_pitch
        return _by_duration(levels ** (4 * distances.EXPONENT), note)

    def pool_sounds(
        self, levels: Float[np.ndarray, "n frames 64"], note: Note
    ) -> Float[np.ndarray, "n features"]:
        return _by_duration(coarse_mels.pooled(levels, note), note)

    def nearest_to_line(self, ends: Params, positions: np.ndarray, paths: Params) -> Params:
        """Steers several paths along the line between the ends' predicted spectrograms.

        Each position gets the preset that comes nearest.
        """
        model, presets = self.model, np.concatenate(paths)
        first, last = coarse_mels.compressed(self._predicted(ends)[0])
        line = coarse_mels.expanded(first + positions[:, None, None] * (last - first))
        wanted = np.tile(line, (len(paths), 1, 1)).astype(np.float32)
        values, costs = model.in_blocks("steer_along", self._played(presets, model.note), wanted)
        presets[:, model.synth.modelled] = np.rint(values)
        nearest = costs.reshape(len(paths), -1).argmin(0)
        return presets.reshape(paths.shape)[nearest, np.arange(len(positions))]

    def propose_adjustments(self, preset: Preset, asked: Mapping[str, float]) -> Params | None:
        return self.model.with_attributes_moved(preset, asked, _OVERSHOOTS)

    def predict_attributes(
        self, presets: Params, names: Sequence[str]
    ) -> Float[np.ndarray, "n names"]:
        chosen = np.array(self.model.steering_attributes, str)[:, None] == np.array(names)
        return self._predicted(presets)[1] @ (chosen / np.maximum(chosen.sum(0), 1))

    def propose_matches(self, recording: Recording, count: int, seed: int) -> Params:
        if not self.predicts_sound:
            raise InputError("match needs a model with model.steered, such as spinvae-dx7, or none")
        synth, wanted = self.model.synth, self.coarse_levels(recording)
        spreads = np.linspace(0, _MOST_SPREAD, _BLOCK * _DRAWS_A_PROPOSAL)[:, None]
        drawn = [
            call_jitted(self._matcher, "propose", self.model.params, wanted, spreads, key)
            for key in jax.random.split(jax.random.key(seed), -(-count // _BLOCK))
        ]
        modelled, distances = map(np.concatenate, zip(*drawn, strict=True))
        presets = np.tile(synth.defaults, (count, 1))
        presets[:, synth.modelled] = modelled[distances.argsort(kind="stable")[:count]]
        if self.model.config.match.for_all_keys:
            presets = synth.for_all_keys(presets, self.model.note)
        presets, distances = self._fit(
            presets, wanted, np.zeros((count, *wanted.shape), np.float32)
        )
        presets, seen = presets[distances.argsort(kind="stable")], rendering.SeenPresets(synth)
        return presets[[seen.is_new(preset) for preset in presets]]

    def coarse_levels(self, recording: Recording) -> Levels:
        return coarse_mels.of_recording(recording, self.model.note).astype(np.float32)

    def correct(self, presets: Params, rendered: Levels, wanted: Levels) -> Params:
        return self._fit(presets, wanted, rendered)[0]

    def predict_changes(
        self, tried: np.ndarray, presets: Params, rendered: Levels, wanted: Levels
    ) -> tuple[Float[np.ndarray, "tries n"], Float[np.ndarray, "tries n"]]:
        """Only the change from `rendered` is predicted, so errors cancel."""

        def placed(levels: Levels) -> np.ndarray:
            note = self.model.note
            return coarse_mels.unit(levels, note) * coarse_mels.weights(note)

        predicted = self._predicted(np.vstack([presets, *tried]))[0]
        predicted = placed(predicted).reshape(-1, *rendered.shape)
        changes = predicted[1:] - predicted[0]
        gaps = changes + (placed(rendered) - placed(wanted))
        return (gaps**2).sum((2, 3)), (changes**2).sum((2, 3))

    def _played(self, presets: Params, note: Note) -> tuple[np.ndarray, np.ndarray | None]:
        """The predictor's inputs: the modelled values, and the semitones from its own note."""
        synth = self.model.synth
        values = presets[:, np.flatnonzero(synth.modelled)].astype(np.float32)
        if not synth.operators or (key := synth.operators.transposition) is None:
            return values, None
        return values, presets[:, key] - synth.defaults[key] + note.pitch - self.model.note.pitch

    def _predicted(
        self, presets: Params, note: Note | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Spectrograms and attributes."""
        played = self._played(presets, note or self.model.note)
        return self.model.in_blocks("predict", *played, size=_PREDICTED_AT_ONCE)

    @property
    def _matcher(self) -> SteeredVAE:
        return self._network(self.model.config.match.gradient_steps)

    def _network(self, steps: int) -> SteeredVAE:
        network = self.model.network
        assert isinstance(network, SteeredVAE)
        return network.clone(settings=dataclasses.replace(network.settings, steps=steps))

    def _fit(
        self, presets: Params, wanted: np.ndarray, rendered: np.ndarray
    ) -> tuple[Params, np.ndarray]:
        fitted, is_modelled = presets.copy(), self.model.synth.modelled

        def fit(block: Params, heard: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return call_jitted(self._matcher, "fit", self.model.params, block, wanted, heard)

        values, distances = map_rows(fit, presets[:, is_modelled], rendered, size=_BLOCK)
        fitted[:, is_modelled] = np.rint(values)
        return fitted, distances


def _by_duration(levels: Levels, note: Note) -> Float[np.ndarray, "n features"]:
    """Each stretch counts as often as it has frames."""
    weighted = levels * np.sqrt(np.diff(coarse_mels.edges(note)))[:, None]
    return weighted.reshape(len(levels), -1).astype(np.float32)
