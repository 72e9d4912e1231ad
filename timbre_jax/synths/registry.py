"""Finds a synthesizer by name, among ours and those that other packages register."""

import importlib.metadata

from timbre_jax.errors import InputError
from timbre_jax.synths.dx7 import DX7
from timbre_jax.synths.interface import Synthesizer
from timbre_jax.synths.vital import Vital

ENTRY_POINT_GROUP = "timbre_jax.synthesizers"
_OURS: dict[str, type[Synthesizer]] = {"dx7": DX7, "vital": Vital}


def get_synthesizer(name: str) -> Synthesizer:
    # Only installed code is looked up: a name in a shared model must not import what it likes.
    if name in _OURS:
        return _OURS[name]()
    plugins = importlib.metadata.entry_points(group=ENTRY_POINT_GROUP)
    if name not in plugins.names:
        known = ", ".join([*_OURS, *sorted(plugins.names)])
        raise InputError(f"unknown synthesizer {name!r}; the installed ones are {known}")
    return plugins[name].load()()
