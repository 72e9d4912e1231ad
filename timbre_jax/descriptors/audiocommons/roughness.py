"""Roughness: Vassilakis's beating between every pair of spectral peaks."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from timbre_jax.descriptors.audiocommons.peaks import find_peaks
from timbre_jax.descriptors.audiocommons.sound import RATE, Sound
from timbre_jax.dsp import spectra
from timbre_jax.dsp.frames import frame_count
from timbre_jax.dsp.kernels import map_kernel

_FRAME = 2204  # 50 ms
_HOP = 1102
_FFT = 4096
_LEAD = 512
_NEGLIGIBLE_SEPARATION = 1.8  # Plomp and Levelt's curve is at 1% of its top here.


def _magnitude(frames: Float[Array, "frames size"], bins: int) -> Array:
    step = _FRAME // frames.shape[-1]
    window = (step * np.hamming(_FRAME + 2)[1:-1:step]).astype(np.float32)
    return jnp.sqrt(spectra.power_spectrum(frames, window, _FFT // step)[:, :bins])


def roughness(sound: Sound) -> float:
    step, samples = sound.step, len(sound.audio) + _LEAD
    magnitude = map_kernel(
        _magnitude,
        sound.compact,
        _FRAME // step,
        _HOP // step,
        lead=_LEAD // step,
        count=frame_count(samples, _FRAME, _HOP),
        rows=16,
        turns=11,
        bins=sound.bins(_FFT),
    )
    contrast = max(0.01 * magnitude.max(), 1e-12)
    occupied = np.flatnonzero(magnitude.max(0) >= contrast / 4).max(initial=0) + 2
    frames, places, heights = find_peaks(magnitude[:, :occupied], contrast)
    total = _beating(frames, places * RATE / _FFT, heights * sound.gain)
    mean = total / max(samples // _HOP, 1)
    return 13.987796 * np.log10(mean) + 48.976066 if mean >= 0.01 else 0.0


def _beating(frames: np.ndarray, hertz: np.ndarray, heights: np.ndarray) -> float:
    """Sums over each peak and the higher ones of its frame that are near enough to beat."""
    hertz, heights = hertz.astype(np.float32), heights.astype(np.float32)
    scale = 0.24 / (0.0207 * hertz + 18.96)
    # Frames are set far apart on one axis, so that one search finds every peak's reach.
    axis = frames * 1e6 + hertz
    partners = np.searchsorted(axis, axis + _NEGLIGIBLE_SEPARATION / scale)
    partners -= np.arange(len(axis)) + 1
    total = 0.0
    for peaks in np.array_split(np.arange(len(axis)), 1 + partners.sum() // 2**15):
        counts = partners[peaks]
        lower = np.repeat(peaks, counts)
        upper = lower + 1 + np.arange(len(lower)) - np.repeat(np.cumsum(counts) - counts, counts)
        separation = scale[lower] * (hertz[upper] - hertz[lower])
        first, second = heights[lower], heights[upper]
        # The published model has the louder peak on top, where Vassilakis has the softer.
        fluctuation = 2 * np.maximum(first, second) / (first + second)
        weight = np.exp(0.1 * np.log(first * second) + 3.11 * np.log(fluctuation))
        total += 0.5 * float(weight @ (np.exp(-3.51 * separation) - np.exp(-5.75 * separation)))
    return total
