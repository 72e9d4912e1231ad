"""Opens a saved model from a work directory, a file, a URL or a shipped name."""

import importlib.resources
import os
import re
from pathlib import Path

from timbre_jax.data import digests, downloads
from timbre_jax.engine import paths
from timbre_jax.engine.plan import SavedModel
from timbre_jax.engine.storage import exports
from timbre_jax.engine.storage.workdirs import Workdir
from timbre_jax.errors import InputError, warn

_SHIPPED = Path(str(importlib.resources.files("timbre_jax"))) / "models"


def shipped() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_SHIPPED.glob("*.timbre"))}


def open_saved(model: str | os.PathLike[str], sha256: str | None = None) -> SavedModel:
    name = os.fspath(model)
    known = shipped()
    if name.startswith(("http://", "https://")):
        return exports.read_model(_download(name, sha256))
    path = paths.absolute(name)
    if sha256 is not None and (name in known or path.is_dir()):
        warn(f"{name}: the checksum is ignored, since only a file or a URL has one")
    if name and path.is_dir() and (name not in known or (path / "run.json").exists()):
        return Workdir(path).open_model()
    if name in known:
        return exports.read_model(known[name])
    if not name or not path.exists():
        raise InputError(f"{name}: no such model; the shipped ones are {', '.join(known)}")
    if not paths.is_local(path):
        raise InputError(f"{name}: copy the exported file out of the bucket first")
    if sha256 is not None and digests.of_file(Path(path)) != sha256.lower():
        raise InputError(f"{name}: does not match the checksum {sha256}")
    return exports.read_model(Path(path))


def _download(address: str, sha256: str | None) -> Path:
    url, _, in_address = address.partition("#sha256=")
    checksum = (sha256 or in_address).lower()
    if not re.fullmatch("[0-9a-f]{64}", checksum):
        raise InputError(f"{url}: a download needs its checksum; add #sha256=... to the address")
    return downloads.fetch(downloads.Source(url, checksum), ".timbre")
