"""The frames of each sound of a set, computed once and read from disk as they are needed."""

import functools
import json
import warnings
import zlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from timbre_jax.data import cache, digests, files, pruning
from timbre_jax.data.sounds import Sound, fingerprint
from timbre_jax.errors import InputError, InputWarning, warn

# Takes mono samples and their rate. It returns no rows for a sound that is of no use.
Analyse = Callable[[np.ndarray, int], Float[np.ndarray, "frames width"]]
_SHARD_SOUNDS = 32
_INDEX_VERSION = 4  # Raise it when the reader gives other samples for some file.
_LABEL = "\0"  # Stands for the sound in stored messages, since its file may be renamed.


class Features:
    """Rows of one width, and any number of them for each sound."""

    def __init__(self, shards: Sequence[Path]):
        indexes = [json.loads(shard.read_text()) for shard in shards]
        self._files = [
            shard.with_suffix(".rows")
            for shard, index in zip(shards, indexes, strict=True)
            for _ in index["lengths"]
        ]
        self._offsets = np.concatenate([np.cumsum([0, *i["lengths"][:-1]]) for i in indexes])
        self.lengths: Int[np.ndarray, " sounds"] = np.concatenate([i["lengths"] for i in indexes])
        self.messages: list[list[str]] = [own for index in indexes for own in index["messages"]]
        self.width, self.dtype = max((index["width"], index["dtype"]) for index in indexes)

    def read(self, sound: int, start: int = 0, stop: int | None = None) -> np.ndarray:
        stop = self.lengths[sound] if stop is None else min(stop, self.lengths[sound])
        rows = np.empty((max(stop - start, 0), self.width), self.dtype)
        with open(self._files[sound], "rb") as stream:  # `np.fromfile` is slow for a few rows.
            stream.seek(int(self._offsets[sound] + start) * self.width * rows.itemsize)
            if stream.readinto(rows.data) < rows.nbytes:
                raise OSError(f"{stream.name}: was cut short while it was in use")
        return rows


class Joined:
    """Stretches of sounds, each `(sound, start, stop)`, read as one endless loop of frames."""

    def __init__(self, features: Features, spans: Int[np.ndarray, "spans 3"]):
        self.features, self.spans = features, spans
        self._ends = np.cumsum(spans[:, 2] - spans[:, 1])

    def __len__(self) -> int:
        return int(self._ends[-1])

    def read(self, start: int, count: int) -> np.ndarray:
        parts = []
        while count:
            start %= len(self)
            index = np.searchsorted(self._ends, start, "right")
            sound, _, stop = self.spans[index]
            first = stop - (self._ends[index] - start)
            parts.append(self.features.read(sound, first, min(stop, first + count)))
            start, count = start + len(parts[-1]), count - len(parts[-1])
        return np.concatenate(parts)


def cached_features(
    analyse: Analyse, sounds: Sequence[Sound], settings: Mapping[str, object], label: str
) -> Features:
    """Analyses the sounds that are not stored yet, and warns of those that cannot be read.

    Args:
        settings: All but the sounds that the result depends on, a version of the code included.
    """
    batches = _batches(sounds)
    path_of = functools.partial(_index_path, cache.cache_folder() / "features", dict(settings))
    pruning.claim(cache.cache_folder(), map(path_of, batches))
    store = functools.partial(_store, analyse, path_of)
    cache.prepare_missing(store, lambda batch: _is_whole(path_of(batch)), batches, label, "sounds")
    features = Features([path_of(batch) for batch in batches])
    for sound, messages in zip(sounds, features.messages, strict=True):
        for message in messages:
            warn(message.replace(_LABEL, sound.label))
    return features


def _batches(sounds: Sequence[Sound]) -> list[list[Sound]]:
    """A batch ends where a sound's key says so. A new file then disturbs only its own batch."""
    batches: list[list[Sound]] = [[]]
    for sound in sounds:
        batches[-1].append(sound)
        is_end = (
            len(batches[-1]) > _SHARD_SOUNDS // 2
            and zlib.crc32(sound.key.encode()) % _SHARD_SOUNDS == 0
        )
        if is_end or len(batches[-1]) == 4 * _SHARD_SOUNDS:
            batches.append([])
    return [batch for batch in batches if batch]


def _index_path(folder: Path, settings: dict[str, object], batch: Sequence[Sound]) -> Path:
    return folder / f"{fingerprint(batch, [_INDEX_VERSION, settings])}.json"


def _is_whole(index: Path) -> bool:
    try:
        return json.loads(index.read_text())["bytes"] == index.with_suffix(".rows").stat().st_size
    except (OSError, ValueError):
        return False


def _store(analyse: Analyse, path_of: Callable[..., Path], batch: Sequence[Sound]) -> None:
    index: dict[str, Any] = {"lengths": [], "messages": [], "width": 1, "dtype": "<f4", "bytes": 0}
    with (
        warnings.catch_warnings(record=True) as caught,
        files.replacing(path_of(batch).with_suffix(".rows")) as temporary,
        temporary.open("wb") as stream,
    ):
        warnings.simplefilter("always", InputWarning)
        for sound in batch:
            rows = analysed(analyse, sound)
            if sound.file and sound.digest:
                digests.require_unchanged(sound.file, sound.digest)
            ours = [str(warning.message) for warning in caught if warning.category is InputWarning]
            index["messages"].append(
                [text.replace(f"{sound.label}: ", f"{_LABEL}: ") for text in ours]
            )
            index["lengths"].append(len(rows))
            caught.clear()
            if len(rows):
                index |= {"width": rows.shape[1], "dtype": rows.dtype.str}
                index["bytes"] += stream.write(np.ascontiguousarray(rows).data)
    files.write_whole(path_of(batch), json.dumps(index))


def analysed(analyse: Analyse, sound: Sound) -> np.ndarray:
    name = ""  # The reader's own errors name the file.
    try:
        samples, rate = sound.read()
        name = f"{sound.label}: "
        return analyse(samples, rate)
    except InputError as error:
        if _is_the_systems(error):
            raise  # It may pass, so it must not be stored as the sound's fault.
        warn(f"skipped {name}{error}")
        return np.zeros((0, 1))


def _is_the_systems(error: BaseException) -> bool:
    cause = error.__cause__
    return cause is not None and (isinstance(cause, OSError) or _is_the_systems(cause))
