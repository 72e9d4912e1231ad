"""Distances between two waveforms."""

from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from timbre_jax.dsp import spectra, stft
from timbre_jax.dsp.convolution import strided_convolution

Waveforms = Float[Array, "*batch samples"]
# For each of `layer_00` on: `kernel` (3, in, out), `bias` and `importance`, both (out,).
DistanceWeights = Mapping[str, Mapping[str, Array]]

_WINDOW_SIZES = (128, 256, 512, 1024, 2048)


def multiscale_spectrogram_loss(
    first: Waveforms, second: Waveforms, sizes: Sequence[int] = _WINDOW_SIZES
) -> Float[Array, "*batch"]:
    """The mean absolute difference of magnitudes, summed over Hann windows with 75% overlap.

    Args:
        first: Waveforms.
        second: Others of the same shape.
        sizes: The windows' lengths, in samples.

    Returns:
        A value for each pair.
    """
    gaps = [abs(_magnitudes(first, n) - _magnitudes(second, n)).mean((-2, -1)) for n in sizes]
    return jnp.stack(gaps).sum(0)


def multiscale_hellinger_loss(
    first: Waveforms, second: Waveforms, sizes: Sequence[int] = _WINDOW_SIZES
) -> Float[Array, "*batch"]:
    """The mean squared difference of the magnitudes' square roots, summed over the same windows.

    An absolute difference is lowest at the median, which is silence for a partial that only some
    notes have. This one is lowest above silence, so a network can go on to learn when it sounds.

    Args:
        first: Waveforms.
        second: Others of the same shape.
        sizes: The windows' lengths, in samples.

    Returns:
        A value for each pair, in the units of the magnitudes.
    """
    gaps = [jnp.sqrt(_magnitudes(first, n)) - jnp.sqrt(_magnitudes(second, n)) for n in sizes]
    return jnp.stack([(gap**2).mean((-2, -1)) for gap in gaps]).sum(0)


def _magnitudes(audio: Array, size: int) -> Array:
    spectrum = stft.stft(audio, spectra.hann(size), size // 4)
    return jnp.sqrt(spectrum.real**2 + spectrum.imag**2 + 1e-14)


def deep_feature_distance(
    weights: DistanceWeights, first: Waveforms, second: Waveforms, dtype: DTypeLike = jnp.float32
) -> Float[Array, "*batch"]:
    """The learned distance of Manocha et al. (2020), as in Bitton et al., Eq. 8.

    As in the authors' network, each layer's term is a mean over channels too.

    Args:
        weights: For each of `layer_00` on, a `kernel`, a `bias` and an `importance`.
        first: Waveforms.
        second: Others of the same shape.
        dtype: What the layers compute in.

    Returns:
        A value for each pair.
    """
    pair = [audio.reshape(-1, audio.shape[-1], 1).astype(dtype) for audio in (first, second)]
    total = jnp.zeros(len(pair[0]))
    for number, (_, layer) in enumerate(sorted(weights.items()), 1):
        stride = 1 if number == len(weights) else 2
        kernel, bias = layer["kernel"], layer["bias"].astype(dtype)
        pair = [
            jax.nn.leaky_relu(strided_convolution(x, kernel, stride) + bias, 0.01) for x in pair
        ]
        total += abs((pair[0] - pair[1]) * layer["importance"]).mean((1, 2))
    return total.reshape(first.shape[:-1])
