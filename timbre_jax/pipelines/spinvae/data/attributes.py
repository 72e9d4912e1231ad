"""The timbre attributes of section III-A: descriptors of a preset's note, on log scales."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from timbre_jax import descriptors
from timbre_jax.data import cache
from timbre_jax.descriptors import catalog, log_scales
from timbre_jax.synths.interface import Note, Synthesizer

# Raise one when a descriptor changes in its convention, so that cached values are not used.
VERSIONS = {"default": 2, "spinvae": 1}

_DROPPED_BY_THE_AUTHORS = {
    *("sharpness", "reverb", "release", "attack_slope"),
    *("spectral_centroid_median", "harmonic_energy_median"),
    *(
        f"{curve}_{statistic}"
        for curve in (
            *("spectral_skewness", "spectral_slope", "frame_energy"),
            *("noise_energy", "harmonic_deviation"),
        )
        for statistic in ("median", "iqr")
    ),
}
PAPER = tuple(name for name in descriptors.NAMES if name not in _DROPPED_BY_THE_AUTHORS)
EVALUATED = tuple(name for name in PAPER if name != "attack")  # Section IV-C.


def columns(names: Sequence[str]) -> list[int]:
    """Where `names` are among all 54."""
    return [descriptors.NAMES.index(name) for name in names]


def cached(
    measure: Callable[[np.ndarray], ArrayLike],
    rows: np.ndarray,
    synth: Synthesizer,
    note: Note,
    settings: dict[str, Any],
    label: str,
    unit: str = "presets",
) -> cache.CachedRows:
    """Applies `measure`, which plays `note` on `synth`, to each row that is not in the cache."""
    key = {"synth": [synth.name, synth.render_version(note)], "note": dataclasses.asdict(note)}
    return cache.cached_map(
        lambda batch: np.array([*map(measure, batch)]), rows, settings | key, label, unit
    )


def of_presets(
    synth: Synthesizer,
    params: Int[np.ndarray, "n parameters"],
    note: Note,
    convention: str = "default",
) -> Float[np.ndarray, "n 54"]:
    """Returns all 54 attributes of each preset, from the cache where it can."""
    settings: dict[str, Any] = {"descriptors": VERSIONS[catalog.checked_convention(convention)]}
    if convention != "default":  # Older caches name no convention.
        settings["convention"] = convention

    def analyse(preset: np.ndarray) -> np.ndarray:
        sound, names = synth.render(preset, note), descriptors.NAMES
        return log_scales.describe(sound, note.sample_rate, names, convention).astype(np.float32)

    return cached(analyse, params, synth, note, settings, "Analysing timbre").read()


def decorrelated(attributes: Float[np.ndarray, "n 54"], limit: float) -> list[str]:
    """Drops one of each pair correlated above `limit`, keeping the paper's choice if it can."""
    standard = (attributes - attributes.mean(0)) / (attributes.std(0) + 1e-12)
    correlations = np.abs(standard.T @ standard) / len(standard)
    kept: list[int] = []
    for column in columns(sorted(descriptors.NAMES, key=lambda name: name not in PAPER)):
        if np.ptp(attributes[:, column]) > 0 and (correlations[column, kept] <= limit).all():
            kept.append(column)
    return [descriptors.NAMES[column] for column in sorted(kept)]
