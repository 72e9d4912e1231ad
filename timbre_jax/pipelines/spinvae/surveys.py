"""What a model would know of a synthesizer's presets, found by playing some of them."""

import numpy as np
from jaxtyping import Float

from timbre_jax.data import parallel
from timbre_jax.errors import InputError
from timbre_jax.search import matches, rendering
from timbre_jax.synths.interface import SILENT_PEAK, Note, Presets, Synthesizer

from .data import attributes

_PRESETS_FOR_DEVIATIONS = 64
_SHORT_NOTE = Note(held_seconds=0.75, total_seconds=1.0)


def typical_presets(synth: Synthesizer, most: int) -> Presets:
    """Factory presets, or generated ones if those are too few."""
    factory = synth.factory_presets()
    if not factory or len(factory) < most // 8:
        return synth.generate(most, 0)
    return factory[np.random.default_rng(0).permutation(len(factory))[:most]]


def deviations(synth: Synthesizer, note: Note, convention: str) -> Float[np.ndarray, " 54"]:
    """Each descriptor's standard deviation over typical presets."""
    params = synth.neutral(typical_presets(synth, _PRESETS_FOR_DEVIATIONS).params)
    is_audible = [abs(synth.render(row, note)).max() >= SILENT_PEAK for row in params]
    if sum(is_audible) < 2:
        raise InputError(f"{synth.name}: too few of its presets are audible to set a scale")
    spread = attributes.of_presets(synth, params[is_audible], note, convention).std(0)
    return np.where(spread > 0, spread, 1)


def spectrograms(synth: Synthesizer, presets: Presets) -> Float[np.ndarray, "presets levels"]:
    """A coarse spectrogram of a short note, for each preset."""

    def levels(preset: Presets) -> np.ndarray:
        sound = synth.play_or_silence(preset, _SHORT_NOTE)
        return matches.unit_levels(sound, _SHORT_NOTE.sample_rate)[::4].ravel()

    with rendering.threads() as pool:
        waiting = [pool.submit(levels, preset) for preset in presets]
        return np.array([one.result() for one in parallel.progress(waiting, "Playing", "presets")])
