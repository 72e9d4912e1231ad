"""Reads the arrays in a PyTorch file, without PyTorch and without running the file's pickle."""

import collections
import io
import pickle
import pickletools
import struct
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from timbre_jax.errors import InputError, naming

MAX_BYTES = 256 * 2**20
_LEGACY_MAGIC = 0x1950A86A20F9469CFC6C
_TYPES = {"Float": "<f4", "Double": "<f8", "Half": "<f2", "Long": "<i8", "Int": "<i4"}


class _Inert:
    """Stands for any class or function that the pickle names."""

    def __init__(self, *_: object): ...

    def __setstate__(self, _: object) -> None: ...


class _Tensor:
    def __init__(self, storage: str, offset: int, shape: Any, strides: Any, *_: Any):
        self.storage, self.offset, self.shape, self.strides = storage, offset, shape, strides

    def array(self, values: np.ndarray) -> np.ndarray:
        strides = [step * values.itemsize for step in self.strides]
        if np.prod(self.shape, dtype=float) > len(values):
            raise ValueError("a tensor is larger than its storage")
        # NumPy checks that these stay within the buffer.
        return np.ndarray(self.shape, values.dtype, values, self.offset * values.itemsize, strides)


class _Reader(pickle.Unpickler):
    """Imports nothing: every name in the pickle becomes one of our own stand-ins."""

    types: dict[str, str]

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("collections", "OrderedDict"):
            return collections.OrderedDict
        if name == "_rebuild_tensor_v2":
            return lambda *parts: _Tensor(*parts)
        return _TYPES.get(name.removesuffix("Storage")) or type("Inert", (_Inert,), {})

    def persistent_load(self, saved: Any) -> str:
        _, dtype, key, *_ = saved
        self.types[key] = dtype
        return key


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """Every tensor in the file's dictionaries, under its innermost key."""
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: is over the limit of {MAX_BYTES // 2**20} MB")
    # A damaged pickle raises any kind.
    with naming(f"{path}: cannot be read as a PyTorch file", Exception):
        content = path.read_bytes()
        root, storages = (_zipped if content.startswith(b"PK") else _legacy)(io.BytesIO(content))
        return {name: tensor.array(storages[tensor.storage]) for name, tensor in _tensors(root)}


def _load(stream: io.BytesIO) -> tuple[Any, dict[str, str]]:
    # The unpickler allocates whatever a length or an index says. This checks them first.
    start = stream.tell()
    for count, (opcode, argument, _) in enumerate(pickletools.genops(stream)):
        if opcode.name.endswith("PUT") and int(argument or 0) > count:
            raise ValueError("its pickle is damaged")
    stream.seek(start)
    reader = _Reader(stream)
    reader.types = {}
    return reader.load(), reader.types


def _legacy(stream: io.BytesIO) -> tuple[Any, dict[str, np.ndarray]]:
    if _load(stream)[0] != _LEGACY_MAGIC:
        raise ValueError("it does not start as one")
    _version, _system, (root, types), (keys, _) = (_load(stream) for _ in range(4))
    storages = {}
    for key in keys:
        (count,) = struct.unpack("<q", stream.read(8))
        storages[key] = np.frombuffer(
            stream.read(count * np.dtype(types[key]).itemsize), types[key]
        )
    return root, storages


def _zipped(stream: io.BytesIO) -> tuple[Any, dict[str, np.ndarray]]:
    with zipfile.ZipFile(stream) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise ValueError("it unpacks past the limit")
        folder = archive.namelist()[0].partition("/")[0]
        root, types = _load(io.BytesIO(archive.read(f"{folder}/data.pkl")))
        return root, {
            key: np.frombuffer(archive.read(f"{folder}/data/{key}"), dtype)
            for key, dtype in types.items()
        }


def _tensors(node: Any, name: str = "") -> list[tuple[str, _Tensor]]:
    if isinstance(node, dict):
        return [found for key, value in node.items() for found in _tensors(value, str(key))]
    return [(name, node)] if isinstance(node, _Tensor) else []
