"""Our design: the words are latent dimensions of a whole sound, which a ridge regression teaches.

A frame's latent vector holds the sound's words, how fresh the frame's onset is, and the paper's
code of its spectrum. An edit is what the decoder does when a word moves.
"""

import dataclasses
from typing import Any, cast

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float

from timbre_jax import losses
from timbre_jax.engine.plan import Batch, Losses, LossesAndOutputs, Metrics, Params, weighted_losses
from timbre_jax.layers.vae import VAE, Posterior
from timbre_jax.layers.variables import bind

from ..signal import gain_shapes, modulation, word_features
from ..signal.modulation import Depths
from ..signal.spectrograms import Levels, is_audible
from . import gain_mixer
from .frame_vae import ELBO, FrameVAE, Latents, Words

FRESHNESS = 2  # Latent dimensions.
_LOG_VARIANCE = -8.0  # Of the words and the freshness, which are functions of the sound.
# Given a free gain for every bin, the decoder learns changes that fool the encoder alone.
_SMOOTH = gain_shapes.equalizer(80, 200, 400, 750, 1300, 2200, 3700, 6500, 12_000)
_FRAMES_PER_RECONSTRUCTED = 4


class WordEncoder(nn.Module):
    """From the standardized summary of a sound to its words."""

    words: int
    width: int = 64

    @nn.compact
    def __call__(self, summary: Float[Array, "*batch features"]) -> Words:
        hidden = nn.gelu(nn.Dense(self.width, name="hidden")(jnp.tanh(summary / 3)))
        readout = nn.Dense(self.words, kernel_init=nn.initializers.zeros, name="readout")
        return 0.05 * readout(jnp.concatenate([summary, hidden], -1))


class WordDecoder(nn.Module):
    """From a latent vector to a smooth spectrum, and to how much of each modulation it holds."""

    width: int = 64
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, words: Words, freshness: Array, code: Array) -> tuple[Levels, Depths]:
        inputs = jnp.concatenate([2 * words, 2 * freshness, code / 2], -1)
        hidden = nn.gelu(nn.Dense(self.width, dtype=self.dtype, name="hidden")(inputs))
        at_onsets = (freshness[..., None] * words[..., None, :]).reshape(*words.shape[:-1], -1)
        features = jnp.concatenate([2 * words, 2 * at_onsets, hidden / 2], -1)
        size, start = len(_SMOOTH) + len(modulation.RATES_HZ), nn.initializers.normal(0.01)
        outputs = nn.Dense(size, dtype=self.dtype, kernel_init=start, name="output")(features)
        anchors, modulated = jnp.split(outputs.astype(jnp.float32), [len(_SMOOTH)], -1)
        # Every word starts with some modulation, since none at all passes no gradient.
        return anchors @ _SMOOTH, 2 * modulated + 0.5 * words.sum(-1, keepdims=True)


class SoundVAE(nn.Module):
    """`encode` and `decode` are those of `frames`, the paper's VAE, which pre-training fits."""

    frames: VAE
    word_encoder: WordEncoder
    word_decoder: WordDecoder

    def encode(self, levels: Levels) -> Posterior:
        return self.frames.encode(levels)

    def decode(self, code: Array) -> Levels:
        return self.frames.decode(code)


class LearnedWordVAE(gain_mixer.GainMixerVAE):
    """It carries the designed edits too, as `change`, and their ridge regression."""

    vae: SoundVAE  # type: ignore[assignment]

    def scores(self, sums: Array) -> Words:
        return self.read(self.standardized(sums))

    def read(self, summary: Array) -> Words:
        return self.vae.word_encoder(summary)

    def encode(self, levels: Levels) -> Posterior:
        if levels.ndim == 2:  # Each is a sound of one frame.
            return jax.tree.map(lambda values: values[:, 0], self.encode(levels[:, None]))
        return self.posterior(levels, self.word_sums(levels, is_audible(levels)))

    def posterior(self, levels: Levels, sums: Array) -> Posterior:
        """Of some frames, given the `word_sums` of their whole sound."""
        freshness = word_features.frame_features(levels, is_audible(levels)).freshness
        words = jnp.broadcast_to(self.scores(sums)[:, None], (*levels.shape[:2], self.words))
        known = jax.lax.stop_gradient(jnp.concatenate([words, freshness], -1))
        # The code describes what is left, once the decoder has added the words' own spectrum.
        blank = jnp.zeros_like(self.vae.encode(levels).mean)
        implied = self.vae.word_decoder(known[..., : self.words], freshness, blank)[0]
        code = self.vae.encode(levels - jax.lax.stop_gradient(implied))
        parts = Posterior(known, jnp.full_like(known, _LOG_VARIANCE)), code
        return jax.tree.map(lambda *values: jnp.concatenate(values, -1), *parts)

    def decode(self, latents: Latents) -> Levels:
        parts = self._parts(latents)
        return self.vae.decode(parts[2]) + self.vae.word_decoder(*parts)[0]

    def latent_change(self, levels: Levels, sums: Array, offsets: Words) -> tuple[Levels, Depths]:
        """The decoding with the words moved, less the one without; and the modulation it adds."""
        latents = jax.lax.stop_gradient(self.posterior(levels, sums).mean)
        (words, freshness, code), is_steady = self._parts(latents), self.is_steady(offsets)
        others = freshness * ~is_steady, code
        before = self.vae.word_decoder(words, *others)
        after = self.vae.word_decoder(words + offsets[:, None], *others)
        gain, added = jax.tree.map(jnp.subtract, after, before)
        # Modulation moves most scores somewhat, but it suits only words for dense spectra.
        added *= (offsets @ jax.lax.stop_gradient(self.reader["denser"]) > 0)[:, None, None]
        gain, depths = gain_mixer.limited(gain), jnp.tanh(nn.relu(added)) * modulation.MOST_DEPTHS
        depths *= ~(is_steady & modulation.IS_TREMOLO)
        edited = modulation.of_levels(levels, depths) + gain
        return gain - is_steady * gain_mixer.loudness_change(levels, edited), depths

    def _parts(self, latents: Latents) -> list[Array]:
        return jnp.split(latents, [self.words, self.words + FRESHNESS], -1)

    @staticmethod
    def _run_every_part(vae: Any, levels: Levels) -> Posterior:
        vae.decode((posterior := vae.encode(levels)).mean)
        words = vae.word_encoder(jnp.zeros((1, 1, word_features.SUMMARY)))
        vae.word_decoder(words, jnp.zeros((1, 1, FRESHNESS)), posterior.mean)
        return posterior


def fit_patterns(
    standardized: np.ndarray, scores: np.ndarray
) -> Float[np.ndarray, "features words"]:
    """Weights each feature by its covariance with a word (Haufe et al. 2014).

    A regression's own weights cancel each other, so an edit can move its score by changes that
    no real sound makes. It cannot move these readings so.
    """
    scores = scores - scores.mean(0)
    patterns = standardized.T @ scores
    read = standardized @ patterns
    return (patterns * (scores**2).sum(0) / ((read * scores).sum(0) + 1e-9)).astype(np.float32)


@dataclasses.dataclass(frozen=True)
class Objective(gain_mixer.Objective):
    """`patterns` come from `fit_patterns`. The config explains the weights."""

    network: LearnedWordVAE
    patterns: Float[np.ndarray, "features words"]
    is_inharmonic: Bool[np.ndarray, " words"]
    pattern_weight: float
    curvature_weight: float
    modulation_weight: float
    sidebands_weight: float
    envelope_weight: float
    elbo_weight: float
    slope_weight: float
    unasked_sidebands_weight: float
    inharmonic_pattern_share: float
    sidebands_per_offset: float

    def pretraining_loss(self, params: Params, batch: Batch, key: jax.Array, step: Array) -> Losses:
        """The paper's, on the VAE of single frames alone."""
        return self._of_frames.pretraining_loss(params, batch, key, step)

    def score(self, params: Params, batch: Batch) -> Metrics:
        return self._of_frames.score(params, batch)

    def loss(self, params: Params, batch: Batch, key: jax.Array, step: Array) -> LossesAndOutputs:
        """Trains the decoder's edits, and the designed ones beside them."""
        (baseline, _, outputs), levels = super().loss(params, batch, key, step), batch["levels"]
        sums = bind(self.network, params).word_sums(levels, is_audible(levels))
        terms, edited = self.edit_terms(params, levels, sums, outputs["offsets"])
        terms["elbo"] = self._negative_elbo(params, levels, sums, key)
        weights = {
            "missed": 1.0,
            "other_words": self.other_words_weight,
            "pattern": self.pattern_weight,
            "change": self.change_weight,
            "curvature": self.curvature_weight,
            "modulation": self.modulation_weight,
            "sidebands": self.sidebands_weight,
            "envelope": self.envelope_weight,
            "elbo": self.elbo_weight,
            "gain_mixer": 1.0,
        }
        return weighted_losses(
            terms | {"gain_mixer": baseline}, weights, outputs | {"edited": edited}
        )

    def edit_terms(
        self, params: Params, levels: Levels, sums: Array, offsets: Words
    ) -> tuple[Metrics, Levels]:
        """Asks that a shifted code decodes to a sound whose own code is shifted as far."""
        audible, network = is_audible(levels), bind(self.network, params)
        frozen = bind(self.network, jax.lax.stop_gradient(params))
        gain, depths = network.latent_change(levels, sums, offsets)
        edited = gain_mixer.with_gain(modulation.of_levels(levels, depths), gain)
        edited_sums = frozen.word_sums(edited, audible)
        before, after = (frozen.scores(each) for each in (sums, edited_sums))
        moved = frozen.standardized(edited_sums) - frozen.standardized(sums)
        typical = self.misses(3 * jnp.tanh(moved / 3) @ self.patterns, offsets)["missed"]
        # A change must not be cheap at onsets, which are short but heard well.
        shares = jnp.dstack([word_features.frame_features(levels, audible).weights, audible])
        shares = (shares / (shares.sum(1, keepdims=True) + 1e-20)).mean(-1)
        anchors = gain[..., _SMOOTH.argmax(1)]
        bends, slopes = ((jnp.diff(anchors, order) ** 2).mean(-1) for order in (2, 1))
        # The teacher cannot tell inharmonic partials from others, so the config asks for them.
        asked = self.sidebands_per_offset * nn.relu(offsets @ self.is_inharmonic.astype(np.float32))
        sidebands, is_inharmonic = jnp.sqrt((depths[..., 1:] ** 2).sum(-1) + 1e-6), asked > 0
        pattern_shares = jnp.where(self.is_inharmonic, self.inharmonic_pattern_share, 1)
        unasked = self.unasked_sidebands_weight * (sidebands * ~is_inharmonic[:, None])
        curvature = (shares * (bends + self.slope_weight * slopes)).sum(1)
        terms = {
            **self.misses(after - before, offsets),
            "pattern": typical * pattern_shares[abs(offsets).argmax(1)],
            "change": gain_mixer.change_size(levels, gain),
            "curvature": gain_mixer.IN_TENS_OF_DB * curvature,
            "modulation": (shares * (depths[..., 0] + unasked)).sum(1),
            "sidebands": is_inharmonic * (shares * (sidebands - asked[:, None]) ** 2).sum(1),
            "envelope": _envelope_change(levels, edited, shares),
        }
        return terms, edited

    def _negative_elbo(self, params: Params, levels: Levels, sums: Array, key: jax.Array) -> Array:
        network = bind(self.network, params)
        levels, posterior = jax.tree.map(
            lambda values: values[:, ::_FRAMES_PER_RECONSTRUCTED],
            (levels, network.posterior(levels, sums)),
        )
        code = (values[..., self.network.words + FRESHNESS :] for values in posterior)
        errors = (network.decode(posterior.sample(key)) - levels) ** 2
        return errors.sum(-1).mean(1) + self.beta * losses.kl_loss(*code).mean((1, 2))

    @property
    def _of_frames(self) -> ELBO:
        network = FrameVAE(cast(VAE, self.network.vae), 0)
        return ELBO(network, self.beta, self.reconstruction_reduction)


def _envelope_change(levels: Levels, edited: Levels, shares: Array) -> Float[Array, " batch"]:
    """The change of the loudness contour, in tens of dB. Not squared, so most words leave it."""
    change = gain_mixer.loudness_change(levels, edited)[..., 0]
    change -= (shares * change).sum(-1, keepdims=True)
    return jnp.sqrt(gain_mixer.IN_TENS_OF_DB * (shares * change**2).sum(-1) + 1e-4)
