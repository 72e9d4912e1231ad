"""Pairs of sounds, each with the share of listeners who heard a difference."""

import dataclasses
import functools

import numpy as np
import scipy.signal

from timbre_jax.data import features, instruments, sounds, splits, table_reading
from timbre_jax.dsp import disk_arrays
from timbre_jax.dsp.resampling import resample
from timbre_jax.engine.plan import Batch, Examples
from timbre_jax.errors import InputError

# The simulated listener hears noise down to these levels under the note.
_THRESHOLDS_DB = {"hiss": -45.0, "rumble": -20.0}


@dataclasses.dataclass(frozen=True)
class Settings(splits.DataSettings):
    """The keys of the config's `data`, which explains them."""

    sample_rate: int
    seconds: float


@dataclasses.dataclass(frozen=True)
class Corpus:
    """Pair `i` is the sounds `2 i` and `2 i + 1` of `stored`."""

    stored: features.Features
    different: np.ndarray
    split: splits.Split
    fingerprint: str

    def examples(self, rows: np.ndarray) -> Examples:
        def gather(indices: np.ndarray) -> Batch:
            pairs = [[self.stored.read(2 * i + side)[0] for side in (0, 1)] for i in rows[indices]]
            return {"pairs": np.array(pairs), "different": self.different[rows[indices]]}

        return Examples(len(rows), gather)


def load_corpus(settings: Settings) -> Corpus:
    listed, different = _read(settings.path) if settings.path else _simulate(settings.generated)
    length = round(settings.seconds * settings.sample_rate)
    cut = functools.partial(_start, settings.sample_rate, length)
    key = {"start": [settings.sample_rate, length]}
    stored = features.cached_features(cut, listed, key, "Reading")
    for row in np.flatnonzero(stored.lengths == 0):
        raise InputError(f"{listed[row].name}: is rated, but cannot be read")
    groups = [sound.group for sound in listed[::2]]
    if len(set(groups)) < 3:
        groups = [str(row) for row in range(len(groups))]
    split = splits.split_sounds(groups, [""] * len(groups), settings.shares, settings.split_seed)
    return Corpus(stored, different, split, sounds.fingerprint(listed, different.tolist()))


def _start(new_rate: int, length: int, audio: np.ndarray, rate: int) -> np.ndarray:
    start = resample(audio[: 2 * length * rate // new_rate], rate, new_rate)
    return disk_arrays.cut(start, 0, length)[None].astype(np.float32)


def _read(path: str) -> tuple[list[sounds.Sound], np.ndarray]:
    table = table_reading.read_table(path, ("first", "second", "different"))
    heading = table.require("different")
    is_share = heading in table.number_columns(required=False)
    different = table.numbers(heading, required=True) if is_share else table.flags(heading) * 1.0
    for row in np.flatnonzero((different < 0) | (different > 1)):
        raise table.error(int(row), f"{heading} must be from 0 to 1")
    if len(different) < 3:
        raise InputError(f"{table.path}: needs at least three pairs")
    columns = [table.texts(table.require(name), required=True) for name in ("first", "second")]
    opened, listed = functools.cache(sounds.open_sounds), []
    for line, pair in enumerate(zip(*columns, strict=True)):
        for file in (table.path.parent / cell.replace("\\", "/") for cell in pair):
            if not file.is_file():
                raise table.error(line, f"the rated file {file} does not exist")
            listed += opened(str(file))
    return listed, different.astype(np.float32)


def _simulate(count: int) -> tuple[list[sounds.Sound], np.ndarray]:
    rng, listed, different = np.random.default_rng(0), [], []
    for seed, note in enumerate(sounds.generated_notes(count)):
        kind, level_db = list(_THRESHOLDS_DB)[seed % 2], rng.uniform(-65, 0)
        read = functools.partial(_disturbed, note, kind, level_db, seed)
        listed += [note, dataclasses.replace(note, key=f"{note.key} {kind} {level_db}", read=read)]
        different.append(level_db + rng.logistic(0, 2) > _THRESHOLDS_DB[kind])
    return listed, np.array(different, np.float32)


def _disturbed(note: sounds.Sound, kind: str, level_db: float, seed: int) -> tuple[np.ndarray, int]:
    audio, rate = note.read()
    edge, side = (3000, "high") if kind == "hiss" else (150, "low")
    colour = scipy.signal.butter(4, edge, side, fs=instruments.SAMPLE_RATE, output="sos")
    noise = scipy.signal.sosfilt(colour, np.random.default_rng(seed).normal(size=len(audio)))
    return audio + noise * (audio.std() / noise.std() * 10 ** (level_db / 20)), rate
