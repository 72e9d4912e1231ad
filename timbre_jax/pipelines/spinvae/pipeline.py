"""What the engine calls: how to train, restore and evaluate this pipeline."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from ml_collections import ConfigDict

from timbre_jax.errors import InputError
from timbre_jax.pipelines.spinvae import data, mels
from timbre_jax.pipelines.spinvae.loss import Objectives
from timbre_jax.pipelines.spinvae.model import SpinVAE, build_network
from timbre_jax.pipelines.spinvae.trained import TrainedSpinVAE
from timbre_jax.synths.interface import Note
from timbre_jax.synths.registry import get_synthesizer
from timbre_jax.training import configs
from timbre_jax.training.optimizers import make_optimizer
from timbre_jax.training.plan import (
    Batch,
    Evaluation,
    Examples,
    Plan,
    SavedModel,
    Stage,
    Validation,
)


def restore(saved: SavedModel) -> TrainedSpinVAE:
    return TrainedSpinVAE(saved)


def evaluate(saved: SavedModel, split: str) -> Evaluation:
    from timbre_jax.pipelines.spinvae import evaluation  # Not needed to use a model.

    check_settings(saved.config)
    return evaluation.evaluate(saved, split)


def plan(config: ConfigDict) -> Plan:
    check_settings(config)
    synth, note = get_synthesizer(config.data.synth), Note(**config.data.note)
    network = build_network(config, synth, config.train.dtype)
    objectives = Objectives(network, config)
    optimizers = {steps: make_optimizer(config, steps) for steps in _stage_steps(config) if steps}

    corpus = data.load_corpus(synth, config.data)
    split = corpus.split(config.data)
    training = data.training_set(synth, corpus, split.train, config.data)
    if config.loss.dims_per_attribute * training.timbre.shape[1] > config.model.latent_size:
        raise InputError(
            f"model.latent_size={config.model.latent_size} cannot hold {training.timbre.shape[1]} "
            f"attributes with loss.dims_per_attribute={config.loss.dims_per_attribute}"
        )
    held_out = corpus.presets.params[split.validation]
    is_additive = config.model.audio_encoder == "additive"
    heard = (
        mels.of_presets(synth, training.analysed, note, config.data.mel) if _hears(config) else None
    )
    held_out_heard = (
        mels.of_presets(synth, held_out, note, config.data.mel) if is_additive else None
    )

    def training_batch(numbers: np.ndarray) -> Batch:
        sources = training.sources[numbers]
        batch = {
            "preset": training.params[numbers][:, synth.modelled],
            "timbre": training.timbre[sources],
        }
        return batch | ({"mel": heard[sources]} if heard else {})

    def validation_batch(numbers: np.ndarray) -> Batch:
        batch = {"preset": held_out[numbers][:, synth.modelled]}
        return batch | ({"mel": held_out_heard[numbers]} if held_out_heard else {})

    examples = Examples(len(training.params), training_batch)
    validation = Validation(Examples(len(held_out), validation_batch), objectives.score)
    audio_steps, bimodal_steps, steps = _stage_steps(config)
    stages = []
    if audio_steps:
        sounds = _all_sounds(heard, config, note)
        stages.append(
            Stage("audio", audio_steps, sounds, objectives.audio_only, optimizers[audio_steps])
        )
    if bimodal_steps:
        stages.append(
            Stage("bimodal", bimodal_steps, examples, objectives.bimodal, optimizers[bimodal_steps])
        )
    stages.append(Stage("main", steps, examples, objectives.main, optimizers[steps], validation))
    return Plan(initializer(network, config), stages, training.statistics, corpus.fingerprint)


def check_settings(config: ConfigDict) -> None:
    """Refuses now what would otherwise fail after minutes of preparation or training."""
    sizes = ("layers", "heads", "width", "hidden_width", "latent_size", "audio_channels")
    configs.require_at_least(config, 1, *(f"model.{size}" for size in sizes), "data.augmentation")
    configs.require_at_least(
        config, 1, "data.generated", "evaluation.pairs", "loss.dims_per_attribute"
    )
    configs.require_at_least(
        config, 0, "pretrain.audio_steps", "pretrain.bimodal_steps", "loss.beta"
    )
    configs.require_at_least(
        config, 0, "evaluation.refined_pairs", "morph.effort", "data.random_presets"
    )
    counts = ("presets_per_round", "guesses_per_preset", "shortlist")
    configs.require_at_least(config, 1, *(f"morph.{count}" for count in counts))
    configs.require_at_least(config, 3, "evaluation.steps")
    configs.choice(config, "data.attributes", dict.fromkeys(("paper", "decorrelated")))
    if config.model.width % (2 * config.model.heads):
        raise InputError("model.width must be a multiple of twice model.heads")
    if _hears(config) and config.model.latent_size % 4:
        raise InputError("model.latent_size must be a multiple of 4, to form 2 × 2 maps")


def _stage_steps(config: ConfigDict) -> tuple[int, int, int]:
    return config.pretrain.audio_steps, config.pretrain.bimodal_steps, config.train.steps


def _encodes_audio(config: ConfigDict) -> bool:
    return config.model.audio_encoder != "none" or any(_stage_steps(config)[:2])


def _hears(config: ConfigDict) -> bool:
    return config.model.audio_decoder or _encodes_audio(config)


def _all_sounds(notes: Any, config: ConfigDict, note: Note) -> Examples:
    """The presets' notes, followed by the sounds of `pretrain.audio_path`."""
    if not config.pretrain.audio_path:
        return Examples(len(notes), lambda numbers: {"mel": notes[numbers]})
    merged = mels.of_sounds(config.pretrain.audio_path, note, config.data.mel)

    def gather(numbers: np.ndarray) -> Batch:
        own = notes[numbers % len(notes)]
        for row in np.flatnonzero(numbers >= len(notes)):
            own[row] = merged.read(numbers[row] - len(notes), 1).reshape(own.shape[1:])
        return {"mel": own}

    return Examples(len(notes) + len(merged), gather)


def initializer(network: SpinVAE, config: ConfigDict) -> Any:
    """Returns a function from a random key to the weights of the parts that the config uses."""
    mel_shape = mels.shape(config.data.mel, Note(**config.data.note))

    def touch(network: SpinVAE) -> None:
        presets = jnp.zeros((1, len(network.layout.sizes)), np.int32)
        mel = jnp.zeros((1, *mel_shape), np.float32) if _encodes_audio(config) else None
        latent = network.encode(presets, mel).mean
        network.decode(latent)
        if _hears(config):
            network.decode_audio(latent, mel_shape)

    def initialize(key: jax.Array) -> Any:
        return network.init(key, method=touch)["params"]

    return initialize
