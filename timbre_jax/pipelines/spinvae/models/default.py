"""Our design as a whole: a latent vector whose first dimensions say how the preset sounds.

The encoder predicts the note's timbre attributes, and the principal components of its spectrogram.
The decoder reads a preset from the other dimensions, predicts its sound in the same way, and
turns its knobs until that agrees with the first dimensions. For an encoded preset they agree
already, so it comes back unchanged. Half-way between two, they ask for a sound half-way between.
"""

import dataclasses
import functools
from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Int

from timbre_jax.engine.plan import Batch, Losses, Metrics, Params, weighted_losses
from timbre_jax.layers.vae import Posterior
from timbre_jax.layers.variables import bind, call_encoder
from timbre_jax.search import distances
from timbre_jax.synths.interface import Note

from ..data import coarse_mels
from . import objective, steering
from .mel_networks import Mel
from .preset_vae import Latent, PresetVAE, Tokens
from .timbre_networks import (
    AttributeReader,
    DensePredictor,
    Levels,
    OperatorPredictor,
    Proposer,
    Semitones,
    Values,
)
from .tokenizer import Distribution

Played = tuple[Values, Semitones]

_LOG_VARIANCE = -8.0  # Of the timbre dimensions, which are a function of the preset.


class SteeredVAE(PresetVAE, kw_only=True):
    """`preset_encoder` and `preset_decoder` see only the dimensions that tokens own.

    Attributes:
        predictor: From presets to coarse mel spectrograms.
        reader: From those to the attribute dimensions.
        proposer: The audio encoder that `match` uses.
        components: How many dimensions follow the attributes, and describe the spectrogram.
        settings: Of the decoder's gradient steps. With none, it ignores the timbre dimensions.
        shapes_tone: Which parameters the decoder may turn.
    """

    predictor: DensePredictor | OperatorPredictor
    reader: AttributeReader
    proposer: Proposer
    note: Note
    components: int
    settings: steering.Settings
    shapes_tone: tuple[bool, ...]

    def setup(self) -> None:
        size = len(coarse_mels.weights(self.note)) * coarse_mels.BANDS
        # `principal_axes` fills these from the data. They get no gradient.
        self.centre = self.param("centre", nn.initializers.zeros, (size,))
        self.axes = self.param("axes", nn.initializers.zeros, (size, self.components))
        self.spreads = self.param("spreads", nn.initializers.ones, (self.components,))

    @property
    def timbre_size(self) -> int:
        return self.reader.size + self.components

    def predict(
        self, presets: Values, semitones: Semitones = None
    ) -> tuple[Levels, Float[Array, "batch attributes"]]:
        levels, summary = self.predictor(presets, semitones)
        return levels, self.reader(levels, summary)

    def encode(self, tokens: Tokens, mel: Mel | None = None) -> Posterior:
        """The timbre is that of the preset as it decodes, so one wrong value starts no steering."""
        own, values = self._own(tokens, mel), self.tokenizer.values(tokens)
        decoded = self.tokenizer.mode(self.preset_decoder(own.mean))
        return _joined(self.timbre(values + jax.lax.stop_gradient(decoded - values))[0], own)

    def encode_and_predict(self, tokens: Tokens, mel: Mel | None) -> tuple[Posterior, Levels]:
        """For training, with the timbre of the preset itself."""
        timbre, levels = self.timbre(self.tokenizer.values(tokens))
        return _joined(timbre, self._own(tokens, mel)), levels

    def timbre(self, presets: Values) -> tuple[Float[Array, "batch timbre"], Levels]:
        levels, attributes = self.predict(presets)
        return jnp.concatenate([attributes, self._components_of(levels)], 1), levels

    def _own(self, tokens: Tokens, mel: Mel | None) -> Posterior:
        own = Posterior(*call_encoder(self.preset_encoder, tokens))
        if mel is None:
            return own
        return jax.tree.map(lambda a, b: a + b[:, self.timbre_size :], own, self.encode_audio(mel))

    def decode(self, latent: Latent) -> Distribution:
        """Before steering."""
        return self.preset_decoder(latent[:, self.timbre_size :])

    def expected_values(self, latent: Latent) -> Array:
        """Steering's changes are added, but pass no gradient."""
        distribution = self.decode(latent)
        if not self.settings.steps:
            return self.tokenizer.mean(distribution)
        presets = self.tokenizer.mode(distribution)
        network, variables = self.unbind()
        variables, latent = jax.lax.stop_gradient((variables, latent))
        steered = network.bind(variables).steer(presets, latent)
        return self.tokenizer.mean(distribution) + steered - presets

    def steer(self, presets: Int[Array, "batch parameters"], latent: Latent) -> Values:
        """Turns the knobs of `presets` toward the timbre dimensions of `latent`."""
        asked, components = jnp.split(latent[:, : self.timbre_size], [self.reader.size], 1)
        values, weights = presets.astype(float), coarse_mels.weights(self.note)
        levels, attributes = self.predict(values)
        change = (components - self._components_of(levels)) * self.spreads @ self.axes.T
        wanted = coarse_mels.compressed(levels) + change.reshape(levels.shape) / weights
        wanted = coarse_mels.expanded(wanted)

        def errors(levels: Levels, attributes: Array) -> Array:
            spectral = (((levels - wanted) * weights) ** 2).sum((1, 2))[:, None]
            return jnp.hstack(
                [(attributes - asked) ** 2, self.settings.spectrogram_weight * spectral]
            )

        # Most attributes move together, so holding all others firmly would hold the one asked for.
        first = errors(levels, attributes)
        importance = self.settings.hold_weight + first / (first.sum(1, keepdims=True) + 1e-9)

        def cost(sound: tuple[Levels, Array]) -> Array:
            return jnp.maximum((importance * errors(*sound)).sum(1) - self.settings.tolerance, 0)

        is_settled = (cost((levels, attributes)) == 0).all()
        return jax.lax.cond(is_settled, lambda: values, lambda: self._descend(cost, values)[0])

    def steer_between(
        self, start: Played, rendered: Played, gaps: Array, step_size: Array
    ) -> Values:
        """As `Guide.steer_between`. Only the change from `rendered` is predicted, so errors cancel.

        Like the search, it weighs the two steps by their fourth powers.
        """

        def heard(levels: Levels) -> Array:
            return (levels + 1e-6) ** (4 * distances.EXPONENT)

        known, weights = heard(self.predictor(*rendered)[0]), coarse_mels.weights(self.note)
        # The cost half-way between the two. Steps that aimed for none at all would overshoot.
        least = (((gaps[:, 0] - gaps[:, 1]) * weights / 2) ** 2).sum((1, 2))

        def cost(sound: tuple[Levels, Array]) -> Array:
            steps = ((heard(sound[0]) - known)[:, None] + gaps) * weights
            return jnp.sqrt(((steps**2).sum((2, 3)) ** 2).mean(1) + 1e-30) - least

        return self._descend(cost, *start, step_size=step_size)[0]

    def steer_along(self, start: Played, wanted: Levels) -> tuple[Values, Array]:
        """Turns knobs toward spectrograms, level included. Also returns the squared distances."""
        weights = coarse_mels.weights(self.note)
        return self._descend(
            lambda sound: (((sound[0] - wanted) * weights) ** 2).sum((1, 2)), *start
        )

    def propose(self, wanted: Array, spreads: Array, key: Array) -> tuple[Array, Array]:
        """Draws presets for one spectrogram from the audio encoder's posterior, times `spreads`.

        Also returns the squared distance of each one's predicted sound.
        """
        (first, second), count = jax.random.split(key), self.proposer.algorithms
        logits, gaussians = self.proposer(jnp.stack([wanted] * count), jnp.arange(count))
        chosen = jax.random.categorical(first, logits[0], shape=(len(spreads),))
        own = Posterior(gaussians.mean[chosen], gaussians.log_variance[chosen])
        drawn = self.preset_decoder(own.mean + spreads * (own.sample(second) - own.mean))
        presets = self.tokenizer.heaviest(drawn)
        return presets, self._distance(self.predictor(presets.astype(float))[0], wanted)

    def fit(self, presets: Array, wanted: Levels, rendered: Levels) -> tuple[Values, Array]:
        """Turns knobs toward spectrograms at any level. Also returns the squared distances.

        Args:
            rendered: How `presets` really sound, to correct the predictions by. Zeros if unknown.
        """
        values, unit = presets.astype(float), functools.partial(coarse_mels.unit, note=self.note)
        bias = rendered.any((1, 2), keepdims=True) * (
            unit(rendered) - unit(self.predictor(values)[0])
        )
        return self._descend(lambda sound: self._distance(sound[0], wanted, bias), values)

    @nn.nowrap
    def _distance(
        self, levels: Levels, wanted: Levels, bias: Array | float = 0
    ) -> Float[Array, " batch"]:
        gap = coarse_mels.unit(levels, self.note) + bias - coarse_mels.unit(wanted, self.note)
        return ((gap * coarse_mels.weights(self.note)) ** 2).sum((1, 2))

    def _descend(
        self,
        cost: Callable[[tuple[Levels, Array]], Array],
        values: Values,
        semitones: Semitones = None,
        **settings: Array,
    ) -> tuple[Values, Array]:
        network, variables = self.unbind()  # JAX's own loops cannot call a bound module.
        return steering.descend(
            lambda moved: cost(network.bind(variables).predict(moved, semitones)),
            values,
            self.tokenizer.sizes - 1.0,
            np.array(self.shapes_tone),
            dataclasses.replace(self.settings, **settings),  # type: ignore[arg-type]
        )

    def _components_of(self, levels: Levels) -> Float[Array, "batch components"]:
        centre, axes, spreads = jax.lax.stop_gradient((self.centre, self.axes, self.spreads))
        return (_flattened(levels, self.note) - centre) @ axes / spreads

    def run_every_part(self) -> None:
        super().run_every_part()
        levels = jnp.zeros((1, len(coarse_mels.weights(self.note)), coarse_mels.BANDS))
        self.proposer(levels, jnp.zeros(1, int))


def _joined(timbre: Array, own: Posterior) -> Posterior:
    known = Posterior(timbre, jnp.full_like(timbre, _LOG_VARIANCE))
    return jax.tree.map(lambda *parts: jnp.concatenate(parts, 1), known, own)


def _flattened(levels: Levels, note: Note) -> Array:
    return (coarse_mels.compressed(levels) * coarse_mels.weights(note)).reshape(len(levels), -1)


def principal_axes(levels: Levels, note: Note, count: int) -> Params:
    """The weights of a `SteeredVAE` that come from the training spectrograms."""
    rows = _flattened(levels, note)
    variances, axes = np.linalg.eigh(np.cov(rows.T))
    variances, axes = variances[::-1][:count], axes[:, ::-1][:, :count]
    spreads = np.sqrt(np.maximum(variances, 1e-4 * variances.max(initial=1e-4)))
    found = {"centre": rows.mean(0), "axes": axes * np.sign(axes.sum(0)), "spreads": spreads}
    return {name: values.astype(np.float32) for name, values in found.items()}


@dataclasses.dataclass(frozen=True)
class Objective(objective.Objective):
    """Eq. 2, and a term each for the predicted spectrogram and for the audio encoder.

    Attributes:
        algorithm: The index of the parameter that the audio encoder's mixture is over, if any.
    """

    network: SteeredVAE
    spectrogram_weight: float
    proposal_weight: float
    algorithm: int | None

    def loss(self, params: Params, batch: Batch, key: Array, step: Array) -> Losses:
        posterior, predicted = self._encode(network := bind(self.network, params, key), batch)
        terms, outputs = self.terms(network, posterior, batch, key)
        levels = coarse_mels.unpacked(batch["coarse_mel"])
        terms["spectrogram"] = self._spectrogram_error(predicted, levels).mean()
        terms["proposal"] = self._proposal_nll(network, batch, levels, posterior).mean()
        weights = {"spectrogram": self.spectrogram_weight, "proposal": self.proposal_weight}
        return weighted_losses(terms, self.weights(step) | weights, outputs)

    def score(self, params: Params, batch: Batch) -> Metrics:
        posterior, predicted = self._encode(network := bind(self.network, params), batch)
        levels = coarse_mels.unpacked(batch["coarse_mel"])
        return super().score(params, batch) | {
            "spectrogram": self._spectrogram_error(predicted, levels),
            "proposal": self._proposal_nll(network, batch, levels, posterior),
        }

    def _encode(self, network: SteeredVAE, batch: Batch) -> tuple[Posterior, Levels]:
        tokens = network.tokenizer.tokenize(batch["preset"])
        return network.encode_and_predict(tokens, self.added_mel(batch))

    def _spectrogram_error(self, predicted: Levels, levels: Levels) -> Float[Array, " batch"]:
        """Distances, not their squares, so that sound effects do not take all the capacity."""
        weights = coarse_mels.weights(self.network.note)
        faint = coarse_mels.compressed(predicted) - coarse_mels.compressed(levels)
        squares = (((gap * weights) ** 2).sum((1, 2)) for gap in (predicted - levels, faint))
        return jnp.asarray(sum(jnp.sqrt(square + 0.01) for square in squares))

    def _proposal_nll(
        self, network: SteeredVAE, batch: Batch, levels: Levels, posterior: Posterior
    ) -> Array:
        """Of the preset's own dimensions under the audio encoder's mixture, per dimension."""
        own = jax.lax.stop_gradient(posterior.mean[:, self.network.timbre_size :])
        given = (
            jnp.zeros(len(own), int)
            if self.algorithm is None
            else batch["preset"][:, self.algorithm]
        )
        logits, (mean, log_variance) = network.proposer(levels, given)
        log_variance = log_variance.clip(-8, 8)
        gaussian = 0.5 * ((own - mean) ** 2 * jnp.exp(-log_variance) + log_variance).sum(1)
        choice = optax.softmax_cross_entropy_with_integer_labels(logits, given)
        return (gaussian + choice) / own.shape[1]

    def kl(self, posterior: Posterior) -> Array:
        return super().kl(jax.tree.map(lambda x: x[:, self.network.timbre_size :], posterior))
