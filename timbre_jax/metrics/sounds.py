"""How far one sound, or one of its curves, is from another."""

import librosa
import numpy as np
from jaxtyping import Float

from timbre_jax.dsp import spectra

_FLOOR = 1e-8  # Of the first sound's strongest bin.


def log_spectral_distance(
    first: Float[np.ndarray, " samples"], second: Float[np.ndarray, " samples"], size: int = 2048
) -> float:
    """The RMS over bins of the difference in log10 power, averaged over frames."""
    pair = np.stack([first, second])
    power = spectra.magnitudes(pair, spectra.hann(size), size // 4, (size // 2, size // 2)) ** 2
    levels = np.log10(np.maximum(power, _FLOOR * power[0].max() + 1e-30))
    return float(np.sqrt(((levels[0] - levels[1]) ** 2).mean(-1)).mean())


def dtw_distance(first: Float[np.ndarray, " n"], second: Float[np.ndarray, " m"]) -> float:
    """The cost of the best time warping of two curves, each scaled to 0 to 1, over its length."""
    a, b = ((curve - curve.min()) / (np.ptp(curve) or 1) for curve in (first, second))
    totals, path = librosa.sequence.dtw(C=abs(a[:, None] - b))
    return float(totals[-1, -1] / len(path))
