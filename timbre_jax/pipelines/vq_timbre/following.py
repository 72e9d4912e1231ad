"""Following the curve of a descriptor: reading it, choosing codes, and telling of misses."""

import numpy as np
import scipy.ndimage

from timbre_jax import descriptors
from timbre_jax.descriptors import catalog
from timbre_jax.dsp import melody, pauses, pitch
from timbre_jax.errors import InputError, warn

from .signal.analysis import Framing

MAPPED_SECONDS = 0.32  # Of each code, when it is mapped to a descriptor.
_SLACK = 0.02  # Of a descriptor's range. A new code in every frame would flutter.
_WARNED_MISS = 0.2
_CLEARANCE_DB = 10.0  # Nearer to the background than this, a frame describes the background.
_LEAST_CONFIDENCE = 0.5


def steadiest_codes(
    wanted: np.ndarray, known: np.ndarray, wavering: np.ndarray, codebook: np.ndarray
) -> np.ndarray:
    """Of the codes about as near to each value as the nearest, the one most like the last."""
    slack = _SLACK * np.ptp(np.nanpercentile(known, (5, 95)))
    indices, last = [], codebook.mean(0)
    for value in wanted:
        gaps = np.hypot(known - value, wavering)
        near = np.flatnonzero(gaps <= np.nanmin(gaps) + slack)
        indices.append(near[((codebook[near] - last) ** 2).sum(1).argmin()])
        last = codebook[indices[-1]]
    return np.array(indices)


def curve_to_follow(audio: np.ndarray, sample_rate: int, name: str) -> tuple[np.ndarray, ...]:
    """The times and values of a sound's frames, less those in pauses and any f0 that is unclear."""
    seconds, values = descriptors.curves(audio, sample_rate, name)[name]
    size = pitch.frame_sizes(sample_rate)[0]  # No descriptor has longer frames.
    starts = (seconds * sample_rate).astype(int) - size // 2
    in_pause = pauses.find(audio, sample_rate, _CLEARANCE_DB).share(starts, size)
    is_known = (in_pause == in_pause.min()) & audio.any()
    if name == "f0" and is_known.any():
        (curve,) = descriptors.curves(audio, sample_rate, "pitch_confidence").values()
        confidence = curve.values * is_known
        is_pitched = confidence[is_known] > _LEAST_CONFIDENCE
        melody.warn_if_unpitched(is_pitched, "the curve joins the clearest frames")
        is_known = confidence > min(_LEAST_CONFIDENCE, 0.75 * confidence.max())
    return seconds[is_known], values[is_known]


def frame_descriptor(name: str) -> str:
    """The catalog's name for a frame descriptor, which may be given by the paper's."""
    aliases = {"centroid": "spectral_centroid", "bandwidth": "spectral_spread"}
    found = catalog.select(aliases.get(name.strip().lower(), name), catalog.CURVE_UNITS)
    if len(found) > 1:
        raise InputError(f"{name!r} names several descriptors; pick one, such as {found[0]}")
    return found[0]


def warn_if_beyond(name: str, wanted: np.ndarray, known: np.ndarray) -> bool:
    low, high = np.nanmin(known), np.nanmax(known)
    if is_beyond := bool(np.mean((wanted < low) | (wanted > high)) > 0.05):
        warn(f"this model's {name} reaches only from {low:.4g} to {high:.4g}")
    return is_beyond


def warn_if_missed(
    name: str, wanted: np.ndarray, known: np.ndarray, played: np.ndarray, framing: Framing
) -> None:
    """Within their range, the codes may still leave gaps."""
    rate, hop = framing.sample_rate, framing.hop
    times = (np.arange(len(wanted)) + 0.5) * hop / rate
    reached = np.interp(times, *descriptors.curves(played, rate, name)[name])
    # One code's own value wavers from frame to frame.
    width = round(MAPPED_SECONDS * rate / hop)
    wanted, reached = scipy.ndimage.uniform_filter1d([wanted, reached], width)
    scale = wanted if np.nanmin(known) > 0 else np.nanmax(known) - np.nanmin(known)
    if (is_far := abs(reached - wanted) > _WARNED_MISS * scale).mean() > 0.25:
        worst = abs(reached - wanted).argmax()
        warn(
            f"the {name} misses the curve for {is_far.mean():.0%} of the time: "
            f"it is {reached[worst]:.4g} where {wanted[worst]:.4g} was asked"
        )
