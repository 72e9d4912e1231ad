"""The networks that tell how a preset will sound without playing it, and the reverse."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from timbre_jax.layers.vae import Posterior
from timbre_jax.synths.interface import Note, Operators

from ..data import coarse_mels
from ..data.coarse_mels import BANDS
from .tokenizer import Tokenizer

Values = Float[Array, "batch parameters"]
Levels = Float[Array, "batch stretches 64"]
Summary = Float[Array, "batch features"]
Semitones = Int[Array, " batch"] | None  # Above the note of training.

_SMALL = nn.initializers.normal(0.01)
_SIDEBANDS = 4  # Orders with a spectrum of their own, the carrier's own frequency first.
_MODULATION_CHANNELS = 4
_LONGEST_CHAIN = 3
_HZ_A_ROW = 4


def _residual(hidden: Array, *context: Array) -> Array:
    width = hidden.shape[-1]
    inner = nn.Dense(width * (1 + len(context)))(jnp.concatenate([hidden, *context], -1))
    return hidden + nn.Dense(width)(nn.silu(inner))


def _bounded_exp(values: Array) -> Array:
    return jnp.exp(jnp.minimum(values, 5))


class DensePredictor(nn.Module):
    """From any synthesizer's presets to their coarse mel spectrograms, and a summary of each.

    It knows only the note of training, and ignores `semitones`.
    """

    tokenizer: Tokenizer
    note: Note
    width: int = 64

    @nn.compact
    def __call__(self, presets: Values, semitones: Semitones = None) -> tuple[Levels, Summary]:
        hidden = nn.Dense(4 * self.width)(
            self.tokenizer.tokenize(presets).reshape(len(presets), -1)
        )
        hidden = nn.RMSNorm()(_residual(_residual(hidden)))
        size = len(coarse_mels.weights(self.note)) * BANDS
        levels = _bounded_exp(nn.Dense(size, kernel_init=_SMALL)(hidden) - 2)
        return levels.reshape(len(presets), -1, BANDS), hidden


class OperatorPredictor(nn.Module):
    """The same for FM, as a graph network that passes messages from modulators to carriers.

    Each carrier gets a few spectra, which it mixes over time by how strongly it is modulated.
    Frequencies and envelopes are worked out from the note, so it also predicts at other pitches
    than that of training, though less well.
    """

    tokenizer: Tokenizer
    note: Note
    operators: Operators
    width: int = 64
    learned_spectra: int = 4

    @nn.compact
    def __call__(self, presets: Values, semitones: Semitones = None) -> tuple[Levels, Summary]:
        operators, seconds = self.operators, coarse_mels.seconds(self.note)
        batch, count, times = len(presets), operators.carriers.shape[1], len(seconds)
        algorithm = presets[:, operators.algorithm].astype(int)
        links = jnp.asarray(operators.feeds, jnp.float32)[algorithm]
        carriers = jnp.asarray(operators.carriers, jnp.float32)[algorithm][..., None]
        looped, feeds = jnp.diagonal(links, 0, 1, 2)[..., None], links * (1 - np.eye(count))
        moved = () if semitones is None else (semitones,)
        hertz = operators.frequencies(jax.lax.stop_gradient(presets), self.note, *moved)

        def received(weights: Array, values: Array) -> Array:
            rows = values.reshape(batch, count, -1)
            return jnp.einsum("bst,bsw->btw", weights, rows).reshape(values.shape)

        tokens = self.tokenizer.tokenize(presets)
        shared = nn.silu(nn.Dense(self.width // 2)(tokens[:, count:].reshape(batch, -1)))
        octaves = jnp.maximum(1 - abs(jnp.log2(hertz)[..., None] - np.arange(14)), 0)
        inputs = [tokens[:, :count], carriers, looped, octaves, shared[:, None] * (0.3 + looped)]
        embed = nn.Dense(self.width, kernel_init=nn.initializers.normal(0.25))
        hidden = _residual(embed(jnp.concatenate(inputs, -1).reshape(batch * count, -1)))

        def read(size: int) -> Array:
            return nn.Dense(size, kernel_init=_SMALL)(hidden).reshape(batch, count, size)

        gains = jnp.exp(
            jnp.minimum(operators.log_gains(presets, self.note, seconds, *moved) + read(times), 2)
        )
        own, passed = (_bounded_exp(read(_MODULATION_CHANNELS))[..., None] for _ in range(2))
        modulation = jnp.zeros((batch, count, _MODULATION_CHANNELS, times))
        for _ in range(_LONGEST_CHAIN):
            modulation = received(feeds, gains[:, :, None] * (own + passed * modulation))
        strengths = jnp.sqrt(gains.mean(-1, keepdims=True) + 1e-6)
        for _ in range(2):
            hidden = _residual(hidden, received(feeds * strengths, hidden))
        hidden = nn.RMSNorm()(hidden)

        feedback = (jnp.sqrt(gains + 1e-6) * looped)[:, :, None]
        depths = jnp.concatenate([jnp.log(modulation + 0.01) / 2 + 1, feedback], 2).swapaxes(2, 3)
        by_time = nn.Dense(16)(depths.reshape(batch * count * times, -1))
        by_time = nn.silu(by_time.reshape(-1, times, 16) + nn.Dense(16)(hidden)[:, None])
        mix = nn.Dense(self.learned_spectra + _SIDEBANDS)(by_time.reshape(-1, 16))
        mix = (
            nn.sigmoid(2 * mix - 1).reshape(batch, count, times, -1) * (gains * carriers)[..., None]
        )
        learned = _bounded_exp(2 * read(self.learned_spectra * BANDS) - 2)
        bases = [learned.reshape(batch, count, -1, BANDS), _sidebands(hertz, feeds * strengths)]
        amplitudes = mix.swapaxes(1, 2).reshape(batch, times, -1) @ jnp.concatenate(
            bases, 2
        ).reshape(batch, -1, BANDS)
        heard = (hidden.reshape(batch, count, -1) * carriers * strengths).sum(1)
        heard /= (carriers * strengths).sum(1) + 0.01
        return jnp.sqrt(amplitudes + 1e-6), jnp.concatenate([heard, shared], -1)


def _sidebands(hertz: Array, feeds: Array) -> Float[Array, "batch operators orders 64"]:
    """The mel amplitudes of each operator's sidebands with its strongest modulator, or itself."""
    strongest = (feeds + 1e-9 * np.eye(hertz.shape[1])).argmax(1)
    spacing = jnp.take_along_axis(hertz, strongest, 1)[..., None, None]
    partials = abs(hertz[..., None, None] + spacing * np.outer(np.arange(_SIDEBANDS), [-1, 1]))
    table = jnp.asarray(coarse_mels.of_sines(_HZ_A_ROW))
    return table[jnp.minimum(jnp.rint(partials / _HZ_A_ROW).astype(int), len(table) - 1)].sum(-2)


class AttributeReader(nn.Module):
    """From a predicted spectrogram to standardized timbre attributes."""

    note: Note
    size: int
    width: int = 64

    @nn.compact
    def __call__(self, levels: Levels, summary: Summary) -> Float[Array, "batch attributes"]:
        batch, times = levels.shape[:2]
        totals = jnp.sqrt((levels**4).sum(-1, keepdims=True) + 1e-10)
        shapes, loudness = levels**2 / totals, jnp.log(totals) / 4 + 1
        inputs = [jnp.log(shapes + 1e-4) / 4 + 1, 4 * shapes, loudness]
        frames = nn.Dense(self.width // 2)(jnp.concatenate(inputs, -1).reshape(batch * times, -1))
        frames = nn.silu(frames).reshape(batch, times, -1)
        envelope = totals / totals.max(1, keepdims=True)
        durations = coarse_mels.weights(self.note) ** 2
        shares = (durations, durations * envelope**2, np.exp(-np.arange(times) / 3)[:, None])
        means = [(frames * share).sum(1) / share.sum(-2) for share in shares]
        parts = [*means, frames.max(1), 2 * envelope[..., 0], loudness[..., 0], 0.3 * summary]
        hidden = _residual(nn.Dense(2 * self.width)(jnp.concatenate(parts, -1)))
        return nn.Dense(self.size, kernel_init=_SMALL)(hidden)


class Proposer(nn.Module):
    """An audio encoder: from a spectrogram at any level to the dimensions that tokens own.

    An operator's settings mean something else in each algorithm, so the posterior is a mixture
    with one Gaussian for each.
    """

    note: Note
    size: int
    algorithms: int = 1
    width: int = 256

    @nn.compact
    def __call__(
        self, levels: Levels, algorithm: Int[Array, " batch"]
    ) -> tuple[Float[Array, "batch algorithms"], Posterior]:
        """Returns the logits of all algorithms, and the Gaussian of the given one."""
        levels = coarse_mels.unit(levels, self.note)
        inputs = jnp.concatenate([levels, jnp.log(levels + 0.01) / 4 + 0.75], -1)
        frames = nn.silu(nn.Dense(self.width // 8)(2 * inputs.reshape(-1, 2 * BANDS)))
        hidden = nn.Dense(self.width)(frames.reshape(len(levels), -1))
        logits = nn.Dense(self.algorithms, kernel_init=_SMALL)(nn.silu(hidden))
        hidden = _residual(hidden + nn.Embed(self.algorithms, self.width)(algorithm))
        outputs = nn.Dense(2 * self.size, kernel_init=_SMALL)(nn.RMSNorm()(hidden))
        return logits, Posterior.from_halves(outputs)
