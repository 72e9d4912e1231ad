"""Sets of sounds: a file, a folder, NSynth's layout, a TFDS data set, or generated notes."""

import dataclasses
import functools
import itertools
import json
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from timbre_jax.data import audio, cache, digests, files, instruments, pruning
from timbre_jax.data.table_reading import plain
from timbre_jax.errors import InputError, naming

NSYNTH_INDEX = "examples.json"
# The Philharmonia's names: instrument_pitch_length_dynamic_articulation.
_SAMPLE_LIBRARY_NAME = re.compile(r"([^_]+_[A-G]s?\d)_[^_]+_([^_]+)_[^_]+")


@dataclasses.dataclass(frozen=True)
class Sound:
    """A sound that is read when needed.

    Attributes:
        name: Its path within the set.
        instrument: Its first folder, NSynth's family, or the start of its name; or empty.
        group: Sounds that share one are too alike to lie on two sides of a split.
        key: Stands for its content.
        read: Returns mono samples and their rate.
        file: Where it is now, if it is not generated.
        digest: That file's SHA-256 when it was listed, if it could be read.
    """

    name: str
    instrument: str
    group: str
    key: str
    read: Callable[[], tuple[np.ndarray, int]]
    file: Path | None = None
    digest: str | None = None

    @property
    def label(self) -> str:
        """What messages call it."""
        return str(self.file or self.name)


def open_sounds(path: str, generated: int = 0, most_hours: int | None = None) -> list[Sound]:
    """Lists the sounds at `path`, or `generated` notes if it is empty."""
    if not path:
        return generated_notes(generated)
    from timbre_jax.data import tfds  # It brings SciPy's readers, which a loaded model never needs.

    root = files.existing(path)
    if root.is_dir() and tfds.find_prepared(root):
        # All of them, since the name of this one is not known until it is unpacked.
        pruning.claim(cache.cache_folder(), [cache.cache_folder() / "tfds"])
        root = tfds.unpacked(root, NSYNTH_INDEX)
        pruning.claim(cache.cache_folder(), [root])
    found = audio.find_audio([root])
    if most_hours and any(
        s > 3600 * most_hours for s in itertools.accumulate(map(audio.stated_seconds, found))
    ):
        raise InputError(f"{path}: holds more than the limit of {most_hours} hours of sound")
    notes = _nsynth_notes(root)
    sounds = []
    for file, digest in zip(found, digests.of_files(root, found), strict=True):
        inside = file.relative_to(root) if root.is_dir() else Path(file.name)
        sounds.append(_of_file(file, inside, digest, notes.get(file.stem)))
    return sounds


def generated_notes(count: int) -> list[Sound]:
    names = list(instruments.INSTRUMENTS)
    notes = []
    for seed in range(count):
        name, key = names[seed % len(names)], f"note {seed}, version {instruments.VERSION}"
        play = functools.partial(instruments.play, name, seed)
        notes.append(Sound(f"{name}/{seed}", name, key, key, play))
    return notes


def of_instrument(sounds: Sequence[Sound], instrument: str) -> list[Sound]:
    """The sounds of one instrument, in any letter case; or all, if none is named."""
    chosen = [s for s in sounds if not instrument or plain(s.instrument) == plain(instrument)]
    if not chosen:
        known = ", ".join(sorted({sound.instrument for sound in sounds} - {""})[:20]) or "none"
        raise InputError(
            f"the data has no instrument {instrument!r} (an empty name takes all); "
            f"its folders are: {known}"
        )
    return chosen


def fingerprint(sounds: Sequence[Sound], settings: object = None) -> str:
    return cache.fingerprint(np.array([sound.key for sound in sounds]), settings)


def _of_file(file: Path, inside: Path, key: str | OSError, note: dict[str, Any] | None) -> Sound:
    read: Callable[[], tuple[np.ndarray, int]] = functools.partial(audio.read_mono, file)
    digest = key if isinstance(key, str) else None
    if isinstance(key, OSError):  # This key says nothing of the content, so it must give none.
        read = functools.partial(_refuse, f"{file}: {key.strerror or key}")
        key = f"unreadable {ascii(inside.as_posix())} {key.errno}"
    instrument, group = inside.parts[0] if len(inside.parts) > 1 else "", key
    if note is not None:
        instrument = str(note.get("instrument_family_str", ""))
        group = str(note.get("instrument_str", key))
    elif match := _SAMPLE_LIBRARY_NAME.fullmatch(file.stem):
        instrument, group = instrument or match[1].partition("_")[0], "_".join(match.groups())
    return Sound(inside.as_posix(), instrument, group, key, read, file, digest)


def _refuse(message: str) -> NoReturn:
    raise InputError(message)


def _nsynth_notes(root: Path) -> dict[str, dict[str, Any]]:
    """What each `examples.json` beside an `audio/` folder says of its notes."""
    notes: dict[str, dict[str, Any]] = {}
    for index in [root / NSYNTH_INDEX, *root.glob(f"*/{NSYNTH_INDEX}")]:
        if index.is_file() and (index.parent / "audio").is_dir():
            with naming(
                f"{index}: is not NSynth's list of notes", ValueError, AttributeError, TypeError
            ):
                listed = json.loads(index.read_bytes())
                notes |= {name: dict(note) for name, note in listed.items()}
    return notes
