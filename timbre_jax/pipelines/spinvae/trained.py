"""The model that `timbre_jax.load` returns for this pipeline."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from timbre_jax.data import parallel
from timbre_jax.descriptors import catalog
from timbre_jax.engine import configs
from timbre_jax.engine.model import NeuralModel
from timbre_jax.engine.plan import Params, SavedModel
from timbre_jax.errors import InputError
from timbre_jax.layers.vae import Posterior
from timbre_jax.pipelines.spinvae import guide as guiding
from timbre_jax.pipelines.spinvae.data import mels
from timbre_jax.pipelines.spinvae.models.default import SteeredVAE
from timbre_jax.pipelines.spinvae.models.paper import SpinVAE
from timbre_jax.search import adjustments, interpolation, matches, morphs, recordings
from timbre_jax.synths.interface import Note, Presets, Synthesizer

METHODS = ("refined", "latent", "linear")
MAX_STEPS = 1024
MAX_REFINED_STEPS = 64
_BLOCK = 8  # Presets in one compiled call, so that any number of them compiles once.
_MAPPED_AT_ONCE = 8192
_OVERSHOOTS = (0.6, 0.8, 1.0, 1.25, 1.6, 2.0, 2.6, 3.4)  # Latent moves that `adjust` hears first.
# The posterior is narrow enough to give each preset back exactly, so it is widened to vary one.
_POSTERIOR_WIDENING = 7.0


class TrainedSpinVAE(NeuralModel):
    """Morphs, varies and maps the presets of one synthesizer."""

    def __init__(self, saved: SavedModel, network: SpinVAE, synth: Synthesizer):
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
        self.is_steered = isinstance(network, SteeredVAE) and network.steps > 0
        self._note = Note(**saved.config.data.note)

    def inputs(self, presets: Presets) -> Float[Array, "presets tokens features"]:
        """What `encode_fn` takes: numerical values from -1 to 1, and one-hot categories."""
        self.synth.check(presets)
        return self.network.tokenizer.tokenize(jnp.asarray(presets.params[:, self.synth.modelled]))

    def encode_fn(self, params: Params, inputs: Any, mel: Any = None) -> Posterior:
        """From `(*batch, tokens, features)` to a mean and a log-variance, `(*batch, latent)`.

        A model with `model.audio_encoder=additive` adds the encoding of `mel` to them.
        """
        return self._apply("encode", params, 2, inputs, *([] if mel is None else [mel]))

    def decode_fn(self, params: Params, latents: Any) -> Float[Array, "*batch parameters"]:
        """Each modelled parameter's expected value, in the synthesizer's own steps."""
        return self._apply("expected_values", params, 1, latents)

    def encode(self, presets: Presets) -> Float[np.ndarray, "presets latent"]:
        """The mean of each preset's posterior."""
        return self._posterior(presets).mean

    def decode(self, latents: Float[np.ndarray, "presets latent"]) -> Presets:
        """The likeliest preset for each code, with default values for what is not modelled."""
        if isinstance(latents, jax.core.Tracer):
            raise InputError("decode rounds to presets; under jit, grad or vmap, use decode_fn")
        latents = np.atleast_2d(np.asarray(latents, np.float32))
        size = self.config.model.latent_size
        if latents.shape[1:] != (size,) or not latents.size or not np.isfinite(latents).all():
            raise InputError(f"codes must be finite, of shape (n, {size}); got {latents.shape}")
        params = self._whole(self._in_blocks(_decode_unsteered, latents))
        return self._named(self._steered(params, latents) if self.is_steered else params, "DECODED")

    def reconstruct(self, presets: Presets) -> Presets:
        """Encodes and decodes. Names and transposition are kept."""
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
        """Returns `steps` presets. The first is `start` and the last is `end`, unchanged.

        Args:
            method: `linear` moves every parameter in a straight line, `latent` the code.
                `refined` starts from `latent`, and searches by rendering and listening.
            effort: Scales the number of renders of `refined`, and so its time.
            note, velocity: The MIDI note that `refined` listens to most; by default the model's.
        """
        if method not in METHODS:
            raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
        _require_count("steps", steps, least=2)
        if method == "refined" and steps > MAX_REFINED_STEPS:
            raise InputError(f"a refined morph has at most {MAX_REFINED_STEPS} steps, not {steps}")
        settings = self.search_settings(effort)
        if not 0 <= settings.effort <= 10 or seed < 0:
            raise InputError("effort must be from 0 to 10, and seed must not be negative")
        given = {"pitch": note, "velocity": velocity}
        if any(value is not None and value not in range(1, 128) for value in given.values()):
            raise InputError("note and velocity must be whole numbers from 1 to 127")
        played = dataclasses.replace(self._note, **{k: int(v) for k, v in given.items() if v})
        ends, positions = self._pair(start, end), np.linspace(0, 1, steps)
        if method == "linear" or np.array_equal(*ends.params):
            path = interpolation.linear(self.synth, start.params[0], end.params[0], positions)
        elif method == "latent":
            path = self._along_codes(ends, positions)
        else:
            latent, rewired = self.search_starts(ends, steps)
            path = morphs.refine(self.synth, latent, played, settings, seed, rewired)
        names = [*start.names, *self._named(path, "MORPH").names[1:-1], *end.names]
        return self.synth.presets_class(path, names).carrying(ends, positions)

    def search_starts(self, ends: Presets, steps: int) -> tuple[np.ndarray, list[np.ndarray]]:
        """What `refined` starts from: the latent path, and those between rewired ends."""
        latent = self._along_codes(ends, np.linspace(0, 1, steps))
        if not self.is_steered:
            return latent, []
        positions, (first, last) = np.linspace(0, 1, _BLOCK + 2), self.encode(ends)
        codes, rewired = first + positions[1:-1, None] * (last - first), []
        for a, b in self.synth.align(ends.params[0], ends.params[1], self.config.morph.rewirings):
            path = interpolation.rule_based_interpolation(self.synth, a, b, positions[:, None])
            path[1:-1] = self._steered(path[1:-1], codes)
            rewired.append(path)
        return latent, rewired

    def search_settings(self, effort: float | None = None) -> morphs.Settings:
        changed = {} if effort is None else {"effort": float(effort)}
        return configs.settings(morphs.Settings, self.config.morph, **changed)

    def extrapolate(self, start: Presets, end: Presets, positions: Any) -> Presets:
        """Presets anywhere on the line through two codes: 0 is `start`, 1 is `end`, 1.5 past it."""
        positions = np.ravel(positions).astype(float)
        ends = self._pair(start, end)
        return self._named(self._along_codes(ends, positions), "BEYOND").carrying(ends, positions)

    def vary(
        self, preset: Presets, count: int = 8, amount: float = 1.0, *, seed: int = 0
    ) -> Presets:
        """Draws variations from a preset's posterior, whose width `amount` scales.

        Tuning and switches stay as they are: changing one makes another sound, not a variation.
        """
        _require_count("count", count, least=1)
        if not 0 <= amount <= 100:
            raise InputError(f"amount must be from 0 to 100, not {amount}")
        mean, log_variance = self._posterior(self._single(preset))
        noise = np.random.default_rng(seed).normal(size=(count, mean.shape[1]))
        codes = mean + amount * _POSTERIOR_WIDENING * np.exp(log_variance / 2) * noise
        # Steering would undo much of a variation, by holding its timbre.
        varied = self._whole(self._in_blocks(_decode_unsteered, codes.astype(np.float32)))
        return self._named(np.where(self.synth.glides, varied, preset.params), "VARIED").carrying(
            preset
        )

    def adjust(
        self, preset: Presets, by: Mapping[str, float], *, method: str = "refined", seed: int = 0
    ) -> Presets:
        """Moves attributes, such as `{"brightness": 1}`, by the data's standard deviations.

        Args:
            method: `latent` moves their dimensions and decodes. `refined` goes on from there by
                rendering, and holds pitch, level and envelope as still as it can.
        """
        if method not in METHODS[:2]:
            raise InputError(f"method must be refined or latent, not {method!r}")
        asked = adjustments.by_attribute(by)
        if method == "refined":
            moved = self.search_adjusted(preset, asked, seed).preset[None]
        elif (moved := self._moved_codes(preset, asked, [1.0])) is None:
            known = ", ".join(self.attributes) if self.is_steered else "none in this model"
            raise InputError(
                f"method latent needs attributes with a dimension that steers: {known}"
            )
        return self.synth.presets_class(moved, preset.names).carrying(preset)

    def search_adjusted(
        self, preset: Presets, asked: Mapping[str, float], seed: int = 0
    ) -> adjustments.Adjusted:
        guesses = self._moved_codes(preset, asked, _OVERSHOOTS)
        note, convention = self._note, self.config.data.convention
        return adjustments.adjust(
            self.synth, preset.params[0], asked, self.deviation, note, convention, guesses, seed
        )

    def _moved_codes(
        self, preset: Presets, asked: Mapping[str, float], scales: Sequence[float]
    ) -> Any:
        """The preset steered by each multiple of the move, or None if the model cannot."""
        self._single(preset)
        if not self.is_steered or not set(asked) <= set(self.attributes):
            return None
        code = self._in_blocks(_timbre, preset.params[:, self.synth.modelled])[0]
        move = np.repeat(
            [asked.get(n, 0.0) for n in self.attributes], self.config.loss.dims_per_attribute
        )
        codes = code + np.outer(scales, np.pad(move, (0, len(code) - len(move))))
        return self._steered(preset.params.repeat(len(scales), 0), codes)

    def match(
        self,
        audio: Any,
        sample_rate: int,
        *,
        count: int = 1,
        pitch: int | None = None,
        held_seconds: float | None = None,
        among: Presets | None = None,
        effort: float | None = None,
        seed: int = 0,
    ) -> Presets:
        """Returns `count` different presets that sound like a recorded note, best first.

        Args:
            pitch, held_seconds: The MIDI note, and the time of its release. `find_note` finds
                them if they are not given.
            among: Presets to start from, beside the network's.
            effort: Scales the number of renders. At 0 the network alone answers.
        """
        _require_count("count", count, least=1)
        return self.match_note(
            self.find_note(audio, sample_rate, pitch, held_seconds), count, among, effort, seed
        )

    def find_note(
        self,
        audio: Any,
        sample_rate: int,
        pitch: int | None = None,
        held_seconds: float | None = None,
    ) -> recordings.Recording:
        """The part of a recording that `match` uses, and the note that it plays for it."""
        return recordings.find_note(audio, sample_rate, self._note, pitch, held_seconds)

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
        changed = {} if effort is None else {"effort": float(effort)}
        settings = configs.settings(matches.Settings, self.config.match, **changed)
        if not 0 <= settings.effort <= 10 or seed < 0:
            raise InputError("effort must be from 0 to 10, and seed must not be negative")
        guide = guiding.Guide(self.network, self.params, self.synth, recording)
        starts = guide.propose(max(settings.proposals, 2 * count), seed)
        if among is not None:
            self.synth.check(among)
            starts = np.vstack([starts, self.synth.neutral(among.params)])
        if settings.effort or among is not None:
            renders = round(settings.effort * settings.renders)
            starts = matches.climb(
                self.synth, recording, starts, renders, count, seed, guide.correct
            )
        return self._named(starts[:count], "MATCH")

    def map(self, presets: Presets) -> Float[np.ndarray, "presets 2"]:
        """Places presets in a plane: the principal components of their timbre dimensions."""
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
        """The standard deviation of attributes in the training data, on their even scales."""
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

    def _steered(self, params: np.ndarray, codes: np.ndarray) -> np.ndarray:
        moved = self._in_blocks(_steer, params[:, self.synth.modelled], codes.astype(np.float32))
        return self._whole(moved, params)

    def _named(self, params: np.ndarray, stem: str) -> Presets:
        names = [f"{stem} {number}" for number in range(1, len(params) + 1)]
        return self.synth.presets_class(params, names)

    def _along_codes(self, ends: Presets, positions: np.ndarray) -> np.ndarray:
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
            inputs.append(mels.scaled(mels.render(self.synth, self._note, settings, neutral)))
        return self._in_blocks(_encode, *inputs)

    def _in_blocks(self, function: Callable[..., Any], *inputs: Any) -> Any:
        count, outputs = len(inputs[0]), []
        for first in range(0, count, _BLOCK):
            rows = np.minimum(np.arange(first, first + _BLOCK), count - 1)
            outputs.append(
                jax.device_get(function(self.network, self.params, *(x[rows] for x in inputs)))
            )
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *outputs)


@functools.partial(jax.jit, static_argnums=0)
def _encode(network: SpinVAE, params: Params, presets: Array, mel: Array | None = None) -> Any:
    tokens = network.tokenizer.tokenize(presets)
    return network.apply({"params": params}, tokens, mel, method="encode")


@functools.partial(jax.jit, static_argnums=0)
def _decode_unsteered(network: SpinVAE, params: Params, latents: Array) -> Any:
    return network.apply({"params": params}, latents, method="likeliest")


@functools.partial(jax.jit, static_argnums=0)
def _timbre(network: SteeredVAE, params: Params, presets: Array) -> Any:
    return network.apply({"params": params}, presets.astype(float), method="timbre")[0]


@functools.partial(jax.jit, static_argnums=0)
def _steer(network: SteeredVAE, params: Params, presets: Array, latents: Array) -> Any:
    return network.apply({"params": params}, presets, latents, method="steer")


def _require_count(name: str, value: int, least: int) -> None:
    if not isinstance(value, int | np.integer) or not least <= value <= MAX_STEPS:
        raise InputError(f"{name} must be a whole number from {least} to {MAX_STEPS}, not {value}")
