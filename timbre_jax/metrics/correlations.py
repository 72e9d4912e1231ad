"""Correlations that are 0 where one side is constant, rather than NaN."""

import numpy as np
import scipy.stats
from jaxtyping import Float


def spearman(first: Float[np.ndarray, " n"], second: Float[np.ndarray, " n"]) -> float:
    is_constant = not (len(first) and np.ptp(first) and np.ptp(second))
    return 0.0 if is_constant else float(scipy.stats.spearmanr(first, second).statistic)


def pearson_matrix(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Between each column of `first` and each of `second`."""
    a, b = ((x - x.mean(0)) / np.where(np.ptp(x, 0) > 0, x.std(0), np.inf) for x in (first, second))
    return a.T @ b / len(a)


def spearman_matrix(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return pearson_matrix(*(scipy.stats.rankdata(x, axis=0) for x in (first, second)))
