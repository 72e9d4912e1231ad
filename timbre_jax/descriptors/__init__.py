"""Timbre descriptors: the Timbre Toolbox's 46, AudioCommons' 8, and a few more."""

from timbre_jax.descriptors.catalog import NAMES, UNITS
from timbre_jax.descriptors.describing import curves, describe
from timbre_jax.descriptors.embedding import embed
from timbre_jax.descriptors.traced import differentiable
from timbre_jax.dsp.pitch import track as track_pitch

__all__ = ["NAMES", "UNITS", "curves", "describe", "differentiable", "embed", "track_pitch"]
