"""What the engine calls. The config is read here, and handed on as plain values."""

from ml_collections import ConfigDict

from timbre_jax.dsp import arrays
from timbre_jax.engine import configs, extensions, held_out
from timbre_jax.engine.configs import checks
from timbre_jax.engine.plan import Evaluation, Plan, SavedModel, Validation
from timbre_jax.engine.trainer.optimizers import make_stage
from timbre_jax.errors import InputError

from . import data
from .models import paper
from .trained import TrainedDistance


def plan(config: ConfigDict) -> Plan:
    network = paper.DeepFeatureDistance(tuple(config.model.channels))
    objective = paper.Objective(network, config.loss.gain_db)
    corpus = data.load_corpus(configs.settings(data.Settings, config.data))
    loss = extensions.rematerialized(objective.loss, config.train.remat)
    unseen = Validation(corpus.examples(corpus.split.validation), objective.score)
    stage = make_stage(config, corpus.examples(corpus.split.train), loss, validation=unseen)
    return Plan(network.initialize, [stage], data_fingerprint=corpus.fingerprint)


def cpu_seconds(config: ConfigDict) -> tuple[float, float]:
    """To prepare and to evaluate, roughly fitted to `benchmarks/job_times.py`."""
    return 5 + 0.01 * config.data.generated * config.data.seconds, 20


def restore(saved: SavedModel) -> TrainedDistance:
    network = paper.DeepFeatureDistance(tuple(saved.config.model.channels))
    return TrainedDistance.restore(saved, network)


def evaluate(saved: SavedModel, split: str) -> Evaluation:
    from . import evaluation  # Not needed to use a model.

    source = configs.settings(data.Settings, saved.config.data)
    return held_out.evaluate(evaluation, saved, restore(saved), split, source)


def check_settings(config: ConfigDict) -> None:
    checks.within(config, 0.1, 60, "data.seconds")
    checks.within(config, *arrays.SAMPLE_RATES, "data.sample_rate")
    checks.at_least(config, 3, "data.generated", "evaluation.pairs")
    checks.widths(config, "model.channels")
    if config.train.dtype != "float32":
        raise InputError("train.dtype must be float32: bfloat16 rounds off what is just noticeable")
