"""The Yamaha DX7, played by Dexed's engine."""

from timbre_jax.synths.dx7.parameters import Voices
from timbre_jax.synths.dx7.reading import read_voices
from timbre_jax.synths.dx7.synthesizer import DX7, render, write_bank

__all__ = ["DX7", "Voices", "read_voices", "render", "write_bank"]
