"""Changing the sample rate."""

import numpy as np
import soxr
from jaxtyping import Float


def resample(audio: Float[np.ndarray, " samples"], rate: int, new_rate: int) -> np.ndarray:
    """Returns `ceil(samples * new_rate / rate)` samples."""
    if rate == new_rate:
        return audio
    length = -(-len(audio) * new_rate // rate)
    converted = soxr.resample(audio, rate, new_rate)[:length]
    return np.pad(converted, (0, length - len(converted)))
