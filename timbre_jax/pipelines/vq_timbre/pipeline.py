"""What the engine calls: how to train, restore and evaluate this pipeline."""

from ml_collections import ConfigDict

from timbre_jax.dsp import arrays, spectra
from timbre_jax.errors import InputError
from timbre_jax.pipelines.vq_timbre import data, distance
from timbre_jax.pipelines.vq_timbre.analysis import BANDS
from timbre_jax.pipelines.vq_timbre.loss import Objective
from timbre_jax.pipelines.vq_timbre.model import build_network
from timbre_jax.pipelines.vq_timbre.trained import TrainedVQTimbre
from timbre_jax.training import checks, networks
from timbre_jax.training.optimizers import make_optimizer
from timbre_jax.training.plan import Evaluation, Plan, SavedModel, Stage, Validation

_VALIDATION_SEGMENTS = 256


def restore(saved: SavedModel) -> TrainedVQTimbre:
    return TrainedVQTimbre(saved)


def evaluate(saved: SavedModel, split: str) -> Evaluation:
    from timbre_jax.pipelines.vq_timbre import evaluation  # Not needed to use a model.

    return evaluation.evaluate(saved, split)


def plan(config: ConfigDict) -> Plan:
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
    checks.one_of(config, "model.network", ("spectrum", "waveform"))
    checks.one_of(config, "model.source", ("harmonic", "noise"))
    checks.within(config, 1, checks.MOST_WIDTH, "model.code_size", "model.width")
    checks.within(config, 0, checks.MOST_WIDTH, "model.codes")
    checks.within(config, 1, checks.MOST_LAYERS, "model.layers")
    checks.widths(config, "model.channels")
    checks.within(config, *arrays.SAMPLE_RATES, "data.sample_rate")
    checks.within(config, 512, 16_384, "data.window")
    checks.within(config, 0.05, 60, "data.segment_seconds")
    checks.within(config, 0.2, 60, "evaluation.seconds")
    checks.at_least(config, 32, "data.hop")
    checks.at_least(config, 1, "evaluation.sounds", "evaluation.classifier_sounds")
    if config.model.network == "waveform" and config.model.source == "harmonic":
        raise InputError("model.network=waveform filters noise alone; set model.source=noise")
    if not spectra.mel_filters(config.data.sample_rate, config.data.window, BANDS).any(0).all():
        raise InputError(f"data.window is too short for {BANDS} bands at this data.sample_rate")
    if config.data.window % (2 * config.data.hop) or config.data.window < 4 * config.data.hop:
        raise InputError("data.window must be 4, 6, 8 or more even times data.hop")
    if config.loss.levels and config.model.network == "waveform":
        raise InputError("model.network=waveform has no levels; set loss.levels=0")
    if not (config.loss.levels or config.loss.spectrogram or config.loss.deep_feature):
        raise InputError("one of loss.levels, loss.spectrogram and loss.deep_feature must be set")
