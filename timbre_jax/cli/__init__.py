"""The `timbre-jax` command. Commands import what they need when they run, to keep help fast."""

from timbre_jax.cli.entry import launch, main

__all__ = ["launch", "main"]
