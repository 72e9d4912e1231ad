"""One sound's frame curves and their statistics, each computed only when asked for."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from timbre_jax.descriptors import (
    catalog,
    cepstral,
    framewise,
    harmonic,
    perturbation,
    spectral,
    temporal,
)
from timbre_jax.dsp import disk_arrays, pauses, pitch
from timbre_jax.dsp.resampling import resample

SILENT_RANGE = 1e-9
# Frames this far under the loudest hold only noise, and stay out of the statistics of shape.
GATE = 10 ** (-60 / 10)
ENERGIES = ("rms_envelope", "frame_energy", "harmonic_energy", "noise_energy")


class _Frames(NamedTuple):
    seconds: np.ndarray
    curves: dict[str, np.ndarray]
    is_sound: np.ndarray
    is_audible: np.ndarray


def _survey(audio: disk_arrays.Samples) -> tuple[int, int, float]:
    """The length without zeros at the end, the place of the peak, and the sum."""
    first, length, loudest, peak, total = 0, len(audio), 0, 0.0, 0.0
    for piece in disk_arrays.pieces(audio):
        place = int(np.argmax(np.abs(piece)))
        if piece[place]:
            length = first + len(piece) - int(np.argmax(piece[::-1] != 0))
        if abs(piece[place]) > peak:
            loudest, peak = first + place, abs(piece[place])
        first, total = first + len(piece), total + piece.sum(dtype=np.float64)
    return length, loudest, total


def sounding_frames(
    found: pauses.Pauses, count: int, sizes: tuple[int, ...], sample_rate: int
) -> Any:
    """Which frames hold more than a pause. `sizes` count samples at the rate of analysis."""
    size, hop = np.array(sizes[:2]) * sample_rate / framewise.analysis_rate(sample_rate)
    return found.share((hop * np.arange(count)).astype(int), round(size)) < 1


class Analysis:
    """The Toolbox view of one sound. No statistic takes the frames that lie in `skipped`."""

    def __init__(
        self, audio: disk_arrays.Samples, sample_rate: int, skipped: pauses.Pauses | None = None
    ):
        self._skipped, self._given_rate = skipped, sample_rate
        # Zeros at the end are padding. An offset would pass for a sound that never decays.
        length, loudest, total = _survey(audio)
        half_frame = spectral.frame_sizes(sample_rate)[0] // 2
        if length - loudest < half_frame:  # A final click needs a frame too.
            length += half_frame
        mean = np.float32(total / length)
        audio = disk_arrays.mapped(lambda piece: piece - mean, disk_arrays.cut(audio, 0, length))
        self._sample_rate = framewise.analysis_rate(sample_rate)
        self._audio = resample(audio, sample_rate, self._sample_rate)

    def describe(self, names: Iterable[str]) -> dict[str, float]:
        return {name: float(self._value(name)) for name in names}

    def curve(self, name: str) -> framewise.Curve:
        frames = self._frames_with(name)
        return framewise.Curve(frames.seconds, frames.curves[name])

    def _value(self, name: str) -> Any:
        if name in catalog.TEMPORAL:
            return self._temporal[name]
        if name in catalog.PERTURBATION:
            return self._perturbation[name]
        curve, statistic = name.rsplit("_", 1)
        frames = self._frames_with(curve)
        values = frames.curves[curve]
        if curve in ENERGIES:
            values = values[frames.is_sound]
        elif curve in catalog.HARMONIC_CURVES:
            values = values[self._is_pitched]
        else:
            values = values[frames.is_audible]
        return framewise.statistic(values, statistic)

    def _frames_with(self, curve: str) -> _Frames:
        if curve in catalog.SPECTRAL_CURVES:
            return self._spectral
        return self._cepstral if curve in catalog.CEPSTRAL_CURVES else self._harmonic

    def _analyse(
        self,
        function: Callable[..., Any],
        sizes: tuple[int, ...],
        energy_names: tuple[str, ...],
        context: int = 0,
    ) -> _Frames:
        rate = self._sample_rate
        seconds, curves = framewise.analyse(function, self._audio, rate, sizes, context)
        energy = np.sum([curves[name] for name in energy_names], 0)
        is_sound = np.full(len(seconds), True)
        if self._skipped:
            is_sound = sounding_frames(self._skipped, len(seconds), sizes, self._given_rate)
        is_audible = is_sound & (energy > max(GATE * energy.max(), 1e-24))
        return _Frames(seconds, curves, is_sound, is_audible)

    @functools.cached_property
    def _spectral(self) -> _Frames:
        sizes = spectral.frame_sizes(self._sample_rate)
        return self._analyse(spectral.frame_descriptors, sizes, ("frame_energy",), context=1)

    @functools.cached_property
    def _harmonic(self) -> _Frames:
        sizes = pitch.frame_sizes(self._sample_rate)
        energies = ("harmonic_energy", "noise_energy")
        return self._analyse(harmonic.frame_descriptors, sizes, energies)

    @functools.cached_property
    def _is_pitched(self) -> np.ndarray:
        confidence = self._harmonic.curves["pitch_confidence"] * self._harmonic.is_audible
        return confidence > pitch.least_confidence(confidence)

    @functools.cached_property
    def _cepstral(self) -> _Frames:
        sizes = cepstral.frame_sizes(self._sample_rate)
        return self._analyse(cepstral.frame_descriptors, sizes, ("energy",))

    @functools.cached_property
    def _temporal(self) -> dict[str, Any]:
        return temporal.describe_sound(self._audio, self._sample_rate)

    @functools.cached_property
    def _perturbation(self) -> dict[str, float]:
        _, curves, _, is_audible = self._harmonic
        is_voiced = is_audible & (curves["pitch_confidence"] > pitch.VOICED_CONFIDENCE)
        f0_hz = curves["f0"] * is_voiced
        return perturbation.jitter_and_shimmer(self._audio, self._sample_rate, f0_hz)
