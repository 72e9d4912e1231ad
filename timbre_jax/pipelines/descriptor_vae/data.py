"""The steady notes in a set of sounds, and their split."""

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

from timbre_jax.data import features, sounds, splits
from timbre_jax.data.sounds import Sound
from timbre_jax.data.table_reading import plain
from timbre_jax.engine.plan import Examples
from timbre_jax.errors import InputError
from timbre_jax.layers import crepe

from .signal import analysis
from .signal.representation import WIDTH

_VERSION = 3
_ANALYSED_BY = ("tracker", "frames", "lowest_hz", "highest_hz")


@dataclasses.dataclass(frozen=True)
class Settings(splits.DataSettings):
    """The keys of the config's `data`, which explains them."""

    left_out: str
    tracker: str
    frames: int
    lowest_hz: float
    highest_hz: float


@dataclasses.dataclass(frozen=True)
class Corpus:
    """Note `i` is the one numbered `places[i, 1]` in sound `places[i, 0]`."""

    sounds: list[Sound]
    stored: features.Features
    places: np.ndarray
    split: splits.Split
    left_out: np.ndarray
    fingerprint: str

    def notes(self, rows: np.ndarray) -> np.ndarray:
        read = [self.stored.read(sound, note, note + 1) for sound, note in self.places[rows]]
        return np.concatenate(read).reshape(len(rows), -1, WIDTH)

    def examples(self, rows: np.ndarray) -> Examples:
        return Examples(len(rows), lambda indices: {"notes": self.notes(rows[indices])})

    def sound_of(self, row: int) -> Sound:
        return self.sounds[self.places[row, 0]]


def steady_notes(
    settings: Settings, audio: np.ndarray, rate: int
) -> Iterator[tuple[np.ndarray, analysis.Analysis]]:
    for piece in analysis.stretches(audio, rate):
        analysed = analysis.analyse(piece, rate, settings.tracker)
        is_note = not analysis.why_not_a_note(analysed) and analysis.is_steady(analysed)
        if is_note and settings.lowest_hz <= analysed.pitch_hz <= settings.highest_hz:
            yield piece, analysed


def _rows(settings: Settings, audio: np.ndarray, rate: int) -> np.ndarray:
    found = steady_notes(settings, audio, rate)
    notes = [analysed.note(analysed.rows(settings.frames)) for _, analysed in found]
    return np.array(notes, np.float32).reshape(-1, settings.frames * WIDTH)


def load_corpus(settings: Settings) -> Corpus:
    if settings.tracker != "fast":  # Fails here, rather than once for each file.
        crepe.load_variables(settings.tracker.removeprefix("crepe-"))
    found = sounds.open_sounds(settings.path, settings.generated)
    key = {"notes": _VERSION, **{name: getattr(settings, name) for name in _ANALYSED_BY}}
    stored = features.cached_features(functools.partial(_rows, settings), found, key, "Analysing")
    places = np.array([(s, n) for s, count in enumerate(stored.lengths) for n in range(count)], int)
    if not len(places):
        raise InputError(
            f"{settings.path}: holds no steady, harmonic note from {settings.lowest_hz:g} to "
            f"{settings.highest_hz:g} Hz, with silence or the file's ends around it"
        )
    owners = [found[sound] for sound in places[:, 0]]
    unseen = plain(settings.left_out) or None
    is_left_out = np.array([plain(sound.instrument) == unseen for sound in owners])
    if is_left_out.all():
        raise InputError(f"data.left_out={settings.left_out} leaves nothing to train on")
    groups = [sound.group for sound in owners]
    if len(set(groups)) < splits.LEAST_GROUPS:  # A few long recordings: notes are split singly.
        groups = [f"{sound.key} {note}" for sound, note in zip(owners, places[:, 1], strict=True)]
    kept = np.flatnonzero(~is_left_out)
    groups, instruments = [groups[i] for i in kept], [owners[i].instrument for i in kept]
    parts = splits.split_sounds(groups, instruments, settings.shares, settings.split_seed)
    left_out = np.random.default_rng(settings.split_seed).permutation(np.flatnonzero(is_left_out))
    split = splits.Split(*(kept[part] for part in parts))
    return Corpus(found, stored, places, split, left_out, sounds.fingerprint(found))
