"""The mel spectrograms that the audio encoder and decoder work on."""

import dataclasses
import functools

import jax
import numpy as np
from jaxtyping import Array, UInt8

from timbre_jax.data import cache, features, sounds
from timbre_jax.dsp import disk_arrays, spectra, units
from timbre_jax.dsp.resampling import resample
from timbre_jax.errors import InputError
from timbre_jax.synths.interface import Note, Synthesizer

from . import attributes


@dataclasses.dataclass(frozen=True)
class Settings:
    """The config's `data.mel`."""

    bands: int
    fft_size: int
    hop: int
    floor_db: float

    def shape(self, note: Note) -> tuple[int, int]:
        return self.bands, 1 + _samples(note) // self.hop


def _samples(note: Note) -> int:
    return round(note.total_seconds * note.sample_rate)


@functools.partial(jax.jit, static_argnums=(1, 2, 3, 4, 5))
def _mel(audio: Array, rate: int, bands: int, fft_size: int, hop: int, floor_db: float) -> Array:
    filters = spectra.mel_filters(rate, fft_size, bands)
    power = spectra.power_spectrogram(audio, fft_size, hop) * (4 / fft_size) ** 2
    levels = units.power_to_db(power @ (filters / (filters.sum(0) + 1e-12)), floor_db)
    return (255 * (1 - levels.T / floor_db)).round().clip(0, 255).astype("uint8")


def of_sound(audio: np.ndarray, note: Note, settings: Settings) -> UInt8[np.ndarray, "b f"]:
    """Levels from the floor to 0 dB in 256 steps, which keeps the paper's cache to 6 GB."""
    fitted = disk_arrays.cut(audio, 0, _samples(note))
    return np.asarray(_mel(fitted, note.sample_rate, *dataclasses.astuple(settings)))


def scaled(stored: units.Values) -> units.Values:
    """From -1 at the floor to 1 at 0 dB."""
    return stored / 127.5 - 1


def render(synth: Synthesizer, note: Note, settings: Settings, preset: np.ndarray) -> np.ndarray:
    return of_sound(synth.render(preset, note), note, settings)


def of_presets(
    synth: Synthesizer, params: np.ndarray, note: Note, settings: Settings
) -> cache.CachedRows:
    key = {"mel": dataclasses.asdict(settings)}
    analyse = functools.partial(render, synth, note, settings)
    return attributes.cached(analyse, params, synth, note, key, "Making spectrograms")


def of_sounds(path: str, note: Note, settings: Settings) -> features.Joined:
    """A flattened spectrogram of the first seconds of each readable sound at `path`."""
    key = {"mel": dataclasses.asdict(settings), "samples": _samples(note), "rate": note.sample_rate}
    analyse = functools.partial(_flattened, note, settings)
    stored = features.cached_features(analyse, sounds.open_sounds(path), key, "Reading sounds")
    if not stored.lengths.any():
        raise InputError(f"{path}: holds no readable sound")
    return features.Joined(
        stored, np.array([(row, 0, 1) for row in np.flatnonzero(stored.lengths)])
    )


def _flattened(note: Note, settings: Settings, audio: np.ndarray, rate: int) -> np.ndarray:
    return of_sound(resample(audio, rate, note.sample_rate), note, settings).reshape(1, -1)
