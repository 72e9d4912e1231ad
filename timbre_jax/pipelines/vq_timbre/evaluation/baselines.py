"""The paper's spectrogram loss for reconstructions, between those of two filters on noise.

One fixed filter at each frame's level is what a network gets without learning any timbre. Each
frame's true magnitudes are about the best that filtered noise can do.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from timbre_jax import losses
from timbre_jax.dsp import spectra, stft

from ..signal import synthesis
from ..signal.analysis import Framing

Sound = Float[np.ndarray, " samples"]

_SEGMENT_HOPS = 64
_MOST_SEGMENTS = 150
# Each filter is scored at the best of these, since the loss prefers noise that is too quiet.
_FIXED_GAINS, _TRUE_GAINS = (0.18, 0.25, 0.35, 0.5, 0.7, 1.0), (0.85, 1.0, 1.2)


def spectrogram_losses(
    training: Sound, held_out: list[Sound], rebuilt: list[Sound], framing: Framing
) -> dict[str, float]:
    """`gap_closed` is 0 at the fixed filter's loss, and 1 at that of the true magnitudes."""
    shape, length = synthesis.mean_filter(training, framing), _SEGMENT_HOPS * framing.hop
    joined = np.stack([np.concatenate(held_out), np.concatenate(rebuilt)], dtype=np.float32)
    pairs = np.pad(joined, ((0, 0), (0, -joined.shape[1] % length)), "wrap").reshape(2, -1, length)
    count = pairs.shape[1]
    chosen = range(0, count, -(-count // _MOST_SEGMENTS))
    means = np.mean([_losses(framing, shape, *pairs[:, index], index) for index in chosen], 0)
    network, silence, *filters = means.tolist()
    # Where no two notes share a partial, the fixed filter's best gain is 0.
    fixed, true = min(silence, *filters[: len(_FIXED_GAINS)]), min(filters[len(_FIXED_GAINS) :])
    return {
        "network": network,
        "silence": silence,
        "fixed_filter": fixed,
        "true_magnitudes": true,
        "gap_closed": (fixed - network) / (fixed - true),
    }


@functools.partial(jax.jit, static_argnums=0)
def _losses(framing: Framing, shape: Array, audio: Array, rebuilt: Array, seed: int) -> Array:
    """Of `rebuilt`, of silence, and of each filter at each of its gains."""
    true = abs(stft.stft(audio, spectra.hann(framing.window), framing.hop))
    true /= synthesis.noise_magnitude(framing)
    fixed = shape * jnp.linalg.norm(true, axis=1, keepdims=True) / jnp.linalg.norm(shape)
    noise = synthesis.noise(jax.random.key(seed), 0, len(true), framing)
    filtered = jnp.stack([fixed, true]) * synthesis.frame_spectra(noise, framing)
    played = synthesis.overlap_add(filtered, framing)[:, stft.margin(framing.window, framing.hop) :]
    fixed, true = played[:, : len(audio)]
    scaled = [gain * fixed for gain in _FIXED_GAINS] + [gain * true for gain in _TRUE_GAINS]
    candidates = jnp.stack([rebuilt, jnp.zeros_like(audio), *scaled])
    return losses.multiscale_spectrogram_loss(audio, candidates)
