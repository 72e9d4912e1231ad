"""A preset as a plug-in holds it, and its files: our JSON, and VST2's `.fxp`."""

import base64
import difflib
import json
import struct
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from timbre_jax.data import text
from timbre_jax.errors import InputError
from timbre_jax.synths.plugin.host import State

FORMAT = 1
HOSTS_SUFFIXES = (".fxp", ".fxb", ".vstpreset")
# Magic, size, kind, format, the plug-in's identifier and version, the count of controls, a name.
_FXP = struct.Struct(">4si4si8si28s")


class Patch(NamedTuple):
    """The origin of a plug-in's preset.

    Attributes:
        values: Exact values from 0 to 1, by the control's name. The others have their defaults.
        state: A file that the host loads first, which may hold more than the controls.
    """

    values: Mapping[str, float]
    state: State | None = None


def to_json(patch: Patch, name: str, plugin: str) -> bytes:
    document = {"format": FORMAT, "plugin": plugin, "name": name, "controls": dict(patch.values)}
    if patch.state:
        document["state"] = [patch.state[0], base64.b64encode(patch.state[1]).decode()]
    return json.dumps(document, indent=1, ensure_ascii=False).encode(errors="replace")


def from_json(path: Path, names: Collection[str]) -> tuple[str, Patch]:
    """Reads what `to_json` writes, or an object that holds only the controls."""
    content = text.read(path)
    try:
        document = json.loads(content)
        if not isinstance(document.get("controls"), dict):
            document = {"controls": document}
        is_newer, state = document.get("format", FORMAT) > FORMAT, document.get("state")
        if state and not is_newer:
            state = HOSTS_SUFFIXES[HOSTS_SUFFIXES.index(state[0])], base64.b64decode(state[1])
    except (ValueError, TypeError, AttributeError, LookupError, RecursionError) as error:
        raise InputError(f"{path}: is not a JSON object of controls and values") from error
    if is_newer:
        raise InputError(f"{path}: was written by a later release; upgrade timbre-jax")
    by_folded, values = {name.casefold(): name for name in names}, {}
    for given, value in document["controls"].items():
        if not (name := given if given in names else by_folded.get(given.strip().casefold())):
            close = "".join(
                f"; did you mean {n!r}?" for n in difflib.get_close_matches(given, names, 1)
            )
            raise InputError(f"{path}: the plug-in has no control {given!r}{close}")
        if not isinstance(value, int | float) or not 0 <= value <= 1:
            raise InputError(f"{path}: {given} must be a number from 0 to 1, not {value!r}")
        values[name] = float(value)
    return str(document.get("name") or path.stem), Patch(values, state or None)


def identity_of(content: bytes) -> bytes:
    """The plug-in's identifier and version, from an `.fxp` or `.fxb`."""
    return content[16:24]


def name_of(content: bytes) -> str:
    is_program = content[8:12] in (b"FxCk", b"FPCh")
    return content[28:56].partition(b"\0")[0].decode(errors="replace").strip() * is_program


def to_fxp(identity: bytes, name: str, values: Sequence[float], chunk: bytes = b"") -> bytes:
    """A program of `values`, or of the plug-in's own `chunk`."""
    body = struct.pack(f">{len(values)}f", *values)
    kind, body = (b"FPCh", struct.pack(">i", len(chunk)) + chunk) if chunk else (b"FxCk", body)
    size, label = _FXP.size - 8 + len(body), name.encode(errors="replace")[:27]
    return _FXP.pack(b"CcnK", size, kind, 1, identity, len(values), label) + body
