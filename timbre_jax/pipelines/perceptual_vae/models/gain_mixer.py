"""The baseline: a ridge regression reads the words, and a small network mixes designed gains.

The VAE only tells that network what a sound is like.
"""

import dataclasses

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float

from timbre_jax.engine.plan import Batch, LossesAndOutputs, Metrics, Params, weighted_losses
from timbre_jax.layers import variables
from timbre_jax.layers.vae import VAE, Posterior
from timbre_jax.layers.variables import bind

from ..data.ratings import Ratings
from ..signal import gain_shapes, word_features
from ..signal.spectrograms import BINS, DB_PER_UNIT, HERTZ, Levels, is_audible
from . import regression
from .frame_vae import ELBO, FrameVAE, Words

_MOST_GAIN = 36 / DB_PER_UNIT
_LARGEST_OFFSET = 0.7
_RUMBLE_HZ = 60
IN_TENS_OF_DB = (DB_PER_UNIT / 10) ** 2
_QUIET_SHARE = 0.4  # Of the cost of a change, for bins too weak to be heard as yet.


class GainMixer(nn.Module):
    """From offsets along words, and what the sound is like, to an amount of each gain shape."""

    width: int
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(
        self, character: Array, offsets: Words, denser: Words
    ) -> Float[Array, "*batch shapes"]:
        zeros, shape = nn.initializers.zeros, (2 * offsets.shape[-1], gain_shapes.COUNT)
        hidden = nn.gelu(nn.Dense(self.width, dtype=self.dtype)(character))
        own = nn.Dense(shape[0] * shape[1], False, self.dtype, kernel_init=zeros)(hidden)
        amounts = 2 * self.param("usual", zeros, shape) + 0.1 * own.reshape(*own.shape[:-1], *shape)
        # Less of a word is often not the opposite of more.
        signed = jnp.concatenate([nn.relu(offsets), nn.relu(-offsets)], -1)
        # A flutter roughens whatever its sign, so it goes only with a thickening of the spectrum.
        amounts = amounts.at[..., -1].multiply(jnp.concatenate([denser > 0, denser < 0]))
        return (signed[..., None] * amounts).sum(-2)


class GainMixerVAE(FrameVAE):
    """`reader` holds the ridge regression, which is fitted in closed form and gets no gradient.

    The edits of `steady_words`, given by their numbers, keep the loudness of every frame.
    """

    editor: GainMixer
    steady_words: tuple[int, ...] = ()

    def setup(self) -> None:
        self.reader = self.param("reader", lambda _: self._blank_reader())

    def word_sums(self, levels: Levels, audible: Array) -> Array:
        latents = jax.lax.stop_gradient(self.vae.encode(levels).mean)
        return word_features.weighted_sums(word_features.frame_features(levels, audible), latents)

    def scores(self, sums: Array) -> Words:
        return self.ridge_scores(sums)

    def ridge_scores(self, sums: Array) -> Words:
        reader = jax.lax.stop_gradient(self.reader)
        return self.standardized(sums) @ reader["weights"] + reader["offset"]

    def amounts(self, sums: Array, offsets: Words) -> Float[Array, "*batch shapes"]:
        """How much of each gain shape the offsets call for, given the summary and mean latent."""
        parts = [self.standardized(sums), word_features.summary(sums)[..., word_features.SUMMARY :]]
        return self.editor(jnp.tanh(jnp.concatenate(parts, -1) / 3), offsets, self.reader["denser"])

    def change(self, levels: Levels, sums: Array, offsets: Words) -> Levels:
        return self._mixed(levels, self.amounts(sums, offsets), self.is_steady(offsets))

    def contrast(self, levels: Levels, sums: Array, offsets: Words, unlike: Words) -> Levels:
        """The `change` for `offsets`, without the gains that `unlike` calls for."""
        amounts = self.amounts(sums, offsets) - self.amounts(sums, unlike)
        gain = self._mixed(levels, amounts, self.is_steady(offsets))
        # What is left of a word may flatten the spectrum, which would lift a recording's rumble.
        return jnp.where(HERTZ < _RUMBLE_HZ, jnp.minimum(gain, 0), gain)

    def _mixed(self, levels: Levels, amounts: Array, is_steady: Array) -> Levels:
        frames = word_features.frame_features(levels, is_audible(levels))
        gain = limited(gain_shapes.combine(amounts, levels, frames, is_steady))
        return gain - is_steady * loudness_change(levels, levels + gain)

    def is_steady(self, offsets: Words) -> Bool[Array, "*batch 1 1"]:
        is_timed = ~np.isin(np.arange(self.words), self.steady_words)
        return ~((offsets != 0) & is_timed).any(-1)[..., None, None]

    def standardized(self, sums: Array) -> Array:
        reader = jax.lax.stop_gradient(self.reader)
        summary = word_features.summary(sums)[..., : word_features.SUMMARY]
        return (summary - reader["mean"]) / reader["deviation"]

    @nn.nowrap
    def _blank_reader(self) -> Params:
        return {
            "mean": jnp.zeros(word_features.SUMMARY),
            "deviation": jnp.ones(word_features.SUMMARY),
            "weights": jnp.zeros((word_features.SUMMARY, self.words)),
            "offset": jnp.zeros(self.words),
            "denser": jnp.zeros(self.words),
        }

    @nn.nowrap
    def initialize(self, key: jax.Array) -> Params:
        levels, words = jnp.zeros((1, 1, BINS)), jnp.zeros(self.words)
        posterior, vae = self.vae.init_with_output(key, levels, method=self._run_every_part)
        character = jnp.zeros(word_features.SUMMARY + posterior.mean.shape[-1])
        editor = self.editor.init(key, character, words, words)
        return {
            "vae": variables.joined(vae),
            "reader": self._blank_reader(),
            "editor": editor["params"],
        }

    @staticmethod
    def _run_every_part(vae: VAE, levels: Levels) -> Posterior:
        vae.decode((posterior := vae.encode(levels)).mean)
        return posterior


def limited(gain: Levels) -> Levels:
    return _MOST_GAIN * jnp.tanh(gain / _MOST_GAIN)


def loudness_change(levels: Levels, edited: Levels) -> Float[Array, "*batch frames 1"]:
    return gain_shapes.loudness(edited) - gain_shapes.loudness(levels)


def with_gain(levels: Levels, gain: Levels) -> Levels:
    """The levels that an analysis of the edited sound would find."""
    # What is at the floor may be silence, which no gain can lift.
    edited = levels + gain * jnp.minimum(5 * (levels + 1), 1)
    rise = _peak(edited) - _peak(levels)
    return jnp.maximum(edited - rise * (levels > -1), -1)


def _peak(levels: Levels) -> Float[Array, "batch 1 1"]:
    """The gradient of `max` would be NaN where XLA computes `levels` twice, with other rounding."""
    rows = levels.reshape(len(levels), 1, -1)
    return jnp.take_along_axis(rows, rows.argmax(-1, keepdims=True), -1)


def fit_reader(
    summaries: np.ndarray, ratings: Ratings, penalty: float
) -> tuple[Params, np.ndarray]:
    """The reader's weights, and `links[i, j]`: how far word `j` moves when `i` moves by 1."""
    ridge = regression.fit(summaries, ratings, penalty, word_features.LEAST_DEVIATION)
    scores = ridge.predict(summaries[ratings.rated_sounds])
    partials = summaries[ratings.rated_sounds, word_features.STATIC + word_features.PARTIALS]
    denser = partials @ (scores - scores.mean(0))
    covariance = np.atleast_2d(np.cov(scores.T))
    reader = jax.tree.map(np.float32, ridge._asdict() | {"denser": denser})
    return reader, covariance / (np.diag(covariance)[:, None] + 1e-9)


def with_reader(reader: Params, params: Params, *_: object) -> Params:
    return params | {"reader": jax.tree.map(jnp.asarray, reader)}


@dataclasses.dataclass(frozen=True)
class Objective(ELBO):
    network: GainMixerVAE
    links: Float[np.ndarray, "words words"]
    coupling: float
    change_weight: float
    gestures_weight: float
    other_words_weight: float
    mixer_curvature_weight: float

    def loss(self, params: Params, batch: Batch, key: jax.Array, step: Array) -> LossesAndOutputs:
        """Asks that an offset along a word moves its score as far, by the smallest change."""
        levels, offsets = batch["levels"], self.draw_offsets(key, len(batch["levels"]))
        network = bind(self.network, params)
        sums = network.word_sums(levels, audible := is_audible(levels))
        edited = with_gain(levels, change := network.change(levels, sums, offsets))
        before = network.ridge_scores(sums)
        after = network.ridge_scores(network.word_sums(edited, audible))
        amounts = network.amounts(sums, offsets)
        terms = {
            **self.misses(after - before, offsets),
            "change": change_size(levels, change),
            "gestures": IN_TENS_OF_DB * (amounts**2).mean(-1),
            "curvature": IN_TENS_OF_DB * (gain_shapes.bends(amounts) ** 2).mean(-1),
        }
        weights = {
            "missed": 1.0,
            "other_words": self.other_words_weight,
            "change": self.change_weight,
            "gestures": self.gestures_weight,
            "curvature": self.mixer_curvature_weight,
        }
        _, outputs = self.negative_elbo(network, levels, key)  # Compiled away unless it is used.
        outputs |= {"offsets": offsets, "edited": edited}
        return weighted_losses(terms, weights, outputs)

    def draw_offsets(self, key: jax.Array, count: int) -> Words:
        """Along one word for each example."""
        words, (word_key, size_key) = self.network.words, jax.random.split(key)
        chosen = jax.nn.one_hot(jax.random.choice(word_key, words, (count,)), words)
        sizes = jax.random.uniform(size_key, (count, 1), minval=-1)
        return chosen * jnp.sign(sizes) * jnp.sqrt(abs(sizes)) * _LARGEST_OFFSET

    def misses(self, moved: Words, offsets: Words) -> Metrics:
        is_asked = offsets != 0
        errors = (moved - jnp.where(is_asked, offsets, self.coupling * offsets @ self.links)) ** 2
        return {
            "missed": (errors * is_asked).sum(-1),
            "other_words": (errors * ~is_asked).sum(-1) / max(self.network.words - 1, 1),
        }


def change_size(levels: Levels, change: Levels) -> Float[Array, " batch"]:
    """The mean square, by how well each bin is heard. The overall level does not count."""
    weights = (_QUIET_SHARE + jnp.clip(4 * levels + 1, 0, 1)) * gain_shapes.BIN_SHARES
    weights *= is_audible(levels)[..., None]
    weights /= weights.sum((1, 2), keepdims=True) + 1e-9
    change -= (weights * change).sum((1, 2), keepdims=True)
    return IN_TENS_OF_DB * (weights * change**2).sum((1, 2))
