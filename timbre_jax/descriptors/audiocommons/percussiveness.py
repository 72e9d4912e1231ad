"""The percussive share of a sound, by median filtering its spectrogram (Fitzgerald 2010)."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from timbre_jax.descriptors.audiocommons.sound import FRAME, HOP, Sound
from timbre_jax.dsp import spectra
from timbre_jax.dsp.kernels import ON_ONE_THREAD

_REACH = 15  # Medians take 31 frames or bins.
_STRIDE = 4  # A median moves slowly, so one stands for this many neighbours.
_BLOCK = 120
_ROWS = 24  # Resynthesized at once, so that they stay in cache.
_OVERLAP = FRAME // HOP


def _median(values: list[Array]) -> Array:
    """The elementwise median by Batcher's sorting network, far faster on CPUs than `sort`."""
    values, count = list(values), len(values)
    merged = 1
    while merged < count:
        gap = merged
        while gap:
            for start in range(gap % merged, count - gap, 2 * gap):
                for low in range(start, min(start + gap, count - gap)):
                    high = low + gap
                    if low // (2 * merged) == high // (2 * merged):
                        pair = values[low], values[high]
                        values[low], values[high] = jnp.minimum(*pair), jnp.maximum(*pair)
            gap //= 2
        merged *= 2
    return values[count // 2]


def _running_median(power: Float[Array, "rows columns"]) -> Array:
    """The median of 31 rows around every fourth row that lies `_REACH` or more from the edges."""
    rows, columns = len(power) - 2 * _REACH, power.shape[1]
    padded = jnp.pad(power[_STRIDE // 2 :], ((0, 2 * _STRIDE), (0, 0)), "edge")
    # Positive floats order like their bits, and integers compare without checks for NaN.
    bits = jax.lax.bitcast_convert_type(padded[: len(padded) // _STRIDE * _STRIDE], "int32")
    # The network vectorizes only over plain slices, so the strided rows are laid out first.
    phases = bits.reshape(-1, _STRIDE, columns).transpose(1, 0, 2).reshape(_STRIDE, -1)
    length = -(-rows // _STRIDE) * columns
    shifted = [
        phases[shift % _STRIDE, shift // _STRIDE * columns :][:length]
        for shift in range(2 * _REACH + 1)
    ]
    return jax.lax.bitcast_convert_type(_median(shifted), "float32").reshape(-1, columns)


# Compiled apart from its user: fused into it, the network would run once for every output.
@functools.partial(jax.jit, compiler_options=ON_ONE_THREAD)
def _medians(spectrum: Complex[Array, "frames bins"]) -> tuple[Array, Array]:
    """Medians along time and along frequency, for frames with a border of `_REACH`."""
    power = spectrum.real**2 + spectrum.imag**2
    across = jnp.pad(power[_REACH:-_REACH].T, ((_REACH, _REACH), (0, 0)), "symmetric")
    return _running_median(power), _running_median(across)


@functools.partial(jax.jit, static_argnames="size", compiler_options=ON_ONE_THREAD)
def _percussive_part(spectrum: Array, steady: Array, broad: Array, size: int) -> Array:
    """Masks and resynthesizes frames, as one row of samples for each hop."""
    steady = jnp.repeat(steady, _STRIDE, 0)[: spectrum.shape[0]]
    broad = jnp.repeat(broad.T, _STRIDE, 1)[:, : spectrum.shape[1]]
    masked = spectrum * (broad / (steady + broad + 1e-30))
    frames = jax.lax.map(lambda row: jnp.fft.irfft(row, size), masked, batch_size=_ROWS)
    hops = (frames * spectra.hann(size) * (size / FRAME / 1.5)).reshape(len(frames), _OVERLAP, -1)
    shifted = [jnp.pad(hops[:, k], ((k, _OVERLAP - 1 - k), (0, 0))) for k in range(_OVERLAP)]
    return functools.reduce(jnp.add, shifted)


def percussive_share(sound: Sound) -> float:
    """The percussive part's RMS level over the sum of both parts' levels."""
    count, size = len(sound.spectrum), FRAME // sound.step
    rows = np.pad(np.arange(count), (_REACH, _REACH + -count % _BLOCK), "symmetric")
    hops = np.zeros((len(rows), size // _OVERLAP), np.float32)
    for first in range(0, count, _BLOCK):
        block = sound.spectrum[rows[first : first + _BLOCK + 2 * _REACH]]
        part = np.asarray(_percussive_part(block[_REACH:-_REACH], *_medians(block), size))
        hops[first : first + len(part)] += part
    # The last hops lack the frames that would overlap them.
    percussive = hops[_OVERLAP // 2 : count]
    if not len(percussive):
        return 1.0
    whole = sound.compact[: percussive.size].reshape(percussive.shape)

    def level(part: np.ndarray) -> float:
        return float(np.sqrt(np.convolve(np.einsum("ij,ij->i", part, part), [1, 1])).sum())

    return max(level(percussive) / (level(percussive) + level(whole - percussive) + 1e-30), 1e-6)
