"""Chooses the synthesizer, and the model if there is one, that `--synth` and `--model` name."""

from timbre_jax.engine import registry
from timbre_jax.engine.storage import locating

from .searching import PresetSearch

NO_MODEL = "none"


def open_search(model: str | None, synth: str | None) -> PresetSearch:
    """By default, the synthesizer is the model's, and the model is the one shipped for it."""
    name = synth or "dx7"
    if model is None and f"spinvae-{name}" in locating.shipped():
        model = f"spinvae-{name}"
    if model is None or model == NO_MODEL:
        return PresetSearch(name)
    loaded = registry.load(model, expect="spinvae")
    return loaded.with_synth(synth) if synth else loaded
