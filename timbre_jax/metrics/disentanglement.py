"""How well single latent dimensions carry attributes (Pati and Lerch 2020). Higher is better."""

import numpy as np
import scipy.stats
from jaxtyping import Float
from sklearn.metrics import mutual_info_score

from timbre_jax.metrics import correlations

Latents = Float[np.ndarray, "n dimensions"]
Attribute = Float[np.ndarray, " n"]
NAMES = ("spearman", "interpretability", "mig", "sap")
_BINS = 20


def _binned(values: np.ndarray) -> np.ndarray:
    """Bins of equal counts, and few enough that chance alone gives little information."""
    bins = int(np.clip(np.sqrt(len(values) / 5), 2, _BINS))
    return ((scipy.stats.rankdata(values, "min") - 1) * bins // len(values)).astype(int)


def attribute_scores(latents: Latents, attribute: Attribute) -> dict[str, float]:
    """The four scores of one attribute, over the rows where it is not NaN.

    `spearman` is the best dimension's rank correlation. `interpretability` is the R² of a line
    on the dimension with the most mutual information. `mig` is that dimension's lead in
    information, over the attribute's entropy, and `sap` is the best dimension's lead in R².
    """
    latents, attribute = latents[~np.isnan(attribute)], attribute[~np.isnan(attribute)]
    if len(attribute) < 3 or not np.ptp(attribute):
        return dict.fromkeys(NAMES, 0.0)
    explained = correlations.pearson_matrix(latents, attribute[:, None])[:, 0] ** 2
    binned = _binned(attribute)
    information = np.array([mutual_info_score(_binned(column), binned) for column in latents.T])

    def lead(values: np.ndarray) -> float:
        return float(np.diff(np.sort(np.append(values, 0))[-2:])[0])

    return {
        "spearman": float(abs(correlations.spearman_matrix(latents, attribute[:, None])).max()),
        "interpretability": float(explained[information.argmax()]),
        "mig": lead(information) / max(mutual_info_score(binned, binned), 1e-12),
        "sap": lead(explained),
    }
