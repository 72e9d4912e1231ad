"""A surrogate model: it predicts new presets' features from those of the rendered ones."""

import numpy as np
import scipy.linalg
from jaxtyping import Float

from timbre_jax.search.interpolation import Params
from timbre_jax.search.kriging import squares_between
from timbre_jax.synths.interface import Kind, Synthesizer

_RIDGE = 0.03


def _coordinates(synth: Synthesizer, params: Params) -> np.ndarray:
    """Places presets so that those which lie near each other tend to sound alike."""
    shares = params / np.maximum(synth.sizes - 1, 1)
    plain = np.where(synth.fades, 3 * shares**3, shares) / np.sqrt(synth.section_sizes)
    is_switch = synth.is_kind(Kind.CATEGORICAL) & (synth.section_sizes == 1) & (synth.sizes > 2)
    places = np.where(synth.tunes, 0.5 * np.log1p(params), np.where(is_switch, params, plain))
    return places.astype(np.float32)


def predict_features(
    synth: Synthesizer, rendered: Params, features: Float[np.ndarray, "n features"], new: Params
) -> Float[np.ndarray, "new features"]:
    """Gaussian-process regression on the presets rendered so far, with a Matérn kernel."""
    known = _coordinates(synth, rendered)
    centre = known.mean(0)
    known, asked = known - centre, _coordinates(synth, new) - centre

    among_known = np.sqrt(squares_between(known, known))
    length = np.float32(among_known.mean() / np.sqrt(3) + 1e-6)

    def kernel(distance: np.ndarray) -> np.ndarray:
        return (1 + distance / length) * np.exp(-distance / length)

    covariance = kernel(among_known) + _RIDGE * np.eye(len(known), dtype=np.float32)
    mean = features.mean(0)
    weights = scipy.linalg.cho_solve(scipy.linalg.cho_factor(covariance), features - mean)
    return kernel(np.sqrt(squares_between(asked, known))) @ weights + mean
