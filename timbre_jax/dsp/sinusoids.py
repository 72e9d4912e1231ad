"""Morphing two sounds as sums of sinusoids (after McAulay and Quatieri 1986)."""

import numpy as np
import scipy.signal
from jaxtyping import Float

from timbre_jax.dsp import spectra

PARTIALS = 60
_WINDOW_SECONDS = 0.064


def _partials(audio: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies in cycles a sample, and the amplitudes, of each frame's strongest peaks."""
    window, hop = scipy.signal.get_window("blackmanharris", size), size // 4
    magnitude = spectra.magnitudes(audio, window, hop, (size // 2, size), 2 * size)
    level = np.log(magnitude[: 1 + -(-len(audio) // hop)] * 2 / window.sum() + 1e-12)
    before, centre, after = level[:, :-2], level[:, 1:-1], level[:, 2:]
    is_peak = (centre > before) & (centre >= after) & (centre > level.max(1, keepdims=True) - 7)
    offset = is_peak * 0.5 * (after - before) / np.maximum(2 * centre - before - after, 1e-9)
    amplitude = is_peak * np.exp(centre + 0.25 * (after - before) * offset)
    strongest = np.argsort(-amplitude, 1)[:, :PARTIALS]
    amplitude = np.take_along_axis(amplitude, strongest, 1)
    frequency = (strongest + 1 + np.take_along_axis(offset, strongest, 1)) / (2 * size)
    rising = np.argsort(np.where(amplitude > 0, frequency, np.inf), 1)
    return np.take_along_axis(frequency, rising, 1), np.take_along_axis(amplitude, rising, 1)


def sinusoidal_morph(
    start: Float[np.ndarray, " samples"],
    end: Float[np.ndarray, " samples"],
    positions: Float[np.ndarray, " steps"],
    sample_rate: int,
) -> Float[np.ndarray, "steps samples"]:
    """Pairs each frame's partials in order of frequency, and glides each pair's pitch and level.

    A partial without a partner keeps its frequency and fades.
    """
    size = 4 * round(_WINDOW_SECONDS * sample_rate / 4)
    (first, first_level), (last, last_level) = _partials(start, size), _partials(end, size)
    first, last = np.where(first_level > 0, first, last), np.where(last_level > 0, last, first)
    return np.stack(
        [
            _resynthesize(
                first ** (1 - t) * last**t, (1 - t) * first_level + t * last_level, size // 4
            )[: len(start)]
            for t in positions
        ]
    )


def _resynthesize(frequency: np.ndarray, amplitude: np.ndarray, hop: int) -> np.ndarray:
    """Overlaps steady grains, each continuing the phase of the nearest partial before it."""
    phase = np.zeros(frequency.shape, np.float32)
    for frame in range(1, len(frequency)):
        gaps = np.abs(frequency[frame, :, None] - frequency[frame - 1]) + (
            amplitude[frame - 1] == 0
        )
        nearest = gaps.argmin(1)
        advance = np.pi * hop * (frequency[frame] + frequency[frame - 1, nearest])
        phase[frame] = (phase[frame - 1, nearest] + advance) % (2 * np.pi)
    time = np.arange(-hop, hop, dtype=np.float32)
    waves = np.sin(phase[..., None] + (2 * np.pi * frequency).astype(np.float32)[..., None] * time)
    grains = (amplitude.astype(np.float32)[:, None] @ waves)[:, 0] * (1 - np.abs(time) / hop)
    return (grains[:-1, hop:] + grains[1:, :hop]).ravel()
