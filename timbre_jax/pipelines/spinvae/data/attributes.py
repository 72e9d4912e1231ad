"""The timbre attributes of section III-A: descriptors of a preset's note, on even scales."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from timbre_jax import descriptors
from timbre_jax.data import cache
from timbre_jax.descriptors import catalog
from timbre_jax.descriptors.describing import describe_sound
from timbre_jax.synths.interface import Note, Synthesizer

VERSION = 1  # Raise it when a descriptor changes, so that cached values are not used.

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

# What is added before the logarithm: about the least that can be heard.
_FLOOR_BY_UNIT = {"Hz": 1.0, "amplitude": 1e-4, "mean square": 1e-8}
_FLOOR_OF_UNBOUNDED_RATIOS = {"spectral_kurtosis": 1.0, "spectral_crest": 1.0, "odd_to_even": 0.01}
# The authors' own, for the median and the range, to two digits: gwendal-lv/sound-morphing-metrics.
_AUTHORS_FLOORS = {
    f"{curve}_{statistic}": floor
    for curve, floors in {
        "rms_envelope": (4.3e-4, 2.9e-4),
        "frame_energy": (7.8e-5, 1.1e-4),
        "spectral_centroid": (1.0, 1.0),
        "spectral_spread": (1.0, 1.0),
        "spectral_kurtosis": (0.43, 0.82),
        "spectral_rolloff": (1.0, 1.0),
        "spectral_variation": (1.0e-5, 4.5e-5),
        "spectral_flatness": (1.6e-6, 2.3e-6),
        "f0": (1.0, 1.0),
        "harmonic_energy": (1.4e-8, 5.3e-8),
        "noise_energy": (7.5e-4, 1.0e-3),
        "inharmonicity": (1.5e-6, 1.4e-5),
        "harmonic_deviation": (3.0e-7, 5.6e-7),
        "odd_to_even_ratio": (1.0, 1.0),
    }.items()
    for statistic, floor in zip(("median", "iqr"), floors, strict=True)
} | {"modulation_amplitude": 4.8e-4}


def _log_floor(name: str, convention: str) -> float:
    """0 for a descriptor that keeps its own scale."""
    if catalog.checked_convention(convention) == "spinvae":
        return _AUTHORS_FLOORS.get(name, 0.0)
    for stem, floor in _FLOOR_OF_UNBOUNDED_RATIOS.items():
        if name.startswith(stem):
            return floor
    return _FLOOR_BY_UNIT.get(descriptors.UNITS[name], 0.0)


def on_even_scales(
    values: Float[np.ndarray, "*n names"], names: Sequence[str], convention: str = "default"
) -> np.ndarray:
    """Takes the logarithm of frequencies, energies and the ratios that span decades."""
    floors = np.array([_log_floor(name, convention) for name in names])
    return np.where(floors > 0, np.log(np.maximum(values, 0) + floors + (floors == 0)), values)


def of_sound(
    audio: Float[np.ndarray, " t"],
    sample_rate: int,
    names: Sequence[str],
    convention: str = "default",
) -> np.ndarray:
    values = describe_sound(audio, sample_rate, names, convention)
    return on_even_scales(np.array([*values.values()]), names, convention)


def columns(names: Sequence[str]) -> list[int]:
    """Where `names` are among all 54."""
    return [descriptors.NAMES.index(name) for name in names]


def render_settings(synth: Synthesizer, note: Note) -> dict[str, Any]:
    return {"synth": [synth.name, synth.engine_version], "note": dataclasses.asdict(note)}


def of_presets(
    synth: Synthesizer,
    params: Int[np.ndarray, "n parameters"],
    note: Note,
    convention: str = "default",
) -> Float[np.ndarray, "n 54"]:
    """Returns all 54 attributes of each preset, from the cache where it can."""
    settings = {"descriptors": VERSION, **render_settings(synth, note)}
    if catalog.checked_convention(convention) != "default":  # Older caches name no convention.
        settings["convention"] = convention
    analyse = functools.partial(_analyse, synth, note, convention)
    return cache.cached_map(analyse, params, settings, "Analysing timbre", "presets").read()


def _analyse(synth: Synthesizer, note: Note, convention: str, params: np.ndarray) -> np.ndarray:
    sounds = (synth.render(preset, note) for preset in params)
    rows = [of_sound(s, note.sample_rate, descriptors.NAMES, convention) for s in sounds]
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
