"""What the engine calls. The config is read here, and handed on as plain values."""

import flax.linen as nn
import jax.numpy as jnp
from ml_collections import ConfigDict

from timbre_jax.data import sounds
from timbre_jax.engine import configs, extensions, held_out
from timbre_jax.engine.configs import checks
from timbre_jax.engine.plan import Evaluation, Plan, SavedModel, Validation
from timbre_jax.engine.trainer.optimizers import make_stage
from timbre_jax.errors import InputError

from . import data
from .models import default, paper
from .models.note_vae import NoteVAE
from .models.objective import Objective
from .signal import analysis
from .trained import TrainedDescriptorVAE

_VALIDATION_NOTES = 2048


def build_network(config: ConfigDict, dtype: str = "float32") -> NoteVAE:
    model, frames = config.model, config.data.frames
    layers = tuple(model.hidden_widths), jnp.dtype(dtype)
    encoder: nn.Module = default.Encoder(model.latent_size, *layers)
    decoder: nn.Module = default.Decoder(frames, *layers)
    if model.design == "paper":
        encoder = paper.Encoder(model.latent_size, model.filters, *layers)
        decoder = paper.Decoder(frames, model.filters, *layers)
    own = extensions.own_encoder(config, model.latent_size)
    return NoteVAE(own or encoder, decoder, frames, model.output)


def build_objective(config: ConfigDict, network: NoteVAE) -> Objective:
    """Ours if any of its additions is asked for, whichever the network."""
    loss = config.loss
    is_extended = loss.ssim_weight or loss.traversal_weight or loss.augmentation
    return configs.settings(default.Objective if is_extended else Objective, loss, network=network)


def plan(config: ConfigDict) -> Plan:
    network = build_network(config, config.train.dtype)
    objective = build_objective(config, network)
    corpus = data.load_corpus(configs.settings(data.Settings, config.data))
    sounds.of_instrument(corpus.sounds, config.data.left_out)  # Refuses a name that is not there.
    loss = extensions.rematerialized(objective.loss, config.train.remat)
    unseen = corpus.examples(corpus.split.validation[:_VALIDATION_NOTES])
    validation = Validation(unseen, objective.score)
    stage = make_stage(config, corpus.examples(corpus.split.train), loss, validation=validation)
    return Plan(network.initialize, [stage], data_fingerprint=corpus.fingerprint)


def plan_for_check(config: ConfigDict) -> Plan:
    configs.override(config, {"data.tracker": "fast", "data.left_out": ""})
    return plan(config)


def cpu_seconds(config: ConfigDict) -> tuple[float, float]:
    """To prepare and to evaluate, roughly fitted to `benchmarks/job_times.py`."""
    each = 0.03 if config.data.tracker == "fast" else 0.3
    return 5 + each * config.data.generated, 20 + (0.5 + 8 * each) * config.evaluation.reshaped


def restore(saved: SavedModel) -> TrainedDescriptorVAE:
    return TrainedDescriptorVAE.restore(saved, build_network(saved.config))


def evaluate(saved: SavedModel, split: str) -> Evaluation:
    from .evaluation import scores  # Not needed to use a model.

    source = configs.settings(data.Settings, saved.config.data)
    return held_out.evaluate(scores, saved, restore(saved), split, source)


def check_settings(config: ConfigDict) -> None:
    checks.one_of(config, "data.tracker", analysis.TRACKERS)
    checks.one_of(config, "loss.descriptors", ("latent", "decoded", "none"))
    checks.one_of(config, "loss.descriptor_units", ("log", "linear"))
    checks.one_of(config, "model.output", ("sigmoid", "softmax"))
    checks.within(config, 3, checks.MOST_WIDTH, "model.latent_size")
    checks.within(config, int(config.model.design == "paper"), checks.MOST_WIDTH, "model.filters")
    checks.widths(config, "model.hidden_widths", fewest=0)
    checks.within(config, 8, 4096, "data.frames")
    checks.at_least(config, 1, "evaluation.notes")
    if config.data.frames % 4:
        raise InputError("data.frames must be a multiple of 4")
