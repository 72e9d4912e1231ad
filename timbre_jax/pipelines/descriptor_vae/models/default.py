"""Our design: dense networks, and an objective that makes the two tied dimensions act as knobs."""

import dataclasses

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array

from timbre_jax.dsp import spectra
from timbre_jax.engine.plan import Batch, Metrics, Outputs, Params
from timbre_jax.layers.vae import Posterior
from timbre_jax.layers.variables import bind

from ..signal import representation
from ..signal.representation import WIDTH, Notes
from . import objective
from .note_vae import Latents, dense_layers

_SWELLS = 3
_TILT_DB = 9.0  # For each octave, at most.
_ATTACK_SECONDS = (0.008, 0.8)


class Encoder(nn.Module):
    latent_size: int = 14
    hidden_widths: tuple[int, ...] = (256, 256)
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, notes: Notes) -> Posterior:
        centred = (2 * notes - 1).reshape(len(notes), -1)
        hidden = dense_layers("encoder", centred, self.hidden_widths, self.dtype)
        outputs = nn.Dense(2 * self.latent_size, dtype=jnp.float32, name="posterior")(hidden)
        return Posterior.from_halves(outputs)


class Decoder(nn.Module):
    frames: int = 128
    hidden_widths: tuple[int, ...] = (256, 256)
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, latents: Latents) -> Notes:
        hidden = dense_layers("decoder", latents, self.hidden_widths[::-1], self.dtype)
        # Rounded outputs would decide which frame is the loudest so far, and so steer the rise.
        outputs = nn.Dense(self.frames * WIDTH, dtype=jnp.float32, name="spread")(hidden)
        return outputs.reshape(len(latents), self.frames, WIDTH)


@dataclasses.dataclass(frozen=True)
class Objective(objective.Objective):
    """The paper's, on augmented notes, with terms for the SSIM and for latent traversals."""

    ssim_weight: float
    traversal_weight: float
    rise_weight: float
    augmentation: float

    @property
    def weights(self) -> dict[str, float]:
        own = {
            "dissimilarity": self.ssim_weight,
            "traversal": self.traversal_weight,
            "rise": self.rise_weight,
        }
        return super().weights | own

    def terms(self, params: Params, batch: Batch, key: jax.Array) -> tuple[Metrics, Outputs]:
        notes, keys = batch["notes"], jax.random.split(key, 3)
        if self.augmentation:
            notes = augmented(notes, keys[0], self.augmentation)
        metrics, outputs = super().terms(params, {"notes": notes}, key)
        metrics["dissimilarity"] = 1 - metrics["ssim"]
        if self.traversal_weight and self.descriptors == "latent":
            # The other dimensions would otherwise carry both descriptors too, and overrule these.
            targets, has_new_attack = _with_other_descriptors(notes, keys[2])
            shift = representation.coordinates(targets) - outputs["mean"][:, :2]
            logits = bind(self.network, params).logits(outputs["latent"].at[:, :2].add(shift))
            metrics["traversal"] = objective.cross_entropy(logits, targets).mean()
            if self.rise_weight:
                errors = _rise_error(nn.sigmoid(logits), targets)
                metrics["rise"] = (errors * has_new_attack).mean()
        return metrics, outputs


def augmented(notes: Notes, key: jax.Array, amount: float) -> Notes:
    """Other plausible notes: each is stretched, retuned, recoloured and swelled a little."""
    count, frames = notes.shape[:2]
    draws = amount * jax.random.normal(key, (count, WIDTH + _SWELLS + 1))
    places = jnp.minimum(np.arange(frames) * jnp.exp(0.22 * draws[:, -1:]), frames - 1)
    notes = jnp.maximum(1 - abs(places[..., None] - np.arange(frames)), 0) @ notes
    cosines = spectra.cosine_basis(frames, _SWELLS + 1).T[1:]
    swells = draws[:, WIDTH:-1] @ cosines * float(np.sqrt(frames))
    gains = 10 ** ((3.5 * draws[:, None, 1:WIDTH] + 0.8 * swells[..., None]) / 20)
    pitch = representation.f0_hz(notes) * 2 ** (draws[:, :1] / 8)
    return representation.scaled(pitch, representation.amplitudes(notes) * gains)


def _rise_error(decoded: Notes, targets: Notes) -> Array:
    """The area between two rises, over the attack's length. In decibels it would hardly show."""
    ours, wanted = representation.rise(decoded), representation.rise(targets)
    return abs(ours - wanted).sum(-1) / ((1 - wanted).sum(-1) + 3)


def _with_other_descriptors(notes: Notes, key: jax.Array) -> tuple[Notes, Array]:
    """The notes with a random tilt, a random attack, or both; and which have a new attack."""
    tilt, attack, choice = jax.random.uniform(key, (3, len(notes)))
    seconds = _ATTACK_SECONDS[0] * (_ATTACK_SECONDS[1] / _ATTACK_SECONDS[0]) ** attack
    notes = representation.tilted(notes, _TILT_DB * (2 * tilt - 1) * (choice > 0.3))
    is_new = choice < 0.7
    attacked = representation.with_attack(notes, seconds)
    return jnp.where(is_new[:, None, None], attacked, notes), is_new
