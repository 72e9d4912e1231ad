"""The distance between presets that a morph's search evens out: of mel levels, at three notes."""

import dataclasses
import functools
from collections.abc import Iterator
from concurrent.futures import Executor

import numpy as np
from jaxtyping import Float

from timbre_jax.descriptors import harmonic
from timbre_jax.dsp import pitch
from timbre_jax.metrics import morphing
from timbre_jax.search.interpolation import Params, Preset
from timbre_jax.synths.interface import SILENT_PEAK, Note, Synthesizer

# A low, hard note and a high, soft one, as semitones and velocity from the main note. Without
# them, the search fits the keyboard scaling and the beating of that one note.
_OTHER_NOTES = ((-12, 30), (14, -15))
_OTHER_SECONDS = 1.0
_SHARES = (0.72, 0.14, 0.14)  # Of each note in a squared distance.
_EXPONENT = 0.2  # On the power. Loudness grows at about this rate.
_SAME_PITCH_CENTS = 40
_IN_TUNE_CENTS = 15
_PITCH_FRAMES, _PITCH_GATE = 25, 1e-3
_KEPT_SOUNDS = 64  # So that a check of pitch needs no second render.


class MorphDistance:
    """Places presets so that the start is at the origin, and the end about 1 away from it."""

    def __init__(self, synth: Synthesizer, ends: Params, note: Note, pool: Executor):
        self._synth, self._note, self._pool = synth, note, pool
        self._other_notes = [_moved(note, *change) for change in _OTHER_NOTES]

        @functools.lru_cache(_KEPT_SOUNDS)
        def main_note(values: tuple[int, ...]) -> np.ndarray:
            return synth.render(np.array(values, np.int32), note)

        self._main_note = lambda preset: main_note(tuple(preset.tolist()))
        peaks, (self._origin, last), (starts, _) = zip(*map(self._render, ends), strict=True)
        self._least_peak = max(min(10 * SILENT_PEAK, *peaks), 2 * SILENT_PEAK)
        differences = np.split(last - self._origin, starts)
        sizes = np.array([part.size for part in differences])
        spans = np.array([np.linalg.norm(part) for part in differences])
        # A note at which the ends sound nearly alike must not outweigh the others.
        spans = np.maximum(spans, 0.3 * np.sqrt(sizes * (spans**2).sum() / sizes.sum())) + 1e-6
        self._scale = np.repeat(np.sqrt(_SHARES) / spans, sizes).astype(np.float32)
        self._ends_cents, confidence = np.transpose([self._pitch(end) for end in ends])
        self._ends_are_pitched = confidence.min() > pitch.VOICED_CONFIDENCE

    def submit(self, presets: Params) -> Iterator[tuple[Float[np.ndarray, " size"], bool]]:
        """Renders on other threads. Yields each preset's point, and whether it is silent."""
        return self._pool.map(self._place, presets)

    def _place(self, preset: Preset) -> tuple[np.ndarray, bool]:
        peak, levels, _ = self._render(preset)
        return (levels - self._origin).ravel() * self._scale, peak < self._least_peak

    def _render(
        self, preset: Preset
    ) -> tuple[float, Float[np.ndarray, "frames bands"], np.ndarray]:
        """The main note's peak, the levels of all notes in a row, and where the others start."""
        sounds = [self._main_note(preset)]
        sounds += [self._synth.render(preset, note) for note in self._other_notes]
        power = morphing.mel_power(np.concatenate(sounds), self._note.sample_rate)
        ends = np.cumsum(list(map(len, sounds)))
        peak = max(sounds[0].max(), -sounds[0].min())
        return peak, power**_EXPONENT, ends[:-1] * len(power) // ends[-1]

    def leaves_shared_pitch(self, preset: Preset) -> bool:
        if np.ptp(self._ends_cents) > _SAME_PITCH_CENTS:
            return False
        cents, confidence = self._pitch(preset)
        is_off = abs(cents - np.clip(cents, *sorted(self._ends_cents))) > _IN_TUNE_CENTS
        return bool(is_off or self._ends_are_pitched and confidence <= pitch.VOICED_CONFIDENCE)

    def _pitch(self, preset: Preset) -> tuple[float, float]:
        """The median pitch in cents and its confidence, from a few of the audible frames."""
        audio, rate = self._main_note(preset), self._note.sample_rate
        size, hop, _ = pitch.frame_sizes(rate)
        frames = np.lib.stride_tricks.sliding_window_view(audio, size)[::hop]
        peaks = abs(frames[:, size // 2 :][:, :hop]).max(1)
        audible = np.flatnonzero(peaks >= _PITCH_GATE * peaks.max())
        chosen = audible[np.linspace(0, len(audible) - 1, _PITCH_FRAMES).round().astype(int)]
        f0_hz, confidence = np.array(pitch.track(frames[chosen], rate))[..., 0]
        is_pitched = confidence >= harmonic.least_confidence(confidence)
        return 1200 * np.log2(np.median(f0_hz[is_pitched]) + 1), np.median(confidence)


def _moved(note: Note, semitones: int, velocity: int) -> Note:
    return dataclasses.replace(
        note,
        pitch=int(np.clip(note.pitch + semitones, 0, 127)),
        velocity=int(np.clip(note.velocity + velocity, 1, 127)),
        held_seconds=0.75 * _OTHER_SECONDS,
        total_seconds=_OTHER_SECONDS,
    )
