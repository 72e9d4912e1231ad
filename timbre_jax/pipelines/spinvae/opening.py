"""Chooses the synthesizer, and the model if there is one, that `--synth` and `--model` name."""

from .searching import PresetSearch

NO_MODEL = "none"


def open_search(model: str | None, synth: str | None) -> PresetSearch:
    """By default, the synthesizer is the model's, and the model is the one shipped for it."""
    name = synth or "dx7"
    if model == NO_MODEL:
        return PresetSearch(name)
    from timbre_jax.engine import registry  # It imports Orbax, which a plain search is spared.
    from timbre_jax.engine.storage import locating

    if model is None:
        model = f"spinvae-{name}"
        if model not in locating.shipped():
            return PresetSearch(name)
    loaded = registry.load(model, expect="spinvae")
    return loaded.with_synth(synth) if synth else loaded
