"""The spectrogram that leap compares, averaged over a few stretches of a note.

The stretches are short after the key goes down and after it comes up, where sounds change fastest.
"""

import functools

import numpy as np
from jaxtyping import Array, Float, UInt8

from timbre_jax.dsp.units import Values
from timbre_jax.metrics import morphing
from timbre_jax.search.recordings import Recording, levels_of
from timbre_jax.synths.interface import Note, Synthesizer

from . import attributes

BANDS = 64
FRAMES_A_SECOND = 16_000 / 512
_HELD_STRETCHES, _RELEASED_STRETCHES = 14, 6
_STORED_SCALE = 90  # On the square root of a level, which stays under 2.8 at full scale.


@functools.cache
def edges(note: Note) -> np.ndarray:
    """The first frame of each stretch, and the number of frames."""
    end = 1 + int(note.total_seconds * FRAMES_A_SECOND)
    release = min(round(note.held_seconds * FRAMES_A_SECOND), end)
    held, released = (np.linspace(0, 1, n + 1) ** 2 for n in (_HELD_STRETCHES, _RELEASED_STRETCHES))
    places = np.append(release * held, release + (end - release) * released)
    return np.unique(np.ceil(places).astype(int))


def seconds(note: Note) -> Float[np.ndarray, " stretches"]:
    """The middle of each. Half of the first frame's window lies before the note."""
    bounds = edges(note)
    return np.maximum((bounds[:-1] + bounds[1:] - 1) / 2, 0.4) / FRAMES_A_SECOND


def weights(note: Note) -> Float[np.ndarray, "stretches 1"]:
    """Times these, a distance is that between the whole spectrograms, per frame."""
    return np.sqrt(np.diff(edges(note)) / edges(note)[-1])[:, None].astype(np.float32)


def pooled(
    levels: Float[np.ndarray, "*batch frames 64"], note: Note
) -> Float[np.ndarray, "*batch stretches 64"]:
    bounds = edges(note)
    return np.add.reduceat(levels[..., : bounds[-1], :], bounds[:-1], -2) / np.diff(bounds)[:, None]


def unpacked(stored: UInt8[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Levels, as fourth roots of the power."""
    return (stored / _STORED_SCALE) ** 2


def compressed(levels: Values) -> Values:
    """Nearly logarithmic. On a straight line here, a partial that one end lacks fades early."""
    return (levels + 1e-3) ** 0.25


def expanded(compressed: Values) -> Values:
    return (compressed.clip(0) ** 4 - 1e-3).clip(0)


def unit(levels: Values, note: Note) -> Values:
    """Scaled so that the whole spectrogram has a length of 1, per frame."""
    return levels * (((levels * weights(note)) ** 2).sum((-2, -1), keepdims=True) + 1e-12) ** -0.5


@functools.cache
def of_sines(step_hz: int) -> Float[np.ndarray, "frequencies 64"]:
    """Mel amplitudes of a sine at each multiple of `step_hz`, up to 8 kHz. The last is silent."""
    phases = 2 * np.pi * np.outer(np.arange(0, 8000, step_hz), np.arange(1024) / 16_000)
    power = morphing.mel_power(0.25 * np.sin(phases + 1).ravel(), 16_000)[1::2]
    return np.sqrt(np.pad(power, ((0, 1), (0, 0))))


def of_presets(
    synth: Synthesizer, params: np.ndarray, note: Note
) -> UInt8[np.ndarray, "presets stretches 64"]:

    def render(preset: np.ndarray) -> np.ndarray:
        levels = pooled(levels_of(synth.render(preset, note), note.sample_rate), note)
        return (_STORED_SCALE * np.sqrt(levels)).round().clip(0, 255).astype(np.uint8)

    return attributes.cached(render, params, synth, note, {"coarse mel": 1}, "Rendering").read()


def _with_release_moved(
    levels: np.ndarray, played: Note, trained: Note
) -> Float[np.ndarray, "stretches 64"]:
    """A coarse spectrogram with its release moved to the time that the network knows.

    A shorter note stays at its last level until then.
    """
    frames = np.arange(edges(trained)[-1])
    own, known = (round(note.held_seconds * FRAMES_A_SECOND) for note in (played, trained))
    rows = np.where(frames < known, np.minimum(frames, max(own - 1, 0)), frames - known + own)
    return pooled(levels[np.minimum(rows, len(levels) - 1)], trained)


def of_recording(recording: Recording, trained: Note) -> Float[np.ndarray, "stretches 64"]:
    """The recording as the network knows notes: at its pitch, and held as long."""
    ratio = 2 ** ((trained.pitch - recording.note.pitch) / 12)
    levels = levels_of(
        recording.audio, round(recording.note.sample_rate * ratio)
    )  # Faster too, which is undone here.
    count = 1 + len(recording.audio) // 512
    rows = np.minimum(np.rint(np.arange(count) / ratio).astype(int), len(levels) - 1)
    return _with_release_moved(levels[rows], recording.note, trained)
