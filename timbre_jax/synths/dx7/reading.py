"""Reads DX7 voices from files, folders and zip archives."""

import dataclasses
import functools
import io
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath

from timbre_jax.data import files
from timbre_jax.errors import InputError, warn_of
from timbre_jax.synths.dx7 import sysex
from timbre_jax.synths.dx7.parameters import Voices

SUFFIXES = frozenset({".syx", ".sysex", ".dx7", ".bin", ".mid", ".midi", ".smf", ".rmi", ".zip"})
MAX_BYTES = 256 * 2**20  # Two million voices, counted after unzipping.
_MAX_ARCHIVE_DEPTH = 3
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


def read_voices(path: files.PathLike) -> Voices:
    """Reads every voice of a file, a folder or a zip archive, in order of file name.

    Repairs, and files of a collection that were skipped, are listed in one `InputWarning`.

    Args:
        path: SysEx dumps, packed voices or a MIDI file; or a folder or zip archive of those.

    Returns:
        The voices, with any out-of-range values clamped.

    Raises:
        InputError: The path holds no DX7 voices, or is over the limit on size.
    """
    source = files.existing(path)
    collection = _Collection()
    if source.is_dir():
        found = files.find_files(source, SUFFIXES)
        sizes = [file.stat().st_size for file in found if file.is_file()]
        if sum(size for size in sizes if size <= MAX_BYTES) > MAX_BYTES:
            raise InputError(f"{source}: holds more than the limit of {MAX_BYTES // 2**20} MB")
        for file in found:
            collection.add_or_skip(str(file), functools.partial(_read_file, file), depth=0)
    else:
        collection.add(str(source), functools.partial(_read_file, source), depth=0)
    notes = [f"{what}: {count}" for what, count in collection.repairs.items() if count]
    notes += [f"skipped {reason}" for reason in collection.skipped]
    if not collection.parts:
        raise InputError("; ".join([f"{source}: holds no DX7 voices", *notes[:3]]))
    warn_of(source, notes)
    return Voices.concatenate(collection.parts)


class _TooLarge(InputError):
    """Ends the whole read, where other errors skip one file."""


def _read_file(path: Path) -> bytes:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"larger than the limit of {MAX_BYTES // 2**20} MB")
    return path.read_bytes()


@dataclasses.dataclass
class _Collection:
    parts: list[Voices] = dataclasses.field(default_factory=list)
    repairs: sysex.Repairs = dataclasses.field(default_factory=sysex.Repairs)
    skipped: list[str] = dataclasses.field(default_factory=list)
    unzipped_bytes: int = 0

    def add(self, label: str, read: Callable[[], bytes], depth: int) -> None:
        try:
            data = read()
            if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                self._add_archive(label, data, depth)
            else:
                repairs = sysex.Repairs()
                self.parts.append(sysex.parse(data, repairs))
                self.repairs += repairs
        except _TooLarge:
            raise
        except (ValueError, OSError, *_ZIP_ERRORS) as error:
            raise InputError(f"{label}: {getattr(error, 'strerror', None) or error}") from error

    def add_or_skip(self, label: str, read: Callable[[], bytes], depth: int) -> None:
        try:
            self.add(label, read, depth)
        except _TooLarge:
            raise
        except InputError as error:
            self.skipped.append(str(error))

    def _add_archive(self, label: str, data: bytes, depth: int) -> None:
        if depth >= _MAX_ARCHIVE_DEPTH:
            raise InputError(f"archives are nested more than {_MAX_ARCHIVE_DEPTH} deep")
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for member in sorted(archive.infolist(), key=lambda m: m.filename.split("/")):
                name = PurePosixPath(member.filename)
                if name.suffix.lower() not in SUFFIXES or any(map(files.is_hidden, name.parts)):
                    continue
                self.unzipped_bytes += member.file_size
                if self.unzipped_bytes > MAX_BYTES:
                    raise _TooLarge(f"{label}: unzips past the limit of {MAX_BYTES // 2**20} MB")
                read = functools.partial(archive.read, member)
                self.add_or_skip(f"{label}/{name}", read, depth + 1)
