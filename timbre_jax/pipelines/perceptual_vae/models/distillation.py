"""Trains the words' dimensions by Eq. 7. Ratings are few, so a ridge regression labels more."""

import jax
import numpy as np
import optax
from jaxtyping import Array

from timbre_jax import losses
from timbre_jax.engine.plan import Batch, Examples, Losses, Params, State, weighted_losses
from timbre_jax.layers.variables import bind

from ..data.ratings import Ratings
from ..signal import word_features
from . import regression
from .default import LearnedWordVAE

_LABELLED_PER_RATING = 16


def examples(
    summaries: np.ndarray, pool: np.ndarray, ratings: Ratings, teacher: regression.Ridge
) -> Examples:
    """Each holds one rating, and some of the sounds of `pool`, which the teacher labels."""
    features, labels = teacher.standardized(summaries), teacher.predict(summaries)
    count = max(len(pool), len(ratings.values))
    groups = np.random.default_rng(0).choice(pool, (count, _LABELLED_PER_RATING))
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
    read = bind(network, params).read
    taught = read(batch["taught"])
    rated = read(batch["rated"]) - read(batch["reference"]) * batch["is_compared"][:, None]
    terms = {
        "taught": losses.perceptual_loss(taught, batch["labels"]).mean(1),
        "rated": losses.perceptual_loss(rated, batch["ratings"]),
    }
    return weighted_losses(terms, {"taught": 1.0, "rated": rated_weight}, {"words": taught})


def cross_validated(
    network: LearnedWordVAE,
    summaries: np.ndarray,
    pool: np.ndarray,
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
        def step(state: State, rows: Array) -> tuple[State, None]:
            batch = jax.tree.map(lambda values: values[rows], everything)
            params, moments = state
            gradients = jax.grad(lambda p: loss(network, rated_weight, within(p), batch)[0])(params)
            updates, moments = optimizer.update(gradients, moments, params)
            return State(optax.apply_updates(params, updates), moments), None

        first = whole["vae"]["word_encoder"]
        return jax.lax.scan(step, State(first, optimizer.init(first)), batches)[0].params

    read = jax.jit(lambda params, features: bind(network, params).read(features))

    def scores(known: Ratings) -> np.ndarray:
        teacher = regression.fit(summaries, known, penalty, word_features.LEAST_DEVIATION)
        training = examples(summaries, pool, known, teacher)
        batches = np.random.default_rng(0).integers(training.count, size=(steps, batch_size))
        encoder = train(training.gather(np.arange(training.count)), batches)
        return np.asarray(read(within(encoder), teacher.standardized(summaries)))

    return regression.left_out(scores, ratings)
