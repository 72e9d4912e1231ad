"""New presets for a search to try, and a guess at how they will sound."""

import numpy as np
import scipy.linalg
from jaxtyping import Float, Int

from timbre_jax.pipelines.spinvae import blending
from timbre_jax.synths.interface import Kind, Synthesizer

Params = Int[np.ndarray, "n parameters"]
_NUDGE_SHARE = 0.05  # Of a level's range.
_RIDGE = 0.03


def move_toward(
    synth: Synthesizer, params: Params, goals: Params, rng: np.random.Generator
) -> Params:
    """Moves one section, one group, or one section of every group, part of the way."""
    roles = np.unique([parameter.section for parameter in synth.parameters], return_inverse=True)[1]
    labels = np.stack([synth.sections, synth.groups, roles])
    labels = labels[rng.choice(3, len(params), p=[0.6, 0.2, 0.2])]
    # Every section that differs has the same chance, however many parameters it has.
    waits = rng.exponential(size=params.shape) * synth.section_sizes
    chosen = np.where(params != goals, waits, np.inf).argmin(1)
    moves = labels == np.take_along_axis(labels, chosen[:, None], 1)
    return blending.musical(synth, params, goals, moves * rng.uniform(0.2, 1, (len(params), 1)))


def cross(synth: Synthesizer, params: Params, others: Params, rng: np.random.Generator) -> Params:
    """Blends every section by its own share, or takes each group whole from one parent."""
    by_section = rng.random((len(params), synth.sections.max() + 1))[:, synth.sections]
    by_group = rng.integers(2, size=(len(params), synth.groups.max() + 1))[:, synth.groups]
    shares = np.where(rng.random((len(params), 1)) < 0.5, by_section, by_group)
    return blending.musical(synth, params, others, shares)


def nudge_levels(synth: Synthesizer, params: Params, rng: np.random.Generator) -> Params:
    """Changes some levels a little, also past where either end has them."""
    moves = synth.fades & (params > 0) & (rng.random(params.shape) < 0.5 / synth.section_sizes)
    nudges = np.rint(rng.normal(size=params.shape) * _NUDGE_SHARE * synth.sizes)
    return np.clip(params + moves * nudges, 0, synth.sizes - 1).astype(np.int32)


def _coordinates(synth: Synthesizer, params: Params) -> np.ndarray:
    """Places presets so that those which lie near each other tend to sound alike."""
    shares = params / np.maximum(synth.sizes - 1, 1)
    plain = np.where(synth.fades, 3 * shares**3, shares) / np.sqrt(synth.section_sizes)
    is_switch = synth.is_kind(Kind.CATEGORICAL) & (synth.section_sizes == 1) & (synth.sizes > 2)
    places = np.where(synth.tunes, 0.5 * np.log1p(params), np.where(is_switch, params, plain))
    return places.astype(np.float32)


def guess_features(
    synth: Synthesizer, heard: Params, features: Float[np.ndarray, "n features"], new: Params
) -> Float[np.ndarray, "new features"]:
    """Gaussian-process regression on the presets heard so far, with a Matérn kernel."""
    known = _coordinates(synth, heard)
    centre = known.mean(0)
    known, asked = known - centre, _coordinates(synth, new) - centre

    def distances(points: np.ndarray) -> np.ndarray:
        squares = (points**2).sum(1)[:, None] + (known**2).sum(1) - 2 * points @ known.T
        return np.sqrt(np.maximum(squares, 0))

    among_known = distances(known)
    length = np.float32(among_known.mean() / np.sqrt(3) + 1e-6)

    def kernel(distance: np.ndarray) -> np.ndarray:
        return (1 + distance / length) * np.exp(-distance / length)

    covariance = kernel(among_known) + _RIDGE * np.eye(len(known), dtype=np.float32)
    mean = features.mean(0)
    weights = scipy.linalg.cho_solve(scipy.linalg.cho_factor(covariance), features - mean)
    return kernel(distances(asked)) @ weights + mean
