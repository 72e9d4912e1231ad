"""The A/B test: logistic regression with crossed random effects (Roche et al., 4.5.3)."""

from typing import Any, NamedTuple

import numpy as np
import scipy.special
import scipy.stats

from timbre_jax.data.table_reading import LISTENER, SOUND, Table, plain
from timbre_jax.errors import needing_extra
from timbre_jax.listening import findings
from timbre_jax.report import page, plots

CORRECT = ("correct", "as intended")


class Regression(NamedTuple):
    coefficients: np.ndarray
    errors: np.ndarray
    variances: np.ndarray
    log_likelihood: float


def mixed_logistic(outcomes: np.ndarray, predictors: np.ndarray, groups: np.ndarray) -> Regression:
    """Maximum likelihood by Laplace's approximation, with random intercepts for each column."""
    with needing_extra("studio", "The A/B analysis"):
        import gpboost
    model = gpboost.GPModel(
        group_data=groups,
        likelihood="bernoulli_logit",
        matrix_inversion_method="cholesky",
        num_parallel_threads=1,
    )
    model.fit(y=outcomes.astype(float), X=predictors, params={"delta_rel_conv": 1e-10})
    coefficients, errors = np.asarray(model.get_coef(std_err=True))
    variances = np.ravel(model.get_cov_pars())
    log_likelihood = -float(model.get_current_neg_log_likelihood())
    return Regression(coefficients, errors, variances, log_likelihood)


def randolph_kappa(outcomes: np.ndarray, items: np.ndarray) -> float | None:
    """The free-marginal kappa of two categories, over the items with two answers or more."""
    total, ones = np.bincount(items), np.bincount(items, outcomes)
    total, ones = total[total > 1], ones[total > 1]
    agreeing = (ones * (ones - 1) + (total - ones) * (total - ones - 1)) / (total * (total - 1))
    return float(2 * agreeing.mean() - 1) if len(total) else None


def analyse(table: Table, clusters: int | None = None) -> findings.Findings:
    outcomes = table.flags(*CORRECT)
    pairs = table.coded("pair", *SOUND, keeps_case=True)[1]
    groups = np.column_stack([table.coded(*LISTENER)[1], pairs])
    words, origin = _plain_labels(table, "word", "dimension"), table.find("origin", "subset")
    origins = _plain_labels(table, origin, required=False) if origin else np.full(len(words), "")
    results = {
        str(word): _word(outcomes[words == word], groups[words == word], origins[words == word])
        for word in np.unique(words)
    }
    summary = [_verdict(word, result) for word, result in results.items()]
    rows = [_row(word, result) for word, result in results.items()]
    return findings.Findings({"words": results}, summary, [page.table(rows), _picture(results)])


def _verdict(word: str, result: dict[str, Any]) -> str:
    counted = f"{word}: {result['share']:.0%} of {result['answers']} answers as intended"
    if result["note"]:
        return f"{counted}; {result['note']}"
    above = "above" if result["p"] < 0.05 else "not shown to be above"
    return f"{counted}; {above} chance (p = {result['p']:.2g})."


def _row(word: str, result: dict[str, Any]) -> dict[str, str]:
    return {
        "Word": word,
        "As intended": page.percent(result["share"]),
        "z": findings.shown(result["z"], ".2f"),
        "p (one-sided)": findings.shown(result["p"], ".2g"),
        "Randolph's κ": findings.shown(result["kappa"], ".2f"),
        "χ² of origin": findings.shown(result["origin_chi2"], ".2f"),
        "p": findings.shown(result["origin_p"], ".2g"),
    }


def _plain_labels(table: Table, *names: str, required: bool = True) -> np.ndarray:
    labels, places = table.coded(*names, required=required)
    return np.array([plain(label).rstrip(".") for label in labels])[places]


def _word(outcomes: np.ndarray, groups: np.ndarray, origins: np.ndarray) -> dict[str, Any]:
    of_regression = ("z", "p", "interval", "origin_chi2", "origin_p", "note")
    result: dict[str, Any] = dict.fromkeys(of_regression)
    result |= {"answers": len(outcomes), "share": float(outcomes.mean())}
    result["kappa"] = randolph_kappa(outcomes, groups[:, 1])
    if min(len(np.unique(column)) for column in groups.T) < 2:
        return result | {"note": "the regression needs two listeners and two pairs."}
    if outcomes.all() or not outcomes.any():
        note = "all answers are the same, so the regression has no finite estimate."
        return result | {"note": note}
    simple = mixed_logistic(outcomes, np.ones((len(outcomes), 1)), groups)
    mean, error = simple.coefficients[0], simple.errors[0]
    if not np.isfinite(error) or not error:
        return result | {"note": "the regression did not settle; it needs more answers."}
    result |= {"z": float(mean / error), "p": float(scipy.stats.norm.sf(mean / error))}
    result["interval"] = scipy.special.expit(mean + 1.96 * error * np.array([-1, 1])).tolist()
    if len(kinds := np.unique(origins)) > 1:
        predictors = np.column_stack([np.ones(len(origins)), origins[:, None] == kinds[1:]])
        gain = mixed_logistic(outcomes, predictors, groups).log_likelihood - simple.log_likelihood
        result["origin_chi2"] = max(2 * gain, 0.0)
        result["origin_p"] = float(scipy.stats.chi2.sf(result["origin_chi2"], len(kinds) - 1))
    return result


def _picture(results: dict[str, Any]) -> page.Plot:
    with plots.panels(1, size=(2.5 + 0.9 * len(results), 3.4)) as figure:
        (axes,) = figure.axes
        shares = [result["share"] for result in results.values()]
        axes.bar(range(len(results)), shares, tick_label=list(results))
        for place, result in enumerate(results.values()):
            if result["interval"]:
                axes.plot([place, place], result["interval"], "k")
        axes.axhline(0.5, color="red")
        axes.set(ylim=(0, 1), ylabel="answers as intended")
    return page.Plot("Answers as intended, with the regression's 95% intervals", figure.png)
