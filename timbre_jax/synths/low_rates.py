"""Notes under 16 kHz, which both engines play wrongly, are rendered at 48 kHz and resampled.

Under that rate, Dexed's integers overflow: operators are flat in a part of each octave, and from
12.7 kHz down the fastest attack is silent. Vital's filters lose level or turn unstable.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from timbre_jax.dsp.resampling import resample
from timbre_jax.synths.interface import Note

_LOWEST_DIRECT_RATE = 16_000
_ENGINE_RATE = 48_000


def render(engine: Callable[[Note], np.ndarray], note: Note) -> Float[np.ndarray, " samples"]:
    """Returns `note` at its own rate, as `engine` plays it at a safe one."""
    if note.sample_rate >= _LOWEST_DIRECT_RATE:
        return engine(note)
    audio = engine(dataclasses.replace(note, sample_rate=_ENGINE_RATE))
    length = round(note.total_seconds * note.sample_rate)
    return resample(audio, _ENGINE_RATE, note.sample_rate)[:length]


def version(engine_version: str, note: Note) -> str:
    """Tells resampled notes from those that the engine played directly, in a cache's key."""
    if note.sample_rate >= _LOWEST_DIRECT_RATE:
        return engine_version
    return f"{engine_version}, resampled from {_ENGINE_RATE} Hz"
