"""What the engine calls: how to train, restore and evaluate this pipeline."""

from ml_collections import ConfigDict

from timbre_jax.data import sounds
from timbre_jax.errors import InputError
from timbre_jax.pipelines.descriptor_vae import analysis, data
from timbre_jax.pipelines.descriptor_vae.loss import Objective
from timbre_jax.pipelines.descriptor_vae.model import build_network
from timbre_jax.pipelines.descriptor_vae.trained import TrainedDescriptorVAE
from timbre_jax.training import checks, networks
from timbre_jax.training.optimizers import make_optimizer
from timbre_jax.training.plan import Evaluation, Plan, SavedModel, Stage, Validation

_VALIDATION_NOTES = 2048


def restore(saved: SavedModel) -> TrainedDescriptorVAE:
    return TrainedDescriptorVAE(saved)


def evaluate(saved: SavedModel, split: str) -> Evaluation:
    from timbre_jax.pipelines.descriptor_vae import evaluation  # Not needed to use a model.

    return evaluation.evaluate(saved, split)


def plan(config: ConfigDict) -> Plan:
    network = build_network(config, config.train.dtype)
    objective, optimizer = (
        Objective(network, config.loss),
        make_optimizer(config, config.train.steps),
    )
    corpus = data.load_corpus(config.data)
    sounds.of_instrument(corpus.sounds, config.data.left_out)  # Refuses a name that is not there.
    stage = Stage(
        "main",
        config.train.steps,
        corpus.examples(corpus.split.train),
        networks.rematerialized(objective.loss, config.train.remat),
        optimizer,
        Validation(corpus.examples(corpus.split.validation[:_VALIDATION_NOTES]), objective.score),
    )
    return Plan(
        network.initialize, [stage], {"generated": not config.data.path}, corpus.fingerprint
    )


def check_settings(config: ConfigDict) -> None:
    checks.one_of(config, "data.tracker", analysis.TRACKERS)
    checks.one_of(config, "loss.descriptors", ("latent", "decoded", "none"))
    checks.one_of(config, "model.output", ("sigmoid", "softmax"))
    checks.within(config, 3, checks.MOST_WIDTH, "model.latent_size")
    checks.widths(config, "model.hidden_widths", fewest=0)
    checks.within(config, 8, 4096, "data.frames")
    checks.at_least(config, 1, "evaluation.notes")
    if config.data.frames % 4:
        raise InputError("data.frames must be a multiple of 4")
