"""The objective of section 4.2, and the default size's training of its two knobs."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array
from ml_collections import ConfigDict

from timbre_jax import losses
from timbre_jax.dsp import spectra
from timbre_jax.metrics.images import ssim
from timbre_jax.pipelines.descriptor_vae import representation
from timbre_jax.pipelines.descriptor_vae.model import NoteVAE
from timbre_jax.pipelines.descriptor_vae.representation import WIDTH, Notes
from timbre_jax.training.plan import Batch, Metrics, Params

_SWELLS = 3
_TILT_DB = 9.0  # For each octave, at most.
_ATTACK_SECONDS = (0.008, 0.8)


@dataclasses.dataclass(frozen=True)
class Objective:
    network: NoteVAE
    weights: ConfigDict

    def loss(self, params: Params, batch: Batch, key: jax.Array, _: Array) -> tuple[Array, Metrics]:
        weights, keys = self.weights, jax.random.split(key, 3)
        notes = batch["notes"]
        if weights.augmentation:
            notes = _varied(notes, keys[0], weights.augmentation)
        mean, log_variance = self.network.run("encode", params, notes)
        latents = mean + jnp.exp(log_variance / 2) * jax.random.normal(keys[1], mean.shape)
        logits = self.network.run("logits", params, latents)
        terms = {"kl": losses.kl_loss(mean, log_variance).sum(-1), **self._errors(logits, notes)}
        total = terms["cross_entropy"] + weights.beta * terms["kl"]
        total += weights.structure * (1 - terms["ssim"])
        if weights.descriptors != "none":
            is_tied = weights.descriptors == "latent"
            found = mean[:, :2] if is_tied else representation.coordinates(jax.nn.sigmoid(logits))
            terms["descriptors"] = abs(found - representation.coordinates(notes)).mean(-1)
            total += weights.descriptor_weight * terms["descriptors"]
        if weights.knobs and weights.descriptors == "latent":
            # The other dimensions would otherwise carry both descriptors too, and overrule these.
            turned = _turned(notes, keys[2])
            moved = latents.at[:, :2].add(representation.coordinates(turned) - mean[:, :2])
            logits = self.network.run("logits", params, moved)
            terms["knobs"] = _cross_entropy(logits, turned)
            total += weights.knobs * terms["knobs"]
        return total.mean(), {name: term.mean() for name, term in terms.items()}

    def score(self, params: Params, batch: Batch) -> Metrics:
        mean = self.network.run("encode", params, batch["notes"])[0]
        return self._errors(self.network.run("logits", params, mean), batch["notes"])

    @staticmethod
    def _errors(logits: Notes, notes: Notes) -> Metrics:
        decoded = jax.nn.sigmoid(logits)
        return {
            "cross_entropy": _cross_entropy(logits, notes),
            "mse": ((decoded - notes) ** 2).mean((1, 2)),
            "ssim": ssim(decoded, notes),
        }


def _cross_entropy(logits: Notes, notes: Notes) -> Array:
    """Less the targets' own entropy, a constant that would hide the progress."""
    floor = jax.scipy.special.entr(notes) + jax.scipy.special.entr(1 - notes)
    return (optax.sigmoid_binary_cross_entropy(logits, notes) - floor).sum((1, 2))


def _varied(notes: Notes, key: jax.Array, amount: float) -> Notes:
    """Other plausible notes: each is stretched, retuned, recoloured and swelled a little."""
    count, frames = notes.shape[:2]
    draws = amount * jax.random.normal(key, (count, WIDTH + _SWELLS + 1))
    places = jnp.minimum(np.arange(frames) * jnp.exp(0.22 * draws[:, -1:]), frames - 1)
    notes = jnp.maximum(1 - abs(places[..., None] - np.arange(frames)), 0) @ notes
    swells = (
        draws[:, WIDTH:-1]
        @ spectra.cosine_basis(frames, _SWELLS + 1).T[1:]
        * float(np.sqrt(frames))
    )
    gains = 10 ** ((3.5 * draws[:, None, 1:WIDTH] + 0.8 * swells[..., None]) / 20)
    pitch = representation.f0_hz(notes) * 2 ** (draws[:, :1] / 8)
    return representation.scaled(pitch, representation.amplitudes(notes) * gains)


def _turned(notes: Notes, key: jax.Array) -> Notes:
    tilt, attack, choice = jax.random.uniform(key, (3, len(notes)))
    seconds = _ATTACK_SECONDS[0] * (_ATTACK_SECONDS[1] / _ATTACK_SECONDS[0]) ** attack
    notes = representation.tilted(notes, _TILT_DB * (2 * tilt - 1) * (choice > 0.3))
    return jnp.where(
        (choice < 0.7)[:, None, None], representation.with_attack(notes, seconds), notes
    )
