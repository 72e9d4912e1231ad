"""The AudioCommons timbral models (Pearce, Brookes and Mason, University of Surrey).

The definitions and regression coefficients are those of `timbral_models` 0.4.0. Spectra are
computed in JAX and shared; the decisions about onsets and peaks are made on the host.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from timbre_jax.descriptors.audiocommons import balance, hardness, reverb, roughness, warmth
from timbre_jax.descriptors.audiocommons.sound import Sound

# The models were fitted to short sounds, and hold spectrograms of all that they hear.
PIECE_SECONDS = 60

_MODELS: dict[str, Callable[[Sound], float]] = {
    "hardness": hardness.hardness,
    "depth": balance.depth,
    "brightness": balance.brightness,
    "roughness": roughness.roughness,
    "warmth": warmth.warmth,
    "sharpness": balance.sharpness,
    "boominess": balance.boominess,
    "reverb": reverb.reverb,
}


def describe(
    audio: Float[np.ndarray, " samples"], sample_rate: int, names: Sequence[str]
) -> dict[str, float]:
    """Scores a sound that is not silent. A long one gets the energy-weighted mean of its pieces."""
    scores, energies = [], []
    count = -(-len(audio) // (PIECE_SECONDS * sample_rate))
    size, longer = divmod(len(audio), count)
    for start, stop in itertools.pairwise(n * size + min(n, longer) for n in range(count + 1)):
        if (piece := audio[start:stop]).any():
            sound = Sound(piece, sample_rate)
            scores.append([_MODELS[name](sound) for name in names])
            energies.append(float(piece @ piece) + 1e-30)
    means = dict(zip(names, np.average(scores, 0, energies).tolist(), strict=True))
    return {name: float(mean >= 0.5) if name == "reverb" else mean for name, mean in means.items()}
