"""Hardness: from how wide, high, loud, percussive and fast each attack is."""

import jax.numpy as jnp
import numpy as np
import scipy.fft
from jaxtyping import Array, Float

from timbre_jax.descriptors.audiocommons import onsets, zwicker
from timbre_jax.descriptors.audiocommons.percussiveness import percussive_share
from timbre_jax.descriptors.audiocommons.sound import HOP, RATE, Sound
from timbre_jax.descriptors.spectral import first_bin_reaching
from timbre_jax.dsp import spectra
from timbre_jax.dsp.frames import excerpt
from timbre_jax.dsp.kernels import map_kernel

_FRAME = 4096  # Also the silence put before the sound, so that its first attack is seen.
_BANDWIDTH_HOP = 2048
_FINE_HOP = 384
_LONGEST_ATTACK_SECONDS = 0.1
_CENTROID_SAMPLES = int(0.125 * RATE)
_BANDWIDTH_FLOOR_DB = -75.0


def hardness(sound: Sound) -> float:
    starts, envelope, strength = onsets.find_events(sound, 0.1, margin=_FRAME, lead=_FRAME)
    starts = starts if len(starts) > 1 else np.zeros(1, int)
    audio = excerpt(sound.audio, -_FRAME, _FRAME + len(sound.audio))
    audio *= np.float32(sound.gain)
    strengths = np.array([part.max() for part in np.split(strength, starts // HOP)[1:]]) + 1e-3
    events = np.split(audio, starts)[1:]
    envelopes = np.split(envelope * np.float32(sound.gain), starts // onsets.STEP)[1:]
    attacks = [_attack(*event) for event in zip(events, envelopes, strict=True)]
    openings = [
        event[delay : delay + _CENTROID_SAMPLES]
        for event, (delay, _) in zip(events, attacks, strict=True)
    ]
    centroids = [_centroid(part) for part in openings if len(part) > 512 and part.any()]
    widths = _attack_bandwidths(audio, np.maximum(starts - _FRAME, 0))
    width = np.average(widths, weights=strengths * (widths > 0)) if widths.any() else 0
    middle = sound.specific_loudness @ zwicker.bark_window(70, 140)
    return (
        12.079782 * np.log10(width if width > 512 else RATE / 512)
        + 18.521004 * np.log10(max(float(np.mean(centroids or 0)), 200))
        + 14.139884 * np.log10(max(np.average(middle, weights=sound.block_rms), 0.01))
        + 5.567690 * np.log10(percussive_share(sound))
        + 3.934682 * np.log10(strengths.mean())
        - 4.326890 * np.mean([np.log10(seconds) for _, seconds in attacks])
        - 85.603522
    )


def _rise(curve: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the climb from the last low point to the peak passes each share, and at what level."""
    peak = int(curve.argmax())
    foot = peak - 1 - int(curve[:peak][::-1].argmin()) if peak else 0
    climb = np.maximum.accumulate(curve[foot : peak + 1])
    levels = climb[0] + shares * (climb[-1] - climb[0])
    return foot + np.searchsorted(climb, levels), levels


def _attack(audio: np.ndarray, envelope: np.ndarray) -> tuple[int, float]:
    """The first sample and the seconds of an event's attack, by the weakest-effort method."""
    steps, levels = _rise(envelope, np.linspace(0.1, 0.9, 9))
    # To the sample: the centroid that follows hears where its unwindowed excerpt is cut.
    samples = audio.take(onsets.STEP * steps[:, None] + np.arange(onsets.STEP), mode="clip")
    crossings = onsets.STEP * steps + np.argmax(np.abs(samples) >= levels[:, None], 1)
    efforts = np.diff(crossings)
    limit = 3 * efforts.mean()
    first = int(np.argmax(efforts <= limit))
    last = first + (int(np.argmax(efforts[first:] >= limit)) or len(efforts) - first - 1)
    if crossings[first] == crossings[last]:
        first, last = 0, -1
    seconds = (max(crossings[last] - crossings[first], 0) + 1) / RATE
    return crossings[first], min(seconds, _LONGEST_ATTACK_SECONDS)


def _centroid(audio: np.ndarray) -> float:
    size = spectra.next_power_of_two(len(audio))
    first = int(np.ceil(20 * size / RATE))
    magnitude = np.abs(scipy.fft.rfft(audio, size))[first:]
    return magnitude @ np.arange(first, size // 2 + 1) * (RATE / size) / (magnitude.sum() + 1e-30)


def _bandwidth(frames: Float[Array, "frames size"]) -> tuple[Array, Array]:
    """Hertz from the lowest 5% of the magnitude to the last bin over the floor; and the level."""
    power = spectra.power_spectrum(frames, np.full(1, (RATE * _FRAME) ** -0.5, np.float32))
    bins = np.arange(power.shape[-1], dtype=np.float32)
    magnitude = jnp.sqrt(power) * (bins > 0)
    top = jnp.max(bins * (magnitude >= 10 ** (_BANDWIDTH_FLOOR_DB / 20)), -1)
    width = jnp.maximum(top - first_bin_reaching(magnitude, 0.05), 0)
    return width * RATE / _FRAME, magnitude.sum(-1)


def _attack_bandwidths(audio: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Each event's widest bandwidth in its attack: found in coarse frames, measured in fine."""
    widths, levels = map_kernel(_bandwidth, audio, _FRAME, _BANDWIDTH_HOP, rows=8, turns=12)
    gate = levels.min() + 0.1 * np.ptp(levels)
    span = int(_LONGEST_ATTACK_SECONDS * RATE / _FINE_HOP) + 1
    firsts = np.minimum(starts // _BANDWIDTH_HOP, len(widths) - 1)
    widest = np.zeros(len(starts))
    for number, event in enumerate(np.split(widths * (levels > gate), firsts)[1:]):
        if not event.any():
            continue
        begin = int(_rise(event, np.array([0.2]))[0][0])
        # The published model takes all the rest of an event that rises in its second half.
        if (len(event) - 2 * begin) * _BANDWIDTH_HOP <= span * _FINE_HOP:
            widest[number] = event[begin:].max()
        offset = max((firsts[number] + begin) * _BANDWIDTH_HOP - _BANDWIDTH_HOP // 2, 0)
        count = min(span, max(1, (len(audio) - offset - _FRAME) // _FINE_HOP + 1))
        close, close_levels = map_kernel(
            _bandwidth, audio[offset:], _FRAME, _FINE_HOP, count=count, rows=4, turns=3
        )
        widest[number] = max(widest[number], np.max(close * (close_levels > gate)))
    return widest
