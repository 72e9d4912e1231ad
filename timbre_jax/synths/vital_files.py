"""Finds Vital's presets in files, banks and folders, and gives the bytes of one."""

import dataclasses
import json
import re
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any

from timbre_jax.data import files
from timbre_jax.errors import InputError, naming

MAX_BYTES = 256 * 2**20
_READ_ERRORS = (OSError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError)


@dataclasses.dataclass(frozen=True)
class Origin:
    """A `.vital` file, or a member of a bank. It is read again when needed, since it is large."""

    path: Path
    member: str = ""

    def __str__(self) -> str:
        return str(self.path / self.member)

    @property
    def stem(self) -> str:
        return (self.path / self.member).stem

    def read(self) -> bytes:
        with naming(self, *_READ_ERRORS, KeyError):
            if not self.member:
                self._require_small(self.path.stat().st_size)
                return self.path.read_bytes()
            with zipfile.ZipFile(self.path) as bank:
                self._require_small(bank.getinfo(self.member).file_size)
                return bank.read(self.member)

    def _require_small(self, size: int) -> None:
        if size > MAX_BYTES:
            raise InputError(f"larger than the limit of {MAX_BYTES // 2**20} MB")


def find(source: Path, notes: list[str]) -> list[Origin]:
    """The presets in order of name. Banks that cannot be opened are added to `notes`."""
    suffixes, origins = {".vital", ".vitalbank", ".zip"}, []
    for file in files.find_files(source, suffixes) if source.is_dir() else [source]:
        try:
            origins += _in_file(file.absolute())
        except _READ_ERRORS as error:
            notes.append(f"skipped {file}: {getattr(error, 'strerror', None) or error}")
    return origins


def _in_file(path: Path) -> list[Origin]:
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            return [Origin(path)]
    with zipfile.ZipFile(path) as bank:  # A `.vitalbank` is a zip archive.
        members = {name: PurePosixPath(name.replace("\\", "/")) for name in bank.namelist()}
    return [
        Origin(path, name)
        for name, member in sorted(members.items())
        if member.suffix.lower() == ".vital" and not any(map(files.is_hidden, member.parts))
    ]


def encode(document: dict[str, Any]) -> bytes:
    """Vital refuses what comes from a later version, and the bindings claim version 99999."""
    return re.sub(r'(version": )"99999[.\d]*"', r'\1"1.0.7"', json.dumps(document)).encode()
