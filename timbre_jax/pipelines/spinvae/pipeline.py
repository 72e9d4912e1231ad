"""What the engine calls: how to train, restore and evaluate this pipeline."""

from typing import Any

import numpy as np
from ml_collections import ConfigDict

from timbre_jax.dsp import arrays
from timbre_jax.errors import InputError
from timbre_jax.pipelines.spinvae import data, mels
from timbre_jax.pipelines.spinvae.loss import Objectives
from timbre_jax.pipelines.spinvae.model import build_network, hears, initializer
from timbre_jax.pipelines.spinvae.trained import MAX_REFINED_STEPS, TrainedSpinVAE
from timbre_jax.synths.interface import Note
from timbre_jax.synths.registry import get_synthesizer
from timbre_jax.training import checks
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

    return evaluation.evaluate(saved, split)


def plan(config: ConfigDict) -> Plan:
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
        mels.of_presets(synth, training.analysed, note, config.data.mel) if hears(config) else None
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
    sizes = ("heads", "width", "hidden_width", "latent_size", "audio_channels")
    checks.within(config, 1, checks.MOST_WIDTH, *(f"model.{size}" for size in sizes))
    checks.within(config, 1, checks.MOST_LAYERS, "model.layers")
    checks.within(config, 0, 20, "model.fade_curve")
    checks.within(config, 1, 1024, "data.augmentation", "loss.dims_per_attribute")
    checks.within(config, 0, 20, "data.duplicate_distance")
    checks.within(config, 1, 127, "data.note.pitch", "data.note.velocity")
    checks.within(config, 0.5, 30, "data.note.total_seconds")
    checks.within(config, 0.3, config.data.note.total_seconds, "data.note.held_seconds")
    checks.within(config, *arrays.SAMPLE_RATES, "data.note.sample_rate")
    checks.within(config, 2, 1024, "data.mel.bands")
    checks.within(config, 64, 16_384, "data.mel.fft_size", "data.mel.hop")
    checks.within(config, -300, -1, "data.mel.floor_db")
    checks.within(config, 0, 10, "morph.effort")
    checks.within(config, 0, 64, "morph.alignments")
    checks.within(config, 1, 64, "morph.shortlist")
    checks.within(config, 1, 256, "morph.presets_per_round", "morph.guesses_per_preset")
    checks.within(config, 3, MAX_REFINED_STEPS, "evaluation.steps")
    checks.at_least(config, 1, "evaluation.pairs")
    checks.one_of(config, "data.attributes", ("paper", "decorrelated"))
    checks.one_of(config, "model.audio_encoder", ("none", "additive", "contrastive"))
    if config.model.width % (2 * config.model.heads):
        raise InputError("model.width must be a multiple of twice model.heads")
    if hears(config) and config.model.latent_size % 4:
        raise InputError("model.latent_size must be a multiple of 4, to form 2 × 2 maps")


def _stage_steps(config: ConfigDict) -> tuple[int, int, int]:
    return config.pretrain.audio_steps, config.pretrain.bimodal_steps, config.train.steps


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
