"""What the engine calls. The config is read here, and handed on as plain values."""

import functools
from typing import Any

import jax.numpy as jnp
from ml_collections import ConfigDict

from timbre_jax import losses
from timbre_jax.dsp import arrays
from timbre_jax.engine import checks, configs, held_out, models, networks
from timbre_jax.engine.optimizers import make_optimizer
from timbre_jax.engine.plan import Evaluation, Plan, SavedModel, Stage, Validation
from timbre_jax.errors import InputError
from timbre_jax.layers.transformer import Transformer
from timbre_jax.pipelines.spinvae import data, default, mels, paper
from timbre_jax.pipelines.spinvae.audio_networks import AudioDecoder, AudioEncoder
from timbre_jax.pipelines.spinvae.tokenizer import Tokenizer
from timbre_jax.pipelines.spinvae.trained import MAX_REFINED_STEPS, TrainedSpinVAE
from timbre_jax.synths.interface import Note, Synthesizer
from timbre_jax.synths.registry import get_synthesizer


def build_network(config: ConfigDict, synth: Synthesizer, dtype: str = "float32") -> paper.SpinVAE:
    model, remat, computes_in = config.model, config.train.remat, jnp.dtype(dtype)
    tokenizer = Tokenizer(
        synth, model.tokens == "group", model.tuning_as_categories, model.fade_curve
    )
    design: Any = {"paper": paper, "default": default}[model.design]
    sizes = {"width": model.width, "dtype": computes_in}
    if design is default:
        sizes["token_latent_size"] = model.token_latent_size
        if (owned := len(tokenizer.token_types) * model.token_latent_size) >= model.latent_size:
            raise InputError(
                f"model.latent_size must be above the {owned} dimensions that tokens own"
            )
    transformer = functools.partial(
        Transformer, model.layers, model.heads, model.hidden_width, computes_in, remat
    )
    encoder = design.PresetEncoder(tokenizer, transformer(), latent_size=model.latent_size, **sizes)
    mel_shape = mels.Settings(**config.data.mel).shape(Note(**config.data.note))
    audio_encoder = AudioEncoder(model.latent_size, model.audio_channels, computes_in)
    audio_decoder = AudioDecoder(mel_shape, model.audio_channels, computes_in, remat)
    return paper.SpinVAE(
        tokenizer,
        networks.own_encoder(config, model.latent_size) or encoder,
        design.PresetDecoder(tokenizer, transformer(), **sizes),
        audio_encoder if _encodes_audio(config) else None,
        audio_decoder if _uses_spectrograms(config) else None,
    )


def build_objective(config: ConfigDict, network: paper.SpinVAE) -> paper.Objective:
    ordering = functools.partial(losses.attribute_loss, delta=config.loss.delta)
    return configs.settings(
        paper.Objective,
        config.loss,
        network=network,
        beta_warmup_steps=max(1.0, config.loss.beta_warmup_share * config.train.steps),
        timbre_loss=ordering
        if config.loss.timbre == "ordering"
        else losses.attribute_cross_entropy,
        decodes_audio=config.model.audio_decoder,
        audio_encoder=config.model.audio_encoder,
    )


def plan(config: ConfigDict) -> Plan:
    synth, settings = get_synthesizer(config.data.synth), data_settings(config)
    network = build_network(config, synth, config.train.dtype)
    objective = build_objective(config, network)
    corpus = data.load_corpus(synth, settings)
    split = corpus.split(settings)
    training = data.training_set(synth, corpus, split.train, settings)
    if config.loss.dims_per_attribute * training.timbre.shape[1] > config.model.latent_size:
        raise InputError(
            f"model.latent_size={config.model.latent_size} cannot hold {training.timbre.shape[1]} "
            f"attributes with loss.dims_per_attribute={config.loss.dims_per_attribute}"
        )
    mel = mels.Settings(**config.data.mel)
    spectrograms_of = functools.partial(mels.of_presets, synth, note=settings.note, settings=mel)
    spectrograms = _uses_spectrograms(config) and spectrograms_of(training.analysed)
    examples = data.examples(synth, training, spectrograms)
    unseen, is_additive = (
        corpus.presets.params[split.validation],
        config.model.audio_encoder == "additive",
    )
    validation = data.validation_examples(synth, unseen, is_additive and spectrograms_of(unseen))

    stages, optimizer = [], functools.partial(make_optimizer, config)
    if steps := config.pretrain.audio_steps:
        path = config.pretrain.audio_path
        sounds = data.sound_examples(
            spectrograms, mels.of_sounds(path, settings.note, mel) if path else None
        )
        stages.append(Stage("audio", steps, sounds, objective.audio_loss, optimizer(steps)))
    if steps := config.pretrain.bimodal_steps:
        stages.append(Stage("bimodal", steps, examples, objective.bimodal_loss, optimizer(steps)))
    steps, scored = config.train.steps, Validation(validation, objective.score)
    stages.append(Stage("main", steps, examples, objective.loss, optimizer(steps), scored))
    return Plan(network.initialize, stages, training.statistics, corpus.fingerprint)


def restore(saved: SavedModel) -> TrainedSpinVAE:
    synth = get_synthesizer(saved.config.data.synth)
    network = build_network(saved.config, synth)
    models.require_fit(saved, type(network).initialize, network)
    return TrainedSpinVAE(saved, network, synth)


def evaluate(saved: SavedModel, split: str) -> Evaluation:
    from timbre_jax.pipelines.spinvae.evaluation import scores  # Not needed to use a model.

    held_out.require_data(saved)
    settings = configs.settings(scores.Settings, saved.config.evaluation)
    return scores.evaluate(saved, restore(saved), split, data_settings(saved.config), settings)


def data_settings(config: ConfigDict) -> data.Settings:
    return configs.settings(data.Settings, config.data, note=Note(**config.data.note))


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
    checks.within(config, 0, 640, "morph.rewirings")
    checks.within(config, 1, 64, "morph.shortlist")
    checks.within(config, 1, 256, "morph.presets_per_round")
    checks.within(config, 3, MAX_REFINED_STEPS, "evaluation.steps")
    checks.at_least(config, 1, "evaluation.pairs")
    checks.one_of(config, "data.attributes", ("paper", "decorrelated"))
    checks.one_of(config, "model.audio_encoder", ("none", "additive", "contrastive"))
    checks.one_of(config, "model.tokens", ("group", "parameter"))
    checks.one_of(config, "loss.timbre", ("ordering", "cross_entropy"))
    checks.at_least(config, int(config.model.design == "default"), "model.token_latent_size")
    if config.model.width % (2 * config.model.heads):
        raise InputError("model.width must be a multiple of twice model.heads")
    if _uses_spectrograms(config) and config.model.latent_size % 4:
        raise InputError("model.latent_size must be a multiple of 4, to form 2 × 2 maps")


def _encodes_audio(config: ConfigDict) -> bool:
    is_pretrained = bool(config.pretrain.audio_steps or config.pretrain.bimodal_steps)
    return is_pretrained or config.model.audio_encoder != "none"


def _uses_spectrograms(config: ConfigDict) -> bool:
    return config.model.audio_decoder or _encodes_audio(config)
