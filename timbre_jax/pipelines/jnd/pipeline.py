"""What the engine calls: how to train, restore and evaluate this pipeline."""

import functools

import jax
import optax
from jaxtyping import Array
from ml_collections import ConfigDict

from timbre_jax.dsp import arrays
from timbre_jax.errors import InputError
from timbre_jax.pipelines.jnd import data, model
from timbre_jax.pipelines.jnd.trained import TrainedDistance
from timbre_jax.training import checks, networks
from timbre_jax.training.optimizers import make_optimizer
from timbre_jax.training.plan import (
    Batch,
    Evaluation,
    Metrics,
    Params,
    Plan,
    SavedModel,
    Stage,
    Validation,
)


def restore(saved: SavedModel) -> TrainedDistance:
    return TrainedDistance(saved)


def evaluate(saved: SavedModel, split: str) -> Evaluation:
    from timbre_jax.pipelines.jnd import evaluation  # Not needed to use a model.

    return evaluation.evaluate(saved, split)


def check_settings(config: ConfigDict) -> None:
    checks.within(config, 0.1, 60, "data.seconds")
    checks.within(config, *arrays.SAMPLE_RATES, "data.sample_rate")
    checks.at_least(config, 3, "data.generated", "evaluation.pairs")
    checks.widths(config, "model.channels")
    if config.train.dtype != "float32":
        raise InputError("train.dtype must be float32: bfloat16 rounds off what is just noticeable")


def plan(config: ConfigDict) -> Plan:
    optimizer = make_optimizer(config, config.train.steps)
    corpus = data.load_corpus(config.data)

    def score(params: Params, batch: Batch) -> Metrics:
        log_odds = model.log_odds(params, model.distance(params, batch["pairs"]))
        return {"loss": optax.sigmoid_binary_cross_entropy(log_odds, batch["different"])}

    def loss(params: Params, batch: Batch, key: jax.Array, _: Array) -> tuple[Array, Metrics]:
        # Both sounds get the same gain, so that the distance does not depend on the level (4.2).
        decibels = config.loss.gain_db * jax.random.uniform(key, (len(batch["pairs"]), 1, 1))
        quieter = batch | {"pairs": batch["pairs"] * 10 ** (-decibels / 20)}
        return score(params, quieter)["loss"].mean(), {}

    stage = Stage(
        "main",
        config.train.steps,
        corpus.examples(corpus.split.train),
        networks.rematerialized(loss, config.train.remat),
        optimizer,
        Validation(corpus.examples(corpus.split.validation), score),
    )
    initialize = functools.partial(model.initialize, config.model.channels)
    return Plan(initialize, [stage], {"generated": not config.data.path}, corpus.fingerprint)
