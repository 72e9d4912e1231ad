"""How well the distance tells the pairs that were heard to differ from those that were not."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
import sklearn.metrics
from jaxtyping import Array

from timbre_jax import losses
from timbre_jax.engine import held_out
from timbre_jax.engine.plan import Evaluation, Params, SavedModel
from timbre_jax.layers.variables import bind
from timbre_jax.report import page, plots

from . import data
from .models.paper import DeepFeatureDistance
from .trained import TrainedDistance


@dataclasses.dataclass(frozen=True)
class Settings:
    """The keys of the config's `evaluation`."""

    pairs: int
    examples: int


@functools.partial(jax.jit, static_argnums=0)
def _measures(network: DeepFeatureDistance, params: Params, pair: Array) -> tuple[Array, ...]:
    distance, log_odds = bind(network, params)(pair)
    baseline = losses.multiscale_spectrogram_loss(pair[:, 0], pair[:, 1])
    return distance[0], log_odds[0], baseline[0]


def evaluate(
    saved: SavedModel,
    model: TrainedDistance,
    split: str,
    source: data.Settings,
    settings: Settings,
) -> Evaluation:
    corpus = data.load_corpus(source)
    split = held_out.name_split(saved, corpus.fingerprint, split)
    rows = corpus.split.rows(split)[: settings.pairs]
    examples, differs = corpus.examples(rows), corpus.different[rows] >= 0.5
    pairs = (examples.gather(np.array([row]))["pairs"] for row in range(examples.count))
    measured = [_measures(model.network, model.params, pair) for pair in pairs]
    distances, log_odds, baseline = np.array(measured).T

    def auc(values: np.ndarray) -> float:
        return float(sklearn.metrics.roc_auc_score(differs, values)) if np.ptp(1 * differs) else 0.5

    results: dict[str, Any] = {
        "data": held_out.record(saved, split, len(differs)),
        "accuracy": float(np.mean((log_odds > 0) == differs)),
        "auc": auc(distances),
        "spectrogram_auc": auc(baseline),
    }
    with plots.panels(1, size=(6, 3)) as figure:
        logs = np.log10(distances + 1e-9)
        figure.axes[0].hist([logs[~differs], logs[differs]], 20, label=["the same", "different"])
        figure.axes[0].set(xlabel="log10 of the distance", ylabel="pairs")
        figure.axes[0].legend(frameon=False)
    blocks: list[page.Block] = [page.Plot("Distances by answer", figure.png)]
    for row in range(min(settings.examples, len(differs))):
        pair, rate = examples.gather(np.array([row]))["pairs"][0], source.sample_rate
        blocks.append(page.clips(f"Distance {distances[row]:.2g}", ["First", "Second"], pair, rate))
    who = "a simulated listener's" if results["data"]["generated"] else "the"
    summary = [
        held_out.describe_data(results["data"], "pairs"),
        f"It predicts {results['accuracy']:.0%} of {who} answers, with an AUC of "
        f"{results['auc']:.2f} (the spectrogram loss: {results['spectrogram_auc']:.2f}).",
    ]
    limits = ["It knows only the kinds of difference that were rated."]
    return Evaluation(results, [page.Section("Held-out pairs", blocks)], summary, limits)
