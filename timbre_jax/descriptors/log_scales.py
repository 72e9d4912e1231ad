"""Descriptors on scales where equal steps are about equally audible."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from timbre_jax.descriptors import catalog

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
    return _FLOOR_BY_UNIT.get(catalog.UNITS[name], 0.0)


def rescale(
    values: Float[np.ndarray, "*n names"], names: Sequence[str], convention: str = "default"
) -> np.ndarray:
    """Takes the logarithm of frequencies, energies and the ratios that span decades."""
    floors = np.array([_log_floor(name, convention) for name in names])
    return np.where(floors > 0, np.log(np.maximum(values, 0) + floors + (floors == 0)), values)


def describe(
    audio: Float[np.ndarray, " t"],
    sample_rate: int,
    names: Sequence[str],
    convention: str = "default",
) -> np.ndarray:
    from timbre_jax.descriptors.describing import describe_sound  # It imports JAX.

    values = describe_sound(audio, sample_rate, names, convention)
    return rescale(np.array([*values.values()]), names, convention)
