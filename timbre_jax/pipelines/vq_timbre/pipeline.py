"""What the engine calls: how to train, restore and evaluate this pipeline."""

from ml_collections import ConfigDict

from timbre_jax.errors import InputError
from timbre_jax.pipelines.vq_timbre import data, distance
from timbre_jax.pipelines.vq_timbre.loss import Objective
from timbre_jax.pipelines.vq_timbre.model import build_network
from timbre_jax.pipelines.vq_timbre.trained import TrainedVQTimbre
from timbre_jax.training import configs, networks
from timbre_jax.training.optimizers import make_optimizer
from timbre_jax.training.plan import Evaluation, Plan, SavedModel, Stage, Validation

_VALIDATION_SEGMENTS = 256


def restore(saved: SavedModel) -> TrainedVQTimbre:
    return TrainedVQTimbre(saved)


def evaluate(saved: SavedModel, split: str) -> Evaluation:
    from timbre_jax.pipelines.vq_timbre import evaluation  # Not needed to use a model.

    check_settings(saved.config)
    return evaluation.evaluate(saved, split)


def plan(config: ConfigDict) -> Plan:
    check_settings(config)
    weights = distance.load_weights(config.loss.distance_path) if config.loss.deep_feature else None
    optimizer = make_optimizer(config, config.train.steps)
    corpus = data.load_corpus(config)
    low, middle, high = data.pitch_range_hz(corpus.parts["train"], config)
    network = build_network(config, (low, high), config.train.dtype)
    objective = Objective(network, config, weights)
    held_out = data.segments(corpus.parts["validation"], config, _VALIDATION_SEGMENTS)
    stage = Stage(
        "main",
        config.train.steps,
        data.segments(corpus.parts["train"], config),
        networks.rematerialized(objective.loss, config.train.remat),
        optimizer,
        Validation(held_out, objective.score),
        objective.tend_codes if config.model.codes and config.model.restart_after else None,
    )
    statistics = {"generated": not config.data.path, "pitches_hz": [low, middle, high]}
    return Plan(network.initialize, [stage], statistics, corpus.fingerprint)


def check_settings(config: ConfigDict) -> None:
    """Refuses now what would otherwise fail after minutes of preparation or training."""
    build_network(config, (), config.train.dtype)
    configs.require_at_least(
        config, 1, "model.code_size", "model.width", "model.layers", "data.hop"
    )
    configs.require_at_least(config, 1, "data.generated", "evaluation.sounds")
    configs.require_at_least(config, 0, "model.codes", "model.restart_after")
    configs.require_at_least(config, 0, "evaluation.classifier_epochs", "evaluation.examples")
    configs.require_at_least(config, 0.2, "evaluation.seconds")
    configs.require_at_least(config, 512, "data.window")
    configs.require_shares(config, "data.validation_share", "data.test_share")
    if config.data.window % (2 * config.data.hop) or config.data.window < 4 * config.data.hop:
        raise InputError("data.window must be 4, 6, 8 or more even times data.hop")
    if config.loss.levels and config.model.network == "waveform":
        raise InputError("model.network=waveform has no levels; set loss.levels=0")
    if not (config.loss.levels or config.loss.spectrogram or config.loss.deep_feature):
        raise InputError("one of loss.levels, loss.spectrogram and loss.deep_feature must be set")
