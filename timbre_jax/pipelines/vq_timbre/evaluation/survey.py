"""What a model's recordings hold, what is wrong with them, and what to record more of."""

import dataclasses
from typing import Any

import librosa
import numpy as np
import scipy.signal

from timbre_jax.data import features
from timbre_jax.dsp import gains, melody, units

from ..data import datasets
from . import probes

_MOST_SECONDS = 400  # Of a larger set, so many are measured, from all over it.
_HOP = 512
_MAINS_HZ = (50, 60, 100, 120)
_HUM_PEAK_DB = 10  # Over the spectrum around it.
_HISS_HZ = (3000, 7500)
_WARNED_FROM_DB = {"rumble": -20, "hum": -55, "hiss": -40}
_CURES = {
    "rumble": "Use a shock mount, or the microphone's low cut.",
    "hum": "Move the microphone and its cable away from mains wiring.",
    "hiss": "The model plays it as part of each note, so record closer or with more level.",
}
_ENOUGH_SECONDS, _ENOUGH_FOR_A_NOTE = 120, 1.0
_ENOUGH_SEMITONES, _ENOUGH_LEVELS_DB = 18, 15


def measure(part: features.Joined, source: datasets.Settings) -> dict[str, Any]:
    rate = source.framing.sample_rate
    seconds = len(part) * source.framing.hop / rate
    spread = datasets.segments(part, dataclasses.replace(source, segment_seconds=1), _MOST_SECONDS)
    stretches = spread.gather(np.arange(spread.count))["audio"]
    return {"seconds": seconds, **_playing(stretches.ravel(), rate, seconds)} | {
        "background_db": background_db(stretches, rate)
    }


def _playing(audio: np.ndarray, rate: int, seconds: float) -> dict[str, Any]:
    tune = melody.follow(audio, rate, _HOP)
    if not (is_pitched := tune.voicing > 0.9).any():
        return {"pitched_seconds": 0.0}
    notes = np.rint(units.hz_to_midi(tune.f0_hz[is_pitched])).astype(int)
    low, high = np.percentile(notes, (1, 99), method="nearest")
    lengths = np.bincount(notes) * seconds / len(is_pitched)
    levels = 20 * np.log10(gains.envelope(gains.heard(audio, rate), _HOP)[is_pitched] + 1e-9)
    return {
        "pitched_seconds": float(lengths.sum()),
        "notes": [int(low), int(high)],
        "rare_notes": [n for n in range(low, high + 1) if lengths[n] < _ENOUGH_FOR_A_NOTE],
        "levels_db": np.percentile(levels, (5, 95)).tolist(),
    }


def background_db(stretches: np.ndarray, rate: int) -> dict[str, float]:
    """The power of each fault, over that of the sound. Each row holds about a second."""
    hertz, density = scipy.signal.periodogram(stretches, rate, "hann")
    power = density.mean(0) * hertz[1]
    usual = np.median(density, 0) * hertz[1]  # A note comes and goes, but hum stays.
    hum = 0.0
    for distance in abs(hertz - np.array(_MAINS_HZ)[:, None]):
        peak, around = usual[distance < 1.5], np.median(usual[distance < 10])
        hum += peak.sum() * (peak.max() > around * 10 ** (_HUM_PEAK_DB / 10))
    bins, _, frames = scipy.signal.spectrogram(stretches.ravel(), rate, "hann", rate // 20)
    between_partials = np.median(frames[(bins > _HISS_HZ[0]) & (bins < _HISS_HZ[1])], 0)
    # Breath and bow noise fall in soft playing, and hiss does not. A median is ln 2 of the mean.
    hiss = np.percentile(between_partials, 10) / np.log(2) * rate / 2
    faults = {"rumble": power[hertz < probes.INFRASOUND_HZ].sum(), "hum": hum, "hiss": hiss}
    heard = power[hertz >= gains.HEARD_FROM_HZ].sum() + 1e-30
    return {name: float(10 * np.log10(own / heard + 1e-12)) for name, own in faults.items()}


def summary(found: dict[str, Any]) -> str:
    usable = f"Training sound: {found['seconds']:.0f} s without pauses"
    if not found["pitched_seconds"]:
        return f"{usable}, none of it with a clear pitch."
    (low, high), (soft, loud) = _names(found["notes"]), found["levels_db"]
    pitched = f"{found['pitched_seconds']:.0f} s have a clear pitch, from {low} to {high}"
    return f"{usable}, of which {pitched}, at {soft:.0f} to {loud:.0f} dBFS."


def faults(found: dict[str, Any]) -> list[str]:
    return [
        f"The recordings have {name}, at {level:.0f} dB relative to the playing. {_CURES[name]}"
        for name, level in found["background_db"].items()
        if level > _WARNED_FROM_DB[name]
    ]


def advice(found: dict[str, Any]) -> list[str]:
    if not found["pitched_seconds"]:
        return ["Record one note at a time, without other instruments."]
    (low, high), (soft, loud) = found["notes"], found["levels_db"]
    wanted = {
        f"Record more: aim for {_ENOUGH_SECONDS} s of notes with a clear pitch.": (
            found["pitched_seconds"] < _ENOUGH_SECONDS
        ),
        "Record lower notes than {} and higher ones than {}.".format(*_names(found["notes"])): (
            high - low < _ENOUGH_SEMITONES
        ),
        f"Record more of these notes: {', '.join(_names(found['rare_notes']))}.": (
            found["rare_notes"]
        ),
        "Record softer and louder playing, at one microphone level, for a wider range of colour.": (
            loud - soft < _ENOUGH_LEVELS_DB
        ),
    }
    return [line for line, applies in wanted.items() if applies]


def _names(notes: list[int]) -> list[str]:
    return [librosa.midi_to_note(note, unicode=False) for note in notes]
