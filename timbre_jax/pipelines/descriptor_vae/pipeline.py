"""What the engine calls: how to train, restore and evaluate this pipeline."""

from ml_collections import ConfigDict

from timbre_jax.data import sounds
from timbre_jax.pipelines.descriptor_vae import analysis, data
from timbre_jax.pipelines.descriptor_vae.loss import Objective
from timbre_jax.pipelines.descriptor_vae.model import build_network
from timbre_jax.pipelines.descriptor_vae.trained import TrainedDescriptorVAE
from timbre_jax.training import configs, networks
from timbre_jax.training.optimizers import make_optimizer
from timbre_jax.training.plan import Evaluation, Plan, SavedModel, Stage, Validation

_VALIDATION_NOTES = 2048


def restore(saved: SavedModel) -> TrainedDescriptorVAE:
    return TrainedDescriptorVAE(saved)


def evaluate(saved: SavedModel, split: str) -> Evaluation:
    from timbre_jax.pipelines.descriptor_vae import evaluation  # Not needed to use a model.

    check_settings(saved.config)
    return evaluation.evaluate(saved, split)


def plan(config: ConfigDict) -> Plan:
    check_settings(config)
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
    configs.choice(config, "data.tracker", dict.fromkeys(analysis.TRACKERS))
    configs.choice(config, "loss.descriptors", dict.fromkeys(("latent", "decoded", "none")))
    configs.require_at_least(config, 3, "model.latent_size")
    configs.require_at_least(config, 1, "data.generated", "evaluation.notes")
    configs.require_at_least(config, 0, "model.filters", "evaluation.reshaped")
    configs.require_shares(config, "data.validation_share", "data.test_share")
