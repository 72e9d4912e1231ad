"""The model that `timbre_jax.load` returns for this pipeline."""

import copy
import functools
from collections.abc import Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from timbre_jax.data import parallel
from timbre_jax.descriptors import catalog
from timbre_jax.dsp.frames import map_rows
from timbre_jax.engine.model import NeuralModel
from timbre_jax.engine.plan import Params, SavedModel
from timbre_jax.errors import InputError
from timbre_jax.layers.vae import Posterior
from timbre_jax.layers.variables import call_jitted
from timbre_jax.search import interpolation
from timbre_jax.search.interpolation import Preset
from timbre_jax.synths import registry
from timbre_jax.synths.interface import Note, Presets, Synthesizer

from .data import mels
from .guide import ModelGuide
from .models.default import SteeredVAE
from .models.preset_vae import PresetVAE
from .searching import PresetSearch

_BLOCK = 8  # Presets in one compiled call, so that any number of them compiles once.
_MAP_BLOCK = 32  # The fastest for many presets on a CPU.
_MAPPED_AT_ONCE = 8192


class TrainedSpinVAE(NeuralModel[PresetVAE], PresetSearch):
    """Morphs, varies and maps the presets of one synthesizer.

    Attributes:
        synth: Its synthesizer.
        attributes: The names of the attributes that its first latent dimensions follow.
        note: The note that it was trained at.
    """

    def __init__(self, saved: SavedModel, network: PresetVAE, synth: Synthesizer):
        super().__init__(saved, network)
        self.synth = synth
        self.attributes = catalog.select(
            list(map(str, saved.statistics["attributes"])), catalog.NAMES
        )
        stored = dict(
            zip(saved.statistics["descriptors"], saved.statistics["deviation"], strict=True)
        )
        self._deviations = np.array([float(stored[name]) for name in catalog.NAMES])
        if not self.attributes or not all(0 < value < np.inf for value in self._deviations):
            raise ValueError("it has no attributes, or impossible deviations")
        self.is_steered = isinstance(network, SteeredVAE) and network.settings.steps > 0
        self.note = Note(**saved.config.data.note)

    def with_synth(self, synth: str | Synthesizer) -> Self:
        """Connects the plug-in that the model was trained on, which opening a model never loads.

        Args:
            synth: A synthesizer or its name, such as `plugin:/path/to/Synth.vst3`.

        Returns:
            A model that plays it.

        Raises:
            InputError: Its controls are not those that the model was trained on.
        """
        model = copy.copy(self)
        given = registry.get_synthesizer(synth) if isinstance(synth, str) else synth
        model.synth = registry.in_place_of(self.synth, given)
        return model

    def inputs(self, presets: Presets) -> Float[Array, "presets tokens features"]:
        """Makes what `encode_fn` takes.

        Args:
            presets: Any number of presets.

        Returns:
            Tokens, with numerical values from -1 to 1 and one-hot categories.
        """
        self.synth.check(presets)
        return self.network.tokenizer.tokenize(jnp.asarray(presets.params[:, self.synth.modelled]))

    def encode_fn(
        self, params: Params, inputs: jax.typing.ArrayLike, mel: jax.typing.ArrayLike | None = None
    ) -> Posterior:
        """Encodes, as a pure function.

        Args:
            params: Weights like `self.params`.
            inputs: `(*batch, tokens, features)`.
            mel: Spectrograms, whose encoding a model with `model.audio_encoder=additive` adds.

        Returns:
            A mean and a log-variance, each `(*batch, latent)`.
        """
        return self._apply("encode", params, 2, inputs, *([] if mel is None else [mel]))

    def decode_fn(
        self, params: Params, latents: jax.typing.ArrayLike
    ) -> Float[Array, "*batch parameters"]:
        """Decodes, as a pure function.

        Args:
            params: Weights like `self.params`.
            latents: `(*batch, latent)`.

        Returns:
            Each modelled parameter's expected value, in the synthesizer's own steps.
        """
        return self._apply("expected_values", params, 1, latents)

    def encode(self, presets: Presets) -> Float[np.ndarray, "presets latent"]:
        """Finds presets' latent vectors.

        Args:
            presets: Any number of presets.

        Returns:
            The mean of each one's posterior.
        """
        return self._posterior(presets).mean

    def decode(self, latents: Float[np.ndarray, "presets latent"]) -> Presets:
        """Turns latent vectors into presets.

        Args:
            latents: One vector, or a row for each.

        Returns:
            The likeliest preset for each, with default values for what is not modelled.
        """
        if isinstance(latents, jax.core.Tracer):
            raise InputError("decode rounds to presets; under jit, grad or vmap, use decode_fn")
        latents = np.atleast_2d(np.asarray(latents, np.float32))
        size = self.config.model.latent_size
        if latents.shape[1:] != (size,) or not latents.size:
            raise InputError(f"codes must have the shape (n, {size}), not {latents.shape}")
        if not np.isfinite(latents).all():
            raise InputError("the codes hold NaN or infinite values")
        params = self._whole(self.in_blocks("likeliest", latents))
        return self._named(self.steered(params, latents) if self.is_steered else params, "DECODED")

    def reconstruct(self, presets: Presets) -> Presets:
        """Encodes and decodes.

        Args:
            presets: Any number of presets.

        Returns:
            Their decodings, with their own names and transposition.
        """
        decoded = self.decode(self.encode(presets)).params
        params = np.where(self.synth.modelled, decoded, presets.params)
        return self.synth.presets_class(params, presets.names, origins=presets.origins)

    @property
    def guide(self) -> ModelGuide:
        return ModelGuide(self)

    @property
    def steering_attributes(self) -> list[str]:
        """The attribute of each dimension that steers. A small latent vector lacks the last."""
        size = self.network.reader.size if isinstance(self.network, SteeredVAE) else 0
        return np.repeat(self.attributes, self.config.loss.dims_per_attribute)[:size].tolist()

    def _varied(
        self, preset: Presets, count: int, amount: float, rng: np.random.Generator
    ) -> np.ndarray:
        mean, log_variance = self._posterior(preset)
        noise = rng.normal(size=(count, mean.shape[1]))
        codes = (
            mean + amount * self.config.vary.posterior_widening * np.exp(log_variance / 2) * noise
        )
        # Steering would undo much of a variation, by holding its timbre.
        return self._whole(self.in_blocks("likeliest", codes.astype(np.float32)))

    def _steered_by(self, preset: Preset, asked: Mapping[str, float]) -> np.ndarray:
        if (moved := self.with_attributes_moved(preset, asked, [1.0])) is None:
            names = dict.fromkeys(self.steering_attributes)
            known = ", ".join(names) if self.is_steered else "none in this model"
            raise InputError(
                f"method latent needs attributes with a dimension that steers: {known}"
            )
        return moved

    def with_attributes_moved(
        self, preset: Preset, asked: Mapping[str, float], scales: Sequence[float]
    ) -> np.ndarray | None:
        """The preset steered by each multiple of the move, or None if the model cannot."""
        if not self.is_steered or not set(asked) <= set(self.steering_attributes):
            return None
        (code,), _ = self.in_blocks("timbre", preset[None, self.synth.modelled].astype(np.float32))
        move = [asked.get(name, 0.0) for name in self.steering_attributes]
        codes = code + np.outer(scales, np.pad(move, (0, len(code) - len(move))))
        return self.steered(np.tile(preset, (len(scales), 1)), codes)

    def _timbre(self, presets: Presets) -> Float[np.ndarray, "presets features"]:
        size = len(self.attributes) * self.config.loss.dims_per_attribute
        parts, count = [], len(presets)
        with parallel.progress_bar(
            "Encoding", count, "presets", show=count > _MAPPED_AT_ONCE
        ) as bar:
            for first in range(0, max(count, 1), _MAPPED_AT_ONCE):
                posterior = self._posterior(presets[first : first + _MAPPED_AT_ONCE], _MAP_BLOCK)
                parts.append(posterior.mean[:, :size].copy())
                bar.update(len(parts[-1]))
        return np.concatenate(parts)

    def _whole(self, modelled: np.ndarray, others: np.ndarray | None = None) -> np.ndarray:
        """Adds the parameters that are not modelled, from `others` or else their defaults."""
        params = np.empty((len(modelled), len(self.synth.sizes)), np.int32)
        params[:] = self.synth.defaults if others is None else others
        params[:, self.synth.modelled] = np.rint(modelled)
        return params

    def steered(self, params: np.ndarray, codes: np.ndarray) -> np.ndarray:
        moved = self.in_blocks("steer", params[:, self.synth.modelled], codes.astype(np.float32))
        return self._whole(moved, params)

    def along_codes(self, ends: Presets, positions: np.ndarray) -> np.ndarray:
        first, last = self.encode(ends)
        decoded = self.decode(first + positions[:, None] * (last - first)).params
        path = interpolation.carry(self.synth, decoded, ends.params[0], ends.params[1], positions)
        path[positions == 0], path[positions == 1] = ends.params
        return path

    def _latent_path(self, ends: Presets, positions: np.ndarray) -> np.ndarray:
        """Steering cannot change the wiring, so it also starts from blends of rewired ends."""
        synth, (start, end), count = self.synth, ends.params, self.config.morph.latent_rewirings
        rewired = synth.align(start, end, count) if self.is_steered and count else []
        if not rewired or not len(inner := positions[1:-1]):
            return self.along_codes(ends, positions)
        first, last = self.encode(ends)
        codes = (first + inner[:, None] * (last - first)).astype(np.float32)
        decoded = self._whole(self.in_blocks("likeliest", codes))
        paths = [interpolation.carry(synth, decoded, start, end, inner)]
        paths += [
            interpolation.rule_based_interpolation(synth, *x, inner[:, None]) for x in rewired
        ]
        return np.vstack(
            [start, self.guide.nearest_to_line(ends.params, inner, np.stack(paths)), end]
        )

    def _posterior(self, presets: Presets, block: int = _BLOCK) -> Any:
        self.synth.check(presets)
        if not len(presets):
            raise InputError("there are no presets to encode")
        inputs: list[Any] = [presets.params[:, self.synth.modelled]]
        if self.config.model.audio_encoder == "additive":
            settings = mels.Settings(**self.config.data.mel)
            render = functools.partial(mels.render, self.synth, self.note, settings)
            inputs.append(mels.scaled(np.stack([*map(render, self.synth.neutral(presets.params))])))
        return self.in_blocks("encode_presets", *inputs, size=block)

    def in_blocks(self, method: str, *inputs: Any, size: int = _BLOCK) -> Any:
        """Calls a method of the network on arrays, or trees of them, with any number of rows."""
        call = functools.partial(call_jitted, self.network, method, self.params)
        return map_rows(call, *inputs, size=size)
