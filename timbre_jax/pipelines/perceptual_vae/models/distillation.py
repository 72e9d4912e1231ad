"""Trains the words' dimensions by Eq. 7. Ratings are few, so a ridge regression labels more."""

import functools
from typing import Any

import jax
import numpy as np
import optax
from jaxtyping import Array

from timbre_jax import losses
from timbre_jax.engine.plan import Batch, Examples, Losses, Params, weighted_losses
from timbre_jax.layers.variables import bind

from ..data.ratings import Ratings
from ..signal import word_features
from . import regression
from .default import LearnedWordVAE

_TAUGHT_PER_RATING = 16


def examples(
    summaries: np.ndarray, taught: np.ndarray, ratings: Ratings, teacher: regression.Ridge
) -> Examples:
    """Each holds one rating, and some of the sounds `taught`, which the teacher labels."""
    features, labels = teacher.standardized(summaries), teacher.predict(summaries)
    count = max(len(taught), len(ratings.values))
    groups = np.random.default_rng(0).choice(taught, (count, _TAUGHT_PER_RATING))
    references = ratings.sounds if ratings.references is None else ratings.references

    def gather(indices: np.ndarray) -> Batch:
        rows = indices % len(ratings.values)
        batch = {
            "taught": features[groups[indices]],
            "labels": labels[groups[indices]],
            "rated": features[ratings.sounds[rows]],
            "reference": features[references[rows]],
            "is_compared": np.full(len(rows), ratings.references is not None),
            "ratings": ratings.values[rows],
        }
        return {name: values.astype(np.float32) for name, values in batch.items()}

    return Examples(count, gather)


def loss(
    network: LearnedWordVAE, rated_weight: float, params: Params, batch: Batch, *_: object
) -> Losses:
    taught, rated, reference = (
        _read(network, params, batch[name]) for name in ("taught", "rated", "reference")
    )
    rated -= reference * batch["is_compared"][:, None]
    terms = {
        "taught": losses.perceptual_loss(taught, batch["labels"]).mean(1),
        "rated": losses.perceptual_loss(rated, batch["ratings"]),
    }
    return weighted_losses(terms, {"taught": 1.0, "rated": rated_weight}, {"words": taught})


def _read(network: LearnedWordVAE, params: Params, features: Array) -> Array:
    return bind(network, params).read(features)


def cross_validated(
    network: LearnedWordVAE,
    summaries: np.ndarray,
    taught: np.ndarray,
    ratings: Ratings,
    *,
    penalty: float,
    rated_weight: float,
    optimizer: optax.GradientTransformation,
    steps: int,
    batch_size: int,
) -> np.ndarray:
    """Predicts each rating by a new encoder. Neither it nor its teacher saw that listener."""
    whole = jax.jit(network.initialize)(jax.random.key(0))

    def within(encoder: Params) -> Params:
        return whole | {"vae": {"word_encoder": encoder}}

    @jax.jit
    def train(everything: Batch, batches: Array) -> Params:
        def step(state: Any, rows: Array) -> tuple[Any, None]:
            batch = jax.tree.map(lambda values: values[rows], everything)
            slopes = jax.grad(lambda p: loss(network, rated_weight, within(p), batch)[0])(state[0])
            updates, moments = optimizer.update(slopes, state[1], state[0])
            return (optax.apply_updates(state[0], updates), moments), None

        first = whole["vae"]["word_encoder"]
        return jax.lax.scan(step, (first, optimizer.init(first)), batches)[0][0]

    read = jax.jit(functools.partial(_read, network))

    def scores(known: Ratings) -> np.ndarray:
        teacher = regression.fit(summaries, known, penalty, word_features.LEAST_DEVIATION)
        lessons = examples(summaries, taught, known, teacher)
        batches = np.random.default_rng(0).integers(lessons.count, size=(steps, batch_size))
        encoder = train(lessons.gather(np.arange(lessons.count)), batches)
        return np.asarray(read(within(encoder), teacher.standardized(summaries)))

    return regression.left_out(scores, ratings)
