"""The last step of a reshape: a broadband gain that makes the envelope exactly what is meant.

Fourteen numbers hold only the outline of an envelope, and a ripple that they miss can move the
moment at which it reaches 90% by half a second.
"""

import numpy as np
import scipy.signal
from jaxtyping import Float

from . import measuring

_START_LEVEL = 0.05
_LONGEST_SHARE = 0.8  # Of the note, for its rise.
_MOST_GAIN = 30.0


def with_attack(envelope: Float[np.ndarray, " hops"], hops: float) -> np.ndarray:
    """A straight rise of `hops` from 10% to 90%, then the envelope's own dips and end."""
    peak = envelope.max()
    # Breath and key noise may pass 10% before the note, and must not become its attack.
    is_quiet = envelope[: np.argmax(envelope >= 0.4 * peak)] < 0.12 * peak
    start = np.flatnonzero(is_quiet)[-1] if is_quiet.any() else 0
    end = np.flatnonzero(envelope >= _START_LEVEL * peak)[-1]
    rise = min(hops / 0.8, _LONGEST_SHARE * max(end - start, 1))
    ramp = _START_LEVEL + (np.arange(len(envelope)) - start) / rise
    top = min(int(np.searchsorted(ramp, 1)), len(envelope) - 1)
    lead_in_peak = envelope[:start].max(initial=0.12 * peak)
    before = envelope[:start] * (0.5 * _START_LEVEL * peak / lead_in_peak)
    rest = envelope[top:] / np.maximum.accumulate(envelope[top:] + 1e-20)
    return np.concatenate([before, peak * ramp[start:top], peak * rest])


def trimmed(
    channels: Float[np.ndarray, "channels samples"],
    mono: np.ndarray,
    wanted: np.ndarray,
    rate: int,
    pitch_hz: float,
) -> np.ndarray:
    """Scales `channels`, whose mix is `mono`, to the envelope `wanted`."""
    envelope, hop = measuring.envelope(mono, rate, pitch_hz)
    floor = 1e-3 * wanted.max()
    envelope *= np.linalg.norm(wanted) / np.linalg.norm(envelope)
    gain = np.minimum((wanted + floor) / (envelope + floor), _MOST_GAIN)
    places = (np.arange(len(mono)) + 0.5) / hop - 0.5 + measuring.LEAD_HOPS
    gain = np.interp(places, np.arange(len(gain)), gain)
    under = scipy.signal.butter(4, pitch_hz / 2, fs=rate, output="sos")
    rumble = scipy.signal.sosfiltfilt(under, channels, padtype=None)  # It is cut, but never raised.
    return (channels * gain - rumble * np.maximum(gain - 1, 0)).astype(np.float32)
