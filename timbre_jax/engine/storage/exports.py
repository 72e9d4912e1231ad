"""A model as one file: a zip of Orbax weights, a JSON manifest and a card. It holds no code."""

import json
import tempfile
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any

from ml_collections import ConfigDict

from timbre_jax.data import downloads, files
from timbre_jax.engine import configs, paths
from timbre_jax.engine.plan import SavedModel
from timbre_jax.engine.storage import checkpoints
from timbre_jax.engine.storage.workdirs import require_known_format
from timbre_jax.errors import InputError, first_line

FORMAT = "timbre-jax model"
FORMAT_VERSION = 3  # Earlier formats open as they are; see docs/files.md.
MAX_BYTES = 8 * 2**30
MAX_TEXT_BYTES = 64 * 2**20
_MANIFEST, _CARD, _WEIGHTS = "model.json", "README.md", "weights"
# Values that say where the author's files and machines are.
_PRIVATE_KEYS = ("path", "init_from", "coordinator")


def public_config(config: ConfigDict) -> ConfigDict:
    public = ConfigDict(config.to_dict())
    private = [
        key
        for key, value in configs.flatten(public).items()
        if key.endswith(_PRIVATE_KEYS)
        and isinstance(value, str)  # A rate such as `drop_path` is no place.
        and value not in downloads.DATA_SETS
    ]
    configs.override(public, dict.fromkeys(private, ""))
    return public


def write_model(model: SavedModel, path: files.PathLike) -> None:
    manifest = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "config": public_config(model.config).to_dict(),
        "statistics": model.statistics,
        "data_fingerprint": model.data_fingerprint,
        "step": model.step,
        "results": model.results,
        "checksum": checkpoints.checksum(model.params),
    }
    with tempfile.TemporaryDirectory() as scratch, files.replacing(path) as temporary:
        checkpoints.write_tree(paths.absolute(scratch) / _WEIGHTS, model.params)
        with zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(_MANIFEST, json.dumps(manifest, indent=2))
            archive.writestr(_CARD, model.card)
            for file in sorted(Path(scratch).rglob("*")):
                if file.is_file():
                    # Orbax's marker of a finished save holds the path that it was saved at.
                    content = b"" if file.name == "commit_success.txt" else file.read_bytes()
                    archive.writestr(file.relative_to(scratch).as_posix(), content)


def read_model(path: Path) -> SavedModel:
    with path.open("rb") as stream:
        if stream.read(2) != b"PK":
            raise InputError(f"{path}: is not a timbre-jax model")
    try:
        with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory() as scratch:
            manifest = _checked_manifest(archive, path)
            archive.extractall(scratch)
            weights = paths.absolute(scratch) / _WEIGHTS
            return SavedModel(
                public_config(ConfigDict(manifest["config"])),
                checkpoints.read_tree(weights, manifest["checksum"], most_bytes=MAX_BYTES),
                manifest["statistics"],
                manifest["data_fingerprint"],
                manifest["step"],
                manifest["results"],
                archive.read(_CARD).decode(),
            )
    except Exception as error:  # Damage surfaces as any kind, from zipfile, JSON or Orbax.
        if isinstance(error, InputError) and str(error).startswith(str(path)):
            raise
        raise InputError(f"{path}: the model file is damaged: {first_line(error)}") from error


def _checked_manifest(archive: zipfile.ZipFile, path: Path) -> dict[str, Any]:
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise InputError(f"{path}: unpacks past the limit of {MAX_BYTES // 2**30} GB")
    for name in archive.namelist():
        if name in (_MANIFEST, _CARD) and archive.getinfo(name).file_size > MAX_TEXT_BYTES:
            raise InputError(f"{path}: its {name} is over the limit of {MAX_TEXT_BYTES >> 20} MB")
        if name.startswith("/") or "\\" in name or ".." in PurePosixPath(name).parts:
            raise InputError(f"{path}: its entry {name!r} points outside the archive")
    manifest = json.loads(archive.read(_MANIFEST)) if _MANIFEST in archive.namelist() else {}
    if manifest.get("format") != FORMAT:
        raise InputError(f"{path}: is not a timbre-jax model")
    require_known_format(manifest, FORMAT_VERSION, path)
    return manifest
