"""The studio's uploads and results, in a folder of its own, under names that it draws itself."""

import collections
import dataclasses
import re
import secrets
import threading
from pathlib import Path

from timbre_jax.errors import InputError
from timbre_jax.synths.interface import Presets

MOST_BYTES = 2 * 2**30


@dataclasses.dataclass(frozen=True)
class Item:
    key: str
    name: str
    path: Path
    size: int
    presets: Presets | None = None  # What we wrote into the file, which need not be read again.


class Shelf:
    """When it is full, what was used longest ago goes."""

    def __init__(self, folder: Path, most_bytes: int = MOST_BYTES):
        self.folder, self._most_bytes = folder, most_bytes
        self._items: collections.OrderedDict[str, Item] = collections.OrderedDict()
        self._lock = threading.Lock()

    def put(self, name: str, content: bytes, presets: Presets | None = None) -> Item:
        key, suffix = secrets.token_hex(12), re.search(r"(\.[A-Za-z0-9]{1,8})?$", name)
        path = self.folder / f"{key}{suffix[0] if suffix else ''}"
        item = Item(key, name[-200:], path, len(content), presets)
        item.path.write_bytes(content)
        with self._lock:
            self._items[key] = item
            while sum(kept.size for kept in self._items.values()) > max(
                self._most_bytes, item.size
            ):
                self._items.popitem(last=False)[1].path.unlink(missing_ok=True)
        return item

    def get(self, key: str) -> Item:
        with self._lock:
            if key not in self._items:
                raise InputError("That file is no longer here; add it again.")
            self._items.move_to_end(key)
            return self._items[key]

    def in_own_words(self, message: str) -> str:
        """Puts the user's names for files in place of ours."""
        with self._lock:
            names = {key: item.name for key, item in self._items.items()}
        ours = rf"(?:{re.escape(str(self.folder))}\S*?)?([0-9a-f]{{24}})(?:\.\w+)?"
        return re.sub(ours, lambda found: names.get(found[1], "a file"), message)
