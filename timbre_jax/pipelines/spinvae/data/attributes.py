"""The timbre attributes of section III-A: descriptors of a preset's note, on log scales."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int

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


def render_settings(synth: Synthesizer, note: Note) -> dict[str, Any]:
    return {"synth": [synth.name, synth.render_version(note)], "note": dataclasses.asdict(note)}


def of_presets(
    synth: Synthesizer,
    params: Int[np.ndarray, "n parameters"],
    note: Note,
    convention: str = "default",
) -> Float[np.ndarray, "n 54"]:
    """Returns all 54 attributes of each preset, from the cache where it can."""
    version = VERSIONS[catalog.checked_convention(convention)]
    settings = {"descriptors": version, **render_settings(synth, note)}
    if convention != "default":  # Older caches name no convention.
        settings["convention"] = convention
    analyse = functools.partial(_analyse, synth, note, convention)
    return cache.cached_map(analyse, params, settings, "Analysing timbre", "presets").read()


def _analyse(synth: Synthesizer, note: Note, convention: str, params: np.ndarray) -> np.ndarray:
    sounds = (synth.render(preset, note) for preset in params)
    rows = [log_scales.describe(s, note.sample_rate, descriptors.NAMES, convention) for s in sounds]
    return np.array(rows, np.float32)


def decorrelated(attributes: Float[np.ndarray, "n 54"], limit: float) -> list[str]:
    """Drops one of each pair correlated above `limit`, keeping the paper's choice if it can."""
    standard = (attributes - attributes.mean(0)) / (attributes.std(0) + 1e-12)
    correlations = np.abs(standard.T @ standard) / len(standard)
    kept: list[int] = []
    for column in columns(sorted(descriptors.NAMES, key=lambda name: name not in PAPER)):
        if np.ptp(attributes[:, column]) > 0 and (correlations[column, kept] <= limit).all():
            kept.append(column)
    return [descriptors.NAMES[column] for column in sorted(kept)]
