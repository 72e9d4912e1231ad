"""Spectral peaks that stand out from their surroundings."""

import numpy as np
import scipy.signal
from jaxtyping import Float

from timbre_jax.dsp.spectra import parabola_top


def find_peaks(
    spectra: Float[np.ndarray, "frames bins"], contrast: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns the frame, the interpolated bin and the height of each peak, in order.

    A peak is at least `contrast` high, and as much above the valleys at its sides.
    """
    # All frames go in one call, each between pits that let an edge bin count as a peak, and
    # behind a wall that stops the search for valleys.
    width = spectra.shape[1] + 3
    walled = np.empty((len(spectra), width))
    walled[:, 0], walled[:, 1], walled[:, -1] = np.inf, -np.inf, -np.inf
    walled[:, 2:-1] = spectra
    flat = walled.ravel()
    places, _ = scipy.signal.find_peaks(flat, height=(contrast, 1e300))
    before, centre, after = flat[places - 1], flat[places], flat[places + 1]
    # The models do not count the bin just before a peak as a valley.
    inner = places[np.isfinite(before)]
    flat[inner - 1] = np.minimum(flat[inner - 2], flat[inner]) - 1e-6 * contrast
    stands_out = scipy.signal.peak_prominences(flat, places)[0] >= contrast
    places, before, centre, after = (part[stands_out] for part in (places, before, centre, after))
    at_edge = np.isinf(before) | np.isinf(after)
    before, after = np.where(at_edge, 0, before), np.where(at_edge, 0, after)
    offset, height = parabola_top(before, centre, after, 1e-30)
    return places // width, places % width - 2 + offset, height
