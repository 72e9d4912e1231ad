"""Finds a synthesizer by name, among ours and users' own."""

from timbre_jax import plugins
from timbre_jax.synths.dx7 import DX7
from timbre_jax.synths.interface import Synthesizer
from timbre_jax.synths.vital import Vital

_OURS: dict[str, type[Synthesizer]] = {"dx7": DX7, "vital": Vital}


def get_synthesizer(name: str) -> Synthesizer:
    return (_OURS.get(name) or plugins.SYNTHESIZERS.get(name, _OURS))()
