"""What the engine calls. The config is read here, and handed on as plain values."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from ml_collections import ConfigDict

from timbre_jax import losses
from timbre_jax.descriptors import catalog
from timbre_jax.dsp import arrays
from timbre_jax.engine import configs, extensions, held_out
from timbre_jax.engine import model as models
from timbre_jax.engine.configs import checks
from timbre_jax.engine.plan import Evaluation, Params, Plan, SavedModel, Stage, Validation
from timbre_jax.engine.trainer.optimizers import make_optimizer
from timbre_jax.errors import InputError
from timbre_jax.layers.transformer import Transformer
from timbre_jax.pipelines.spinvae.data import attributes, coarse_mels, datasets, mels
from timbre_jax.pipelines.spinvae.models import default as steered
from timbre_jax.pipelines.spinvae.models import paper, timbre_networks, token_networks
from timbre_jax.pipelines.spinvae.models.mel_networks import AudioDecoder, AudioEncoder
from timbre_jax.pipelines.spinvae.models.tokenizer import Tokenizer
from timbre_jax.pipelines.spinvae.trained import MAX_REFINED_STEPS, TrainedSpinVAE
from timbre_jax.synths.interface import Note, Synthesizer
from timbre_jax.synths.registry import get_synthesizer

_ROWS_FOR_AXES = 8192


def build_network(
    config: ConfigDict,
    synth: Synthesizer,
    dtype: str = "float32",
    attribute_count: int = len(attributes.PAPER),
) -> paper.SpinVAE:
    model, remat, computes_in = config.model, config.train.remat, jnp.dtype(dtype)
    tokenizer = Tokenizer(
        synth, model.tokens == "group", model.tuning_as_categories, model.fade_curve
    )
    design: Any = {"paper": paper, "default": token_networks}[model.design]
    sizes, encoded = {"width": model.width, "dtype": computes_in}, model.latent_size
    if design is token_networks:
        sizes["token_latent_size"] = model.token_latent_size
        if (owned := len(tokenizer.token_types) * model.token_latent_size) >= model.latent_size:
            raise InputError(
                f"model.latent_size must be above the {owned} dimensions that tokens own"
            )
        encoded = owned if _is_steered(config) else encoded
    layers = max(model.layers, design is paper)  # Its tokens reach the code by attention alone.
    transformer = functools.partial(
        Transformer, layers, model.heads, model.hidden_width, computes_in, remat
    )
    encoder = design.PresetEncoder(
        tokenizer,
        transformer(),
        latent_size=encoded,
        log_variance_offset=-model.log_precision_offset,
        **sizes,
    )
    mel_shape = mels.Settings(**config.data.mel).shape(Note(**config.data.note))
    audio_encoder = AudioEncoder(model.latent_size, model.audio_channels, computes_in)
    audio_decoder = AudioDecoder(mel_shape, model.audio_channels, computes_in, remat)
    parts = (
        tokenizer,
        extensions.own_encoder(config, encoded) or encoder,
        design.PresetDecoder(tokenizer, transformer(), **sizes),
        audio_encoder if _encodes_audio(config) else None,
        audio_decoder if _uses_spectrograms(config) else None,
    )
    if not _is_steered(config):
        return paper.SpinVAE(*parts)
    return steered.SteeredVAE(*parts, **_timbre_parts(config, synth, encoded, attribute_count))


def _timbre_parts(config: ConfigDict, synth: Synthesizer, owned: int, count: int) -> dict[str, Any]:
    note, width, operators = Note(**config.data.note), config.model.timbre_width, synth.operators
    tokenizer = Tokenizer(synth, by_group=True, tuning_as_categories=True, fade_curve=4.0)
    shared = config.model.latent_size - owned
    read = min(count * config.loss.dims_per_attribute, shared)
    return {
        "predictor": timbre_networks.OperatorPredictor(tokenizer, note, operators, width)
        if operators
        else timbre_networks.DensePredictor(tokenizer, note, width),
        "reader": timbre_networks.AttributeReader(note, read, width),
        "proposer": timbre_networks.Proposer(
            note, owned, len(operators.feeds) if operators else 1, 3 * width
        ),
        "note": note,
        "components": shared - read,
        "steps": config.model.steering_steps,
        "spectrogram_weight": config.model.steering_spectrogram_weight,
        "shapes_tone": tuple(map(bool, synth.shapes_tone[synth.modelled])),
    }


def build_objective(config: ConfigDict, network: paper.SpinVAE) -> paper.Objective:
    ordering = functools.partial(losses.attribute_loss, delta=config.loss.delta)
    kind: Any = paper.Objective
    more = {}
    if isinstance(network, steered.SteeredVAE):
        operators = get_synthesizer(config.data.synth).operators
        kind, more = steered.Objective, {"algorithm": operators and operators.algorithm}
    return configs.settings(
        kind,
        config.loss,
        network=network,
        beta_warmup_steps=max(1.0, config.loss.beta_warmup_share * config.train.steps),
        timbre_loss=ordering
        if config.loss.timbre == "ordering"
        else losses.attribute_cross_entropy,
        decodes_audio=config.model.audio_decoder,
        audio_encoder=config.model.audio_encoder,
        **more,
    )


def plan(config: ConfigDict) -> Plan:
    synth, settings = get_synthesizer(config.data.synth), data_settings(config)
    build_network(config, synth)  # Refuses impossible sizes before the data is analysed.
    corpus = datasets.load_corpus(synth, settings)
    split = corpus.split(settings)
    training = datasets.training_set(synth, corpus, split.train, settings)
    if config.loss.dims_per_attribute * training.timbre.shape[1] > config.model.latent_size:
        raise InputError(
            f"model.latent_size={config.model.latent_size} cannot hold {training.timbre.shape[1]} "
            f"attributes with loss.dims_per_attribute={config.loss.dims_per_attribute}"
        )
    network = build_network(config, synth, config.train.dtype, training.timbre.shape[1])
    objective, mel = build_objective(config, network), mels.Settings(**config.data.mel)
    unseen = corpus.presets.params[split.validation]
    spectrograms, of_unseen, from_data = dict[str, Any](), dict[str, Any](), {}
    if _uses_spectrograms(config):
        spectrograms["mel"] = mels.of_presets(synth, np.vstack(training.played), settings.note, mel)
    if config.model.audio_encoder == "additive":
        of_unseen["mel"] = mels.of_presets(synth, unseen, settings.note, mel)
    if isinstance(network, steered.SteeredVAE):
        render = functools.partial(coarse_mels.of_presets, synth, note=settings.note)
        spectrograms["coarse_mel"] = np.concatenate([*map(render, training.played)])
        of_unseen["coarse_mel"] = render(unseen)
        first = coarse_mels.unpacked(spectrograms["coarse_mel"][:_ROWS_FOR_AXES])
        from_data = steered.principal_axes(first, settings.note, network.components)
    examples = datasets.examples(synth, training, spectrograms)
    validation = datasets.validation_examples(synth, unseen, of_unseen)

    def initialize(key: jax.Array) -> Params:
        return network.initialize(key) | jax.tree.map(jnp.asarray, from_data)

    stages, optimizer = [], functools.partial(make_optimizer, config)
    if steps := config.pretrain.audio_steps:
        path = config.pretrain.audio_path
        sounds = datasets.sound_examples(
            spectrograms["mel"], mels.of_sounds(path, settings.note, mel) if path else None
        )
        stages.append(Stage("audio", steps, sounds, objective.audio_loss, optimizer(steps)))
    if steps := config.pretrain.bimodal_steps:
        stages.append(Stage("bimodal", steps, examples, objective.bimodal_loss, optimizer(steps)))
    steps, scored = config.train.steps, Validation(validation, objective.score)
    stages.append(Stage("main", steps, examples, objective.loss, optimizer(steps), scored))
    return Plan(initialize, stages, training.statistics, corpus.fingerprint)


def settings_to_inherit(config: ConfigDict, source: ConfigDict) -> tuple[str, ...]:
    if _is_steered(config) == _is_steered(source) or config.model.design != source.model.design:
        return ()
    network = "model.steered", "model.layers", "model.token_latent_size"
    return *network, "data.convention", "loss.timbre", "loss.gamma"


def restore(saved: SavedModel) -> TrainedSpinVAE:
    synth = get_synthesizer(saved.config.data.synth)
    count = len(saved.statistics["attributes"])
    network = build_network(saved.config, synth, attribute_count=count)
    models.require_fit(saved, type(network).initialize, network)
    return TrainedSpinVAE(saved, network, synth)


def evaluate(saved: SavedModel, split: str) -> Evaluation:
    from timbre_jax.pipelines.spinvae.evaluation import scores  # Not needed to use a model.

    held_out.require_data(saved)
    settings = configs.settings(scores.Settings, saved.config.evaluation)
    return scores.evaluate(saved, restore(saved), split, data_settings(saved.config), settings)


def data_settings(config: ConfigDict) -> datasets.Settings:
    return configs.settings(datasets.Settings, config.data, note=Note(**config.data.note))


def check_settings(config: ConfigDict) -> None:
    sizes = ("heads", "width", "hidden_width", "latent_size", "audio_channels")
    checks.within(config, 1, checks.MOST_WIDTH, *(f"model.{size}" for size in sizes))
    checks.within(config, 0, checks.MOST_LAYERS, "model.layers")
    checks.within(config, 4, checks.MOST_WIDTH, "model.timbre_width")
    checks.within(config, 0, 256, "model.steering_steps", "data.excursions")
    checks.one_of(config, "data.convention", catalog.CONVENTIONS)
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


def _is_steered(config: ConfigDict) -> bool:
    return config.model.design == "default" and config.model.steered


def _encodes_audio(config: ConfigDict) -> bool:
    is_pretrained = bool(config.pretrain.audio_steps or config.pretrain.bimodal_steps)
    return is_pretrained or config.model.audio_encoder != "none"


def _uses_spectrograms(config: ConfigDict) -> bool:
    return config.model.audio_decoder or _encodes_audio(config)
