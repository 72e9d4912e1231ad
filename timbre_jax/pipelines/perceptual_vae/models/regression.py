"""Ridge regression from features of sounds to ratings, and how often it orders two sounds right."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..data.ratings import Ratings

CLEAR_DIFFERENCE = 0.3  # 3 on a scale from -10 to 10.
_MOST_FOLDS = 50
_MOST_COMPARED = 1000
Features = Float[np.ndarray, "sounds features"]


class Ridge(NamedTuple):
    mean: np.ndarray
    deviation: np.ndarray
    weights: np.ndarray
    offset: np.ndarray

    def standardized(self, features: Features) -> Features:
        return (features - self.mean) / self.deviation

    def predict(self, features: Features) -> Float[np.ndarray, "sounds words"]:
        return self.standardized(features) @ self.weights + self.offset


def fit(
    features: Features, ratings: Ratings, penalty: float, least_deviation: float = 0.0
) -> Ridge:
    """Minimizes the squared error of Eq. 7, over the cells that are rated.

    Args:
        least_deviation: As a share of a feature's size. One that hardly varies among the rated
            sounds would otherwise get a weight that the least edit could exploit.
    """
    from sklearn import linear_model  # Slow to import, and not needed to use a model.

    known = features[ratings.rated_sounds]
    mean, deviation = known.mean(0), known.std(0) + 1e-3 * abs(known).mean(0) + 1e-9
    deviation = np.maximum(deviation, least_deviation * (abs(mean) + 0.1))
    rated = ratings.rated((features - mean) / deviation)
    weights, offset = np.zeros((len(mean), len(ratings.words))), np.zeros(len(ratings.words))
    for word, values in enumerate(ratings.values.T):
        if (is_rated := ~np.isnan(values)).any():
            # An offset would cancel in a comparison of two sounds.
            ridge = linear_model.Ridge(penalty, fit_intercept=ratings.references is None)
            ridge.fit(rated[is_rated], values[is_rated])
            weights[:, word], offset[word] = ridge.coef_, ridge.intercept_
    return Ridge(mean, deviation, weights, offset)


def cross_validated(
    features: Features, ratings: Ratings, penalty: float, least_deviation: float = 0.0
) -> np.ndarray:
    def scores(known: Ratings) -> np.ndarray:
        return fit(features, known, penalty, least_deviation).predict(features)

    return left_out(scores, ratings)


def left_out(scores: Callable[[Ratings], np.ndarray], ratings: Ratings) -> np.ndarray:
    """Predicts each row by `scores` of every sound, fitted without its listener, or its sound."""
    folds = np.unique(ratings.groups, return_inverse=True)[1] % _MOST_FOLDS
    predicted = np.zeros_like(ratings.values)
    for fold in range(folds.max() + 1 if folds.any() else 0):
        is_out = folds == fold
        predicted[is_out] = ratings.rows(is_out).rated(scores(ratings.rows(~is_out)))
    return predicted


def agreements(predicted: np.ndarray, ratings: Ratings) -> tuple[np.ndarray, np.ndarray]:
    """For each word: how many clear differences get the right sign, and of how many."""
    values = ratings.values
    if ratings.references is None:
        first, second = np.triu_indices(min(len(values), _MOST_COMPARED), 1)
        predicted, values = (x[first] - x[second] for x in (predicted, values))
    is_clear = abs(values) >= CLEAR_DIFFERENCE - 1e-9
    return (is_clear & (predicted * values > 0)).sum(0), is_clear.sum(0)
