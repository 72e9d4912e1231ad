"""The distance between presets that a morph's search evens out: of mel levels, at three notes."""

import dataclasses
import functools
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from timbre_jax.dsp import pitch
from timbre_jax.metrics import morphing
from timbre_jax.search.interpolation import Params, Preset
from timbre_jax.synths.interface import SILENT_PEAK, Note, Synthesizer

# A low, hard note and a high, soft one, as semitones and velocity from the main note. Without
# them, the search fits the keyboard scaling and the beating of that one note.
_OTHER_NOTES = ((-12, 30), (14, -15))
_OTHER_SECONDS = 1.0
_SHARES = (0.72, 0.14, 0.14)  # Of each note in a squared distance.
EXPONENT = 0.2  # On the power. Loudness grows at about this rate.
_SAME_PITCH_CENTS = 40
_IN_TUNE_CENTS = 15
_PITCH_FRAMES, _PITCH_GATE = 25, 1e-3
_KEPT_SOUNDS = 64  # So that a check of pitch needs no second render.


class _Heard(NamedTuple):
    """The mel levels of all notes in a row, where the others start, and the main note's size."""

    levels: Float[np.ndarray, "frames bands"]
    note_starts: np.ndarray
    peak: float
    rms: float


class MorphDistance:
    """Places presets so that the start is at the origin, and the end about 1 away from it.

    Any two sounds are near each other once both are quiet, so a search would hide its jumps in a
    dip. One more axis resists that: how far a preset is under the quieter end, times `dip_weight`.
    """

    def __init__(
        self, synth: Synthesizer, ends: Params, note: Note, pool: Executor, dip_weight: float
    ):
        self._synth, self.note, self._pool, self._dip_weight = synth, note, pool, dip_weight
        self._other_notes = [_moved(note, *change) for change in _OTHER_NOTES]
        self._main_note = functools.lru_cache(_KEPT_SOUNDS)(functools.partial(_render, synth, note))
        first, last = map(self._hear, ends)
        self._origin, self._least_rms = first.levels, min(first.rms, last.rms)
        self._main_frames = first.note_starts[0] + 1  # The last is centred on its end.
        self._least_peak = max(min(10 * SILENT_PEAK, first.peak, last.peak), 2 * SILENT_PEAK)
        differences = np.split(last.levels - first.levels, first.note_starts)
        sizes = np.array([part.size for part in differences])
        spans = np.array([np.linalg.norm(part) for part in differences])
        # A note at which the ends sound nearly alike must not outweigh the others.
        spans = np.maximum(spans, 0.3 * np.sqrt(sizes * (spans**2).sum() / sizes.sum())) + 1e-6
        self._scale = np.repeat(np.sqrt(_SHARES) / spans, sizes).astype(np.float32)
        self.main_scale = self._scale[0]
        self._ends_cents, confidence = np.transpose([self._pitch(end) for end in ends])
        self._ends_are_pitched = confidence.min() > pitch.VOICED_CONFIDENCE

    def submit(self, presets: Params) -> Iterator[tuple[Float[np.ndarray, " size"], bool]]:
        """Renders on other threads. Yields each preset's point, and whether it is silent."""
        return self._pool.map(self._place, presets)

    def main_levels(
        self, gaps: Float[np.ndarray, "*batch size"]
    ) -> Float[np.ndarray, "*batch frames 64"]:
        """Turns differences of points into those of the main note's mel power ** `EXPONENT`."""
        levels = gaps[..., :-1].reshape(*gaps.shape[:-1], *self._origin.shape)
        return levels[..., : self._main_frames, :] / self.main_scale

    def _place(self, preset: Preset) -> tuple[np.ndarray, bool]:
        heard = self._hear(preset)
        share = heard.rms / self._least_rms if heard.rms < self._least_rms else 1
        dip = np.float32(self._dip_weight * (1 - share ** (2 * EXPONENT)))
        point = np.append((heard.levels - self._origin).ravel() * self._scale, dip)
        return point, heard.peak < self._least_peak

    def _hear(self, preset: Preset) -> _Heard:
        main = self._main_note(*preset.tolist())
        sounds = [main, *(self._synth.render(preset, note) for note in self._other_notes)]
        power = morphing.mel_power(np.concatenate(sounds), self.note.sample_rate)
        ends = np.cumsum(list(map(len, sounds)))
        starts = ends[:-1] * len(power) // ends[-1]
        return _Heard(power**EXPONENT, starts, max(main.max(), -main.min()), main.std())

    def leaves_shared_pitch(self, preset: Preset) -> bool:
        if np.ptp(self._ends_cents) > _SAME_PITCH_CENTS:
            return False
        cents, confidence = self._pitch(preset)
        is_off = abs(cents - np.clip(cents, *sorted(self._ends_cents))) > _IN_TUNE_CENTS
        return bool(is_off or self._ends_are_pitched and confidence <= pitch.VOICED_CONFIDENCE)

    def _pitch(self, preset: Preset) -> tuple[float, float]:
        """The median pitch in cents and its confidence, from a few of the audible frames."""
        audio, rate = self._main_note(*preset.tolist()), self.note.sample_rate
        size, hop, _ = pitch.frame_sizes(rate)
        frames = np.lib.stride_tricks.sliding_window_view(audio, size)[::hop]
        peaks = abs(frames[:, size // 2 :][:, :hop]).max(1)
        audible = np.flatnonzero(peaks >= _PITCH_GATE * peaks.max())
        chosen = audible[np.linspace(0, len(audible) - 1, _PITCH_FRAMES).round().astype(int)]
        f0_hz, confidence = np.array(
            pitch.from_power(pitch.frame_power(frames[chosen], rate), rate)
        )
        is_pitched = confidence >= pitch.least_confidence(confidence)
        return 1200 * np.log2(np.median(f0_hz[is_pitched]) + 1), np.median(confidence)


def _render(synth: Synthesizer, note: Note, *values: int) -> np.ndarray:
    return synth.render(np.array(values, np.int32), note)


def _moved(note: Note, semitones: int, velocity: int) -> Note:
    return dataclasses.replace(
        note,
        pitch=int(np.clip(note.pitch + semitones, 0, 127)),
        velocity=int(np.clip(note.velocity + velocity, 1, 127)),
        held_seconds=0.75 * _OTHER_SECONDS,
        total_seconds=_OTHER_SECONDS,
    )
