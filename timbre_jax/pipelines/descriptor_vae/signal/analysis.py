"""From sound to the representation, and the filter of section 4.1 for what is one steady note."""

from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
from jaxtyping import Float

from timbre_jax.dsp import gains, melody, pauses, spectra
from timbre_jax.dsp.resampling import resample
from timbre_jax.layers import crepe

from . import chords, representation
from .representation import HOP, SAMPLE_RATE, WINDOW

TRACKERS = ("fast", *(f"crepe-{size}" for size in crepe.WIDTHS))
MAX_SECONDS = 60
_FFT = 2048
_HERTZ = np.fft.rfftfreq(_FFT, 1 / SAMPLE_RATE)
_ONSET_DB, _LOUD_DB, _GAP_DB = -40.0, -15.0, -50.0
_LEAD_FRAMES = 2
_SHORTEST_FRAMES = 12


class Analysis(NamedTuple):
    f0_hz: Float[np.ndarray, " frames"]
    voicing: Float[np.ndarray, " frames"]
    amplitudes: Float[np.ndarray, "frames 11"]
    audio: Float[np.ndarray, " samples"]

    @property
    def levels_db(self) -> np.ndarray:
        power = (self.amplitudes**2).sum(1) + 1e-30
        return 10 * np.log10(power / power.max())

    @property
    def is_loud(self) -> np.ndarray:
        return self.levels_db > _LOUD_DB

    @property
    def pitch_hz(self) -> float:
        return float(np.median(self.f0_hz[self.is_loud]))

    @property
    def is_near(self) -> np.ndarray:
        """Which frames have about the note's pitch."""
        return abs(np.log2(self.f0_hz / self.pitch_hz)) < 1 / 8

    @property
    def start(self) -> int:
        """The representation's first frame, which may lie before the sound's."""
        return int(np.argmax(self.levels_db > _ONSET_DB)) - _LEAD_FRAMES

    def rows(self, frames: int, whole: bool = False) -> np.ndarray:
        """The frames of the representation. With `whole`, a long note's sustain is squeezed in."""
        length = np.flatnonzero(self.levels_db > _GAP_DB)[-1] + 1 - self.start
        last = max(length, frames - 1) if whole else frames - 1
        places = np.interp(np.arange(frames), (0, frames // 2, frames - 1), (0, frames // 2, last))
        return self.start + places.round().astype(int)

    def note(self, rows: np.ndarray) -> Float[np.ndarray, "frames 12"]:
        inside = rows.clip(0, len(self.f0_hz) - 1)
        amplitudes = self.amplitudes[inside] * (rows == inside)[:, None]
        return representation.scaled(self.f0_hz[inside], amplitudes).astype(np.float32)


def track(audio: np.ndarray, tracker: str) -> melody.Melody:
    if tracker == "fast":
        return melody.follow(audio, SAMPLE_RATE, HOP)
    f0_hz, confidence = map(np.asarray, crepe.track(audio, HOP, tracker.removeprefix("crepe-")))
    return melody.smooth(f0_hz, confidence, HOP / SAMPLE_RATE)


def analyse(audio: Float[np.ndarray, " samples"], sample_rate: int, tracker: str) -> Analysis:
    audio = resample(pauses.silenced(audio, sample_rate), sample_rate, SAMPLE_RATE)
    f0_hz, voicing = track(audio, tracker)
    window, padding = spectra.hann(WINDOW), ((WINDOW - HOP) // 2, WINDOW)
    magnitude = spectra.magnitudes(audio, window, HOP, padding, _FFT)[: len(f0_hz)]
    power = magnitude**2 * (4 / (_FFT * np.sum(window**2)))
    running = np.cumsum(power, 1, np.float64)

    def at(f0_hz: np.ndarray) -> Analysis:
        edges = np.rint(representation.edges_hz(f0_hz) / _HERTZ[1]).astype(int)
        energies = np.diff(np.take_along_axis(running, edges, 1)).clip(0)
        return Analysis(f0_hz, voicing, np.sqrt(energies), audio)

    # Where the note is faint or has no pitch, trackers guess wildly.
    rough = at(f0_hz)
    return at(np.where(rough.is_near | rough.is_loud & (voicing > 0.5), f0_hz, rough.pitch_hz))


def why_not_a_note(analysed: Analysis) -> str | None:
    """The reason that a sound is not one pitched note, if there is one."""
    is_loud = analysed.is_loud
    if not analysed.amplitudes.any():
        return "is silent"
    if analysed.voicing[is_loud].mean() < 0.6:
        return "has no steady pitch: it is noise, a drum or a dense chord"
    semitones = 12 * np.log2(analysed.f0_hz[is_loud] / analysed.pitch_hz)
    if np.mean(abs(scipy.ndimage.median_filter(semitones, 15, mode="nearest")) > 0.9) > 0.2:
        return "moves between pitches: it is a phrase or a chord"
    f0_hz = np.where(analysed.is_near, analysed.f0_hz, analysed.pitch_hz)
    if chords.is_chord(analysed.audio, f0_hz, is_loud, analysed.pitch_hz):
        return "has more than one pitch at once: it is a chord, or is not harmonic"
    return None


def is_steady(analysed: Analysis) -> bool:
    """Whether a note keeps its pitch and is not struck again."""
    cents = 1200 * np.log2(analysed.f0_hz[analysed.is_loud] / analysed.pitch_hz)
    levels = analysed.levels_db
    around = np.minimum(np.maximum.accumulate(levels), np.maximum.accumulate(levels[::-1])[::-1])
    dips = (around - levels)[around > _LOUD_DB]
    return bool(np.mean(abs(cents) < 50) >= 0.9 and dips.max() < 10)


def stretches(audio: np.ndarray, sample_rate: int) -> list[np.ndarray]:
    """The parts of a recording between its silences."""
    hop = round(sample_rate * HOP / SAMPLE_RATE)
    envelope = gains.envelope(pauses.silenced(audio, sample_rate), hop)
    # In a long take, the gaps hold the room's noise.
    floor = min(2 * np.percentile(envelope, 5), 0.02 * envelope.max()) * (len(envelope) > 1000)
    gap = max(envelope.max() * 10 ** (_GAP_DB / 20), floor)
    is_heard = scipy.ndimage.maximum_filter1d(envelope > gap, 5)
    runs = [run for (run,) in scipy.ndimage.find_objects(scipy.ndimage.label(is_heard)[0])]
    return [
        audio[run.start * hop : run.stop * hop][: MAX_SECONDS * sample_rate]
        for run in runs
        if run.stop - run.start >= _SHORTEST_FRAMES and envelope[run].max() > 0.03 * envelope.max()
    ]
