"""The two descriptors of a sound itself, rather than of its representation."""

import numpy as np
import scipy.fft
import scipy.signal
from jaxtyping import Float

from timbre_jax.dsp import gains, spectra

LEAD_HOPS = 3
_ENVELOPE_HOP_SECONDS = 0.003


def centroid_hz(audio: Float[np.ndarray, " samples"], sample_rate: int) -> float:
    """Eq. 3, on the magnitudes summed over time."""
    size = spectra.next_power_of_two(0.04 * sample_rate)
    magnitude = spectra.magnitudes(audio, spectra.hann(size), size // 2, (size, size)).sum(0)
    return float(magnitude @ np.fft.rfftfreq(size, 1 / sample_rate) / (magnitude.sum() + 1e-30))


def envelope(audio: np.ndarray, sample_rate: int, pitch_hz: float) -> tuple[np.ndarray, int]:
    """The RMS without any rumble under the note, after some hops of silence; and the hop."""
    above = scipy.signal.butter(2, pitch_hz / 2, "high", fs=sample_rate, output="sos")
    hop = round(max(_ENVELOPE_HOP_SECONDS, 0.4 / pitch_hz) * sample_rate)
    padded = np.pad(scipy.signal.sosfilt(above, audio), (LEAD_HOPS * hop, 0))
    return gains.envelope(padded, hop), hop


def attack_seconds(
    audio: Float[np.ndarray, " samples"], sample_rate: int, pitch_hz: float
) -> float:
    """From 10% to 90% of the envelope's peak."""
    levels, hop = envelope(audio, sample_rate, pitch_hz)
    times = []
    for level in np.array([0.1, 0.9]) * levels.max():
        after = max(int(np.argmax(levels >= level)), 1)
        times.append(np.interp(level, levels[after - 1 : after + 1], [after - 1, after]))
    return float(max(times[1] - times[0], 0.1) * hop / sample_rate)
