"""A set of sounds as one array of 16-bit samples, with its grains."""

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from timbre_jax.data import features, sounds
from timbre_jax.dsp.resampling import resample
from timbre_jax.errors import InputError

from . import grains
from .grains import SAMPLE_RATE, Grains

MAX_HOURS = 10
_VERSION = 5
_FULL_SCALE = 32_767


class Corpus(NamedTuple):
    """Each file is at full scale in `samples`; `edges` bound it there, and `peaks` restore it."""

    names: list[str]
    samples: Int[np.ndarray, " samples"]
    edges: Int[np.ndarray, " files_plus_1"]
    peaks: Float[np.ndarray, " files"]
    grains: Grains

    @property
    def file_of_grain(self) -> np.ndarray:
        return np.searchsorted(self.edges, self.grains.starts, "right") - 1

    def read(self, file: int, start: int, length: int) -> np.ndarray:
        """Samples of one file, with silence past its ends."""
        first, last = max(start, self.edges[file]), min(start + length, self.edges[file + 1])
        piece = np.zeros(length, np.float32)
        piece[first - start : max(last - start, 0)] = self.samples[first:last]
        return piece * np.float32(self.peaks[file] / _FULL_SCALE)

    def arrays(self) -> dict[str, np.ndarray]:
        own = {"samples": self.samples, "edges": self.edges, "peaks": self.peaks}
        return own | self.grains._asdict()

    @classmethod
    def of_arrays(cls, names: list[str], arrays: dict[str, np.ndarray]) -> "Corpus":
        cut = Grains(*(arrays[name] for name in Grains._fields))
        if not all(isinstance(name, str) for name in names):
            raise InputError("the corpus is damaged: its names are no text")
        if len({len(part) for part in cut}) > 1 or len(arrays["edges"]) != len(names) + 1:
            raise InputError("the corpus is damaged: its arrays do not fit each other")
        return cls(names, arrays["samples"], arrays["edges"], arrays["peaks"], cut)


def _packed(settings: grains.Settings, audio: np.ndarray, rate: int) -> np.ndarray:
    """One cache entry: a float64 header and grain table, then the samples, all seen as int16."""
    audio = resample(audio, rate, SAMPLE_RATE)
    cut = grains.cut(audio, settings)
    if not len(cut.starts):
        raise InputError("is silent")
    table, peak = np.column_stack(cut), max(audio.max(), -audio.min())
    numbers = np.concatenate([[*table.shape, peak], table.ravel()])
    samples = np.rint(audio * (_FULL_SCALE / peak)).astype(np.int16)
    return np.concatenate([numbers.view(np.int16), samples])[:, None]


def _unpacked(entry: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    rows, width, peak = entry[:12].view(np.float64)
    end = 12 + 4 * int(rows * width)
    return entry[12:end].view(np.float64).reshape(int(rows), -1), peak, entry[end:]


def open_sounds(path: str, generated: int = 0) -> list[sounds.Sound]:
    return sounds.open_sounds(path, generated, MAX_HOURS)


def index(chosen: Sequence[sounds.Sound], settings: grains.Settings) -> Corpus:
    """Cuts and describes every sound. The work is cached, unless the features are a function."""
    pack = functools.partial(_packed, settings)
    entries: Iterable[np.ndarray]
    if callable(settings.features):
        entries = (features.analysed(pack, sound) for sound in chosen)
    else:
        key = {"grains": _VERSION, "settings": repr(settings)}
        stored = features.cached_features(pack, chosen, key, "Indexing")
        _check_length(stored.lengths.sum())
        entries = map(stored.read, range(len(chosen)))
    found = [
        (sound.name, *_unpacked(entry.ravel()))
        for sound, entry in zip(chosen, entries, strict=True)
        if len(entry)
    ]
    if not found:
        raise InputError("the corpus holds no sound that is readable and not silent")
    names, tables, peaks, samples = zip(*found, strict=True)
    edges = np.cumsum([0, *map(len, samples)])
    _check_length(edges[-1])
    table = np.concatenate(tables)
    starts = table[:, 0].astype(np.int64) + np.repeat(edges[:-1], list(map(len, tables)))
    lengths, rms, f0_hz = table[:, 1:4].T.copy()
    cut = Grains(starts, lengths.astype(np.int64), rms, f0_hz, table[:, 4:].copy())
    return Corpus(list(names), np.concatenate(samples), edges, np.array(peaks), cut)


def _check_length(samples: int) -> None:
    """For generated sounds and recorded streams, whose length no header has stated."""
    if samples > MAX_HOURS * 3600 * SAMPLE_RATE:
        raise InputError(f"the corpus is over the limit of {MAX_HOURS} hours")
