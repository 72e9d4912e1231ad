"""One sound's frame curves and their statistics, each computed only when asked for."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any, Generic, NamedTuple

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
from timbre_jax.dsp.units import Values

SILENT_RANGE = 1e-9
# Frames this far under the loudest hold only noise, and stay out of the statistics of shape.
GATE = 10 ** (-60 / 10)
ENERGIES = ("rms_envelope", "frame_energy", "harmonic_energy", "noise_energy")


class Family(NamedTuple):
    """Curves that one kernel measures on the same frames.

    Attributes:
        energies: The curves that add up to a frame's energy.
        context: How many frames before each one the kernel needs.
        has_floor: Whether a fixed floor keeps the curves from scaling with the sound's level.
    """

    kernel: Callable[..., Any]
    frame_sizes: Callable[[int], tuple[int, ...]]
    energies: tuple[str, ...]
    context: int = 0
    has_floor: bool = False


SPECTRAL = Family(spectral.frame_descriptors, spectral.frame_sizes, ("frame_energy",), context=1)
CEPSTRAL = Family(cepstral.frame_descriptors, cepstral.frame_sizes, ("energy",), has_floor=True)
HARMONIC = Family(
    harmonic.frame_descriptors, pitch.frame_sizes, ("harmonic_energy", "noise_energy")
)


def family_of(curve: str) -> Family:
    if curve in catalog.SPECTRAL_CURVES:
        return SPECTRAL
    return CEPSTRAL if curve in catalog.CEPSTRAL_CURVES else HARMONIC


@dataclasses.dataclass(frozen=True)
class Frames(Generic[Values]):
    """One family's curves, with the frames that are no pause, and those that pass the gate."""

    curves: dict[str, Values]
    is_sound: Values
    is_audible: Values

    def counted(self, curve: str) -> Values:
        """Which frames count in the statistics of a curve."""
        if curve in ENERGIES:
            return self.is_sound
        if curve not in catalog.HARMONIC_CURVES:
            return self.is_audible
        confidence = self.curves["pitch_confidence"] * self.is_audible
        return confidence > pitch.least_confidence(confidence)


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
        self._analysed: dict[Family, tuple[np.ndarray, Frames[np.ndarray]]] = {}

    def describe(self, names: Iterable[str]) -> dict[str, float]:
        return {name: float(self._value(name)) for name in names}

    def curve(self, name: str) -> framewise.Curve:
        seconds, frames = self._frames(family_of(name))
        return framewise.Curve(seconds, frames.curves[name])

    def _value(self, name: str) -> float:
        if name in catalog.TEMPORAL:
            return self._temporal[name]
        if name in catalog.PERTURBATION:
            return self._perturbation[name]
        curve, statistic = name.rsplit("_", 1)
        _, frames = self._frames(family_of(curve))
        return framewise.statistic(frames.curves[curve][frames.counted(curve)], statistic)

    def _frames(self, family: Family) -> tuple[np.ndarray, Frames[np.ndarray]]:
        """The frames with their times."""
        if family not in self._analysed:
            sizes = family.frame_sizes(self._sample_rate)
            seconds, curves = framewise.analyse(
                family.kernel, self._audio, self._sample_rate, sizes, family.context
            )
            energy = np.sum([curves[name] for name in family.energies], 0)
            is_sound = np.full(len(seconds), True)
            if self._skipped:
                is_sound = sounding_frames(self._skipped, len(seconds), sizes, self._given_rate)
            is_audible = is_sound & (energy > max(GATE * energy.max(), 1e-24))
            self._analysed[family] = seconds, Frames(curves, is_sound, is_audible)
        return self._analysed[family]

    @functools.cached_property
    def _temporal(self) -> dict[str, Any]:
        return temporal.describe_sound(self._audio, self._sample_rate)

    @functools.cached_property
    def _perturbation(self) -> dict[str, float]:
        _, frames = self._frames(HARMONIC)
        is_confident = frames.curves["pitch_confidence"] > pitch.VOICED_CONFIDENCE
        f0_hz = frames.curves["f0"] * (frames.is_audible & is_confident)
        return perturbation.jitter_and_shimmer(self._audio, self._sample_rate, f0_hz)
