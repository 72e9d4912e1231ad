"""Sinusoids plus noise: the representation back into sound."""

import numpy as np
import scipy.signal
from jaxtyping import Float

from . import representation
from .representation import HARMONICS, HOP, NYQUIST, SAMPLE_RATE

# The representation does not say whether a band holds harmonics or noise. Mostly it is the first.
NOISE_SHARE = 0.08


def synthesize(
    note: Float[np.ndarray, "frames 12"], f0_hz: Float[np.ndarray, " frames"], seed: int = 0
) -> Float[np.ndarray, " samples"]:
    """Plays a note at 16 kHz. In its loudest frame the amplitudes' squares sum to 1."""
    amplitudes = np.asarray(representation.amplitudes(note))  # type: ignore[arg-type]
    rng, places = np.random.default_rng(seed), (np.arange(len(note) * HOP) + 0.5) / HOP - 0.5

    def per_sample(values: np.ndarray) -> np.ndarray:
        return np.interp(places, np.arange(len(values)), values)

    pitch = per_sample(f0_hz)
    phase, output = 2 * np.pi * np.cumsum(pitch) / SAMPLE_RATE, np.zeros(len(places))

    def harmonics(numbers: np.ndarray) -> np.ndarray:
        waves = np.sin(np.outer(numbers, phase) + rng.uniform(0, 2 * np.pi, (len(numbers), 1)))
        return (waves * np.clip((NYQUIST - np.outer(numbers, pitch)) / 100, 0, 1)).sum(0)

    usual_hz = np.median(f0_hz)
    edges = representation.edges_hz(np.asarray(usual_hz))
    for column, (low, high) in enumerate(zip(edges[:-1], edges[1:], strict=True)):
        if column < HARMONICS:
            source = harmonics(np.array([column + 1]))
        elif high - low < 20:
            continue
        else:
            numbers = np.arange(np.ceil(low / usual_hz), high / usual_hz)
            passed_hz = low, min(high, NYQUIST - 1)
            band = scipy.signal.butter(4, passed_hz, "band", fs=SAMPLE_RATE, output="sos")
            noise = scipy.signal.sosfilt(band, rng.normal(size=len(places)))
            share = NOISE_SHARE if len(numbers) else 1
            source = noise * np.sqrt(share / 2) / noise.std()
            source += harmonics(numbers) * np.sqrt((1 - share) / max(len(numbers), 1))
        output += per_sample(amplitudes[:, column]) * source
    fade = np.minimum(np.minimum(places + 0.5, (places[-1] - places) / 4), 1)
    return (output * fade).astype(np.float32)
