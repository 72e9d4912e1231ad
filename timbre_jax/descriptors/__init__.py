"""Timbre descriptors: the Timbre Toolbox's 46, AudioCommons' 8, and a few more."""

from typing import TYPE_CHECKING

import lazy_loader

from timbre_jax.descriptors.catalog import NAMES, UNITS
from timbre_jax.dsp.pitch import track as track_pitch

if TYPE_CHECKING:
    from timbre_jax.descriptors.describing import curves, describe
    from timbre_jax.descriptors.embedding import embed
    from timbre_jax.descriptors.traced import differentiable
else:
    _NEED_JAX = {
        "describing": ["curves", "describe"],
        "embedding": ["embed"],
        "traced": ["differentiable"],
    }
    __getattr__ = lazy_loader.attach(__name__, submod_attrs=_NEED_JAX)[0]

__all__ = ["NAMES", "UNITS", "curves", "describe", "differentiable", "embed", "track_pitch"]
