"""The model that `timbre_jax.load` returns for this pipeline."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from timbre_jax.data import parallel
from timbre_jax.descriptors import catalog
from timbre_jax.engine import configs
from timbre_jax.engine.model import NeuralModel
from timbre_jax.engine.plan import Params, SavedModel
from timbre_jax.errors import InputError
from timbre_jax.layers.vae import Posterior
from timbre_jax.layers.variables import call_jitted
from timbre_jax.search import adjustments, interpolation, matches, morphs, recordings
from timbre_jax.search.guide import Guide
from timbre_jax.search.interpolation import Preset
from timbre_jax.synths.interface import Note, Presets, Synthesizer

from .data import mels
from .guide import ModelGuide
from .models.default import SteeredVAE
from .models.preset_vae import PresetVAE

Searched = TypeVar("Searched", morphs.Settings, matches.Settings)

METHODS = ("refined", "latent", "linear")
MAX_STEPS = 1024
MAX_REFINED_STEPS = 64
_BLOCK = 8  # Presets in one compiled call, so that any number of them compiles once.
_MAPPED_AT_ONCE = 8192


class TrainedSpinVAE(NeuralModel[PresetVAE]):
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
        self._deviation = {name: float(stored[name]) for name in catalog.NAMES}
        if not self.attributes or not all(0 < value < np.inf for value in self._deviation.values()):
            raise ValueError("it has no attributes, or impossible deviations")
        self.is_steered = isinstance(network, SteeredVAE) and network.settings.steps > 0
        self.note = Note(**saved.config.data.note)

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
        if latents.shape[1:] != (size,) or not latents.size or not np.isfinite(latents).all():
            raise InputError(f"codes must be finite, of shape (n, {size}); got {latents.shape}")
        params = self._whole(self._in_blocks("likeliest", latents))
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

    def morph(
        self,
        start: Presets,
        end: Presets,
        steps: int = 9,
        method: str = "refined",
        *,
        effort: float | None = None,
        seed: int = 0,
        note: int | None = None,
        velocity: int | None = None,
    ) -> Presets:
        """Makes a sequence of presets that leads from one sound to another.

        Args:
            start: One preset, such as `voices[0]`.
            end: Another.
            steps: How many presets, the ends included.
            method: `linear` moves every parameter in a straight line, and `latent` the code.
                `refined` starts from `latent`, and searches by rendering.
            effort: Scales the number of renders of `refined`, and so its time.
            seed: Seeds the random choices.
            note: The MIDI note at which `refined` is most even. By default, the model's own.
            velocity: That note's velocity.

        Returns:
            The presets. The first is `start` and the last is `end`, unchanged.

        Examples:
            >>> import timbre_jax
            >>> from timbre_jax.synths import dx7
            >>> voices = dx7.DX7().generate(2, seed=0)
            >>> model = timbre_jax.load("spinvae-dx7")
            >>> model.morph(voices[0], voices[1], 5, "latent").names[1:-1]
            ['MORPH 2', 'MORPH 3', 'MORPH 4']
        """
        if method not in METHODS:
            raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
        _require_count("steps", steps, least=2)
        if method == "refined" and steps > MAX_REFINED_STEPS:
            raise InputError(f"a refined morph has at most {MAX_REFINED_STEPS} steps, not {steps}")
        settings = self.morph_settings(effort, seed)
        given = {"pitch": note, "velocity": velocity}
        if any(value is not None and value not in range(1, 128) for value in given.values()):
            raise InputError("note and velocity must be whole numbers from 1 to 127")
        played = dataclasses.replace(self.note, **{k: int(v) for k, v in given.items() if v})
        ends, positions = self._pair(start, end), np.linspace(0, 1, steps)
        if method == "linear" or np.array_equal(*ends.params):
            path = interpolation.linear(self.synth, start.params[0], end.params[0], positions)
        elif method == "latent":
            path = self.along_codes(ends, positions)
        else:
            starts = morphs.starting_paths(self.synth, ends.params, steps, settings, self.guide)
            path = morphs.refine(self.synth, starts, played, settings, seed)
        names = [*start.names, *self._named(path, "MORPH").names[1:-1], *end.names]
        return self.synth.presets_class(path, names).carrying(ends, positions)

    @property
    def guide(self) -> ModelGuide:
        return ModelGuide(self)

    def morph_settings(self, effort: float | None = None, seed: int = 0) -> morphs.Settings:
        return _with_effort(configs.settings(morphs.Settings, self.config.morph), effort, seed)

    def extrapolate(self, start: Presets, end: Presets, positions: ArrayLike) -> Presets:
        """Decodes points anywhere on the line through two presets' codes.

        Args:
            start: One preset, such as `voices[0]`.
            end: Another.
            positions: 0 is `start`, 1 is `end`, and 1.5 lies past it.

        Returns:
            A preset for each position.
        """
        positions = np.ravel(positions).astype(float)
        ends = self._pair(start, end)
        return self._named(self.along_codes(ends, positions), "BEYOND").carrying(ends, positions)

    def vary(
        self, preset: Presets, count: int = 8, amount: float = 1.0, *, seed: int = 0
    ) -> Presets:
        """Draws variations from a preset's posterior, whose width `amount` scales.

        Tuning and switches stay as they are: changing one makes another sound, not a variation.

        Args:
            preset: One preset, such as `voices[0]`.
            count: How many variations.
            amount: How far they stray, from 0.
            seed: Seeds the random choices.

        Returns:
            The variations, without the original.
        """
        _require_count("count", count, least=1)
        if not 0 <= amount <= 100:
            raise InputError(f"amount must be from 0 to 100, not {amount}")
        mean, log_variance = self._posterior(self._single(preset))
        noise = np.random.default_rng(seed).normal(size=(count, mean.shape[1]))
        codes = (
            mean + amount * self.config.vary.posterior_widening * np.exp(log_variance / 2) * noise
        )
        # Steering would undo much of a variation, by holding its timbre.
        varied = self._whole(self._in_blocks("likeliest", codes.astype(np.float32)))
        return self._named(np.where(self.synth.glides, varied, preset.params), "VARIED").carrying(
            preset
        )

    def adjust(
        self, preset: Presets, by: Mapping[str, float], *, method: str = "refined", seed: int = 0
    ) -> Presets:
        """Moves attributes of a preset's timbre.

        Args:
            preset: One preset, such as `voices[0]`.
            by: For each descriptor, the change in standard deviations of the training data, such as
                `{"brightness": 1}`.
            method: `latent` moves their dimensions and decodes. `refined` goes on from there by
                rendering, and holds pitch, level and envelope as still as it can. It warns of an
                attribute that ends far from `by`; `latent` renders nothing, so it cannot.
            seed: Seeds the random choices.

        Returns:
            One preset.
        """
        if method not in METHODS[:2]:
            raise InputError(f"method must be refined or latent, not {method!r}")
        asked, (params,) = adjustments.by_attribute(by), self._single(preset).params
        if method == "refined":
            moved: np.ndarray | None = self.search_adjusted(params, asked, seed, self.guide).preset[
                None
            ]
        else:
            moved = self.with_attributes_moved(params, asked, [1.0])
        if moved is None:
            known = ", ".join(self.attributes) if self.is_steered else "none in this model"
            raise InputError(
                f"method latent needs attributes with a dimension that steers: {known}"
            )
        if method == "refined":
            self.warn_if_missed(params, moved[0], by)
        return self.synth.presets_class(moved, preset.names).carrying(preset)

    def warn_if_missed(self, preset: Preset, moved: Preset, by: Mapping[str, float]) -> None:
        asked, convention = adjustments.by_attribute(by), self.config.data.convention
        adjustments.warn_if_missed(
            self.synth, (preset, moved), asked, self.deviation(list(asked)), self.note, convention
        )

    def search_adjusted(
        self, preset: Preset, asked: Mapping[str, float], seed: int, guide: Guide | None
    ) -> adjustments.Adjusted:
        convention = self.config.data.convention
        settings = configs.settings(adjustments.Settings, self.config.adjust)
        return adjustments.adjust(
            self.synth, preset, asked, self.deviation, self.note, convention, settings, seed, guide
        )

    def with_attributes_moved(
        self, preset: Preset, asked: Mapping[str, float], scales: Sequence[float]
    ) -> np.ndarray | None:
        """The preset steered by each multiple of the move, or None if the model cannot."""
        if not self.is_steered or not set(asked) <= set(self.attributes):
            return None
        (code,), _ = self._in_blocks("timbre", preset[None, self.synth.modelled].astype(np.float32))
        move = np.repeat(
            [asked.get(n, 0.0) for n in self.attributes], self.config.loss.dims_per_attribute
        )
        codes = code + np.outer(scales, np.pad(move, (0, len(code) - len(move))))
        return self.steered(np.tile(preset, (len(scales), 1)), codes)

    def match(
        self,
        audio: ArrayLike,
        sample_rate: int,
        *,
        count: int = 1,
        pitch: int | None = None,
        held_seconds: float | None = None,
        among: Presets | None = None,
        effort: float | None = None,
        seed: int = 0,
    ) -> Presets:
        """Finds presets that sound like a recorded note.

        Args:
            audio: `(samples,)`, `(channels, samples)` or `(samples, channels)`.
            sample_rate: Its rate, in hertz.
            count: How many different answers.
            pitch: The MIDI note. By default it is found from the sound.
            held_seconds: When the key came up. By default it is found from the sound.
            among: Presets to start from, beside the network's.
            effort: Scales the number of renders. At 0 the network alone answers.
            seed: Seeds the random choices.

        Returns:
            The presets, best first.
        """
        _require_count("count", count, least=1)
        return self.match_note(
            self.find_note(audio, sample_rate, pitch, held_seconds), count, among, effort, seed
        )

    def find_note(
        self,
        audio: ArrayLike,
        sample_rate: int,
        pitch: int | None = None,
        held_seconds: float | None = None,
    ) -> recordings.Recording:
        """The part of a recording that `match` uses, and the note that it plays for it."""
        return recordings.find_note(audio, sample_rate, self.note, pitch, held_seconds)

    def match_note(
        self,
        recording: recordings.Recording,
        count: int = 1,
        among: Presets | None = None,
        effort: float | None = None,
        seed: int = 0,
    ) -> Presets:
        _require_count("count", count, least=1)
        if not isinstance(self.network, SteeredVAE):
            raise InputError("match needs a model with model.steered, such as spinvae-dx7")
        settings = _with_effort(configs.settings(matches.Settings, self.config.match), effort, seed)
        if among is not None:
            self.synth.check(among)
        known = None if among is None else among.params
        found = matches.match(self.synth, recording, count, settings, seed, known, self.guide)
        return self._named(found, "MATCH")

    def map(self, presets: Presets) -> Float[np.ndarray, "presets 2"]:
        """Places presets in a plane, so that those which sound alike lie close.

        Args:
            presets: Any number of presets.

        Returns:
            The first two principal components of their timbre dimensions.
        """
        size = len(self.attributes) * self.config.loss.dims_per_attribute
        parts, count = [], len(presets)
        with parallel.progress_bar(
            "Encoding", count, "presets", show=count > _MAPPED_AT_ONCE
        ) as bar:
            for first in range(0, max(count, 1), _MAPPED_AT_ONCE):
                parts.append(self.encode(presets[first : first + _MAPPED_AT_ONCE])[:, :size].copy())
                bar.update(len(parts[-1]))
        codes = np.concatenate(parts, dtype=np.float64)
        codes -= codes.mean(0)
        axes = np.linalg.eigh(codes.T @ codes)[1][:, :-3:-1]
        return codes @ (axes * np.sign(axes.sum(0)))

    def deviation(self, names: Sequence[str]) -> Float[np.ndarray, " names"]:
        """Gives the unit of `adjust`.

        Args:
            names: Descriptors.

        Returns:
            Each one's standard deviation in the training data, on its log scale if it has one.
        """
        return np.array([self._deviation[name] for name in names])

    def _single(self, preset: Presets) -> Presets:
        if not isinstance(preset, Presets) or len(preset) != 1:
            raise InputError("one preset is needed here, such as voices[0]")
        self.synth.check(preset)
        return preset

    def _pair(self, start: Presets, end: Presets) -> Presets:
        return Presets.concatenate([self._single(start), self._single(end)])

    def _whole(self, modelled: np.ndarray, others: np.ndarray | None = None) -> np.ndarray:
        """Adds the parameters that are not modelled, from `others` or else their defaults."""
        params = np.empty((len(modelled), len(self.synth.sizes)), np.int32)
        params[:] = self.synth.defaults if others is None else others
        params[:, self.synth.modelled] = np.rint(modelled)
        return params

    def steered(self, params: np.ndarray, codes: np.ndarray) -> np.ndarray:
        moved = self._in_blocks("steer", params[:, self.synth.modelled], codes.astype(np.float32))
        return self._whole(moved, params)

    def _named(self, params: np.ndarray, stem: str) -> Presets:
        names = [f"{stem} {number}" for number in range(1, len(params) + 1)]
        return self.synth.presets_class(params, names)

    def along_codes(self, ends: Presets, positions: np.ndarray) -> np.ndarray:
        first, last = self.encode(ends)
        decoded = self.decode(first + positions[:, None] * (last - first)).params
        path = interpolation.carry(self.synth, decoded, ends.params[0], ends.params[1], positions)
        path[positions == 0], path[positions == 1] = ends.params
        return path

    def _posterior(self, presets: Presets) -> Any:
        self.synth.check(presets)
        if not len(presets):
            raise InputError("there are no presets to encode")
        inputs: list[Any] = [presets.params[:, self.synth.modelled]]
        if self.config.model.audio_encoder == "additive":
            neutral, settings = (
                self.synth.neutral(presets.params),
                mels.Settings(**self.config.data.mel),
            )
            inputs.append(mels.scaled(mels.render(self.synth, self.note, settings, neutral)))
        return self._in_blocks("encode_presets", *inputs)

    def _in_blocks(self, method: str, *inputs: np.ndarray) -> Any:
        count, outputs = len(inputs[0]), []
        for first in range(0, count, _BLOCK):
            rows = np.minimum(np.arange(first, first + _BLOCK), count - 1)
            outputs.append(
                jax.device_get(
                    call_jitted(self.network, method, self.params, *(x[rows] for x in inputs))
                )
            )
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *outputs)


def _with_effort(settings: Searched, effort: float | None, seed: int) -> Searched:
    effort = settings.effort if effort is None else float(effort)
    if not 0 <= effort <= 10 or seed < 0:
        raise InputError("effort must be from 0 to 10, and seed must not be negative")
    return dataclasses.replace(settings, effort=effort)


def _require_count(name: str, value: int, least: int) -> None:
    if not isinstance(value, int | np.integer) or not least <= value <= MAX_STEPS:
        raise InputError(f"{name} must be a whole number from {least} to {MAX_STEPS}, not {value}")
