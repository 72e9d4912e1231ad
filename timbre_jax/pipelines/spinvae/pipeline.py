"""What the engine calls. The config is read here, and handed on as plain values."""

import functools
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from ml_collections import ConfigDict

from timbre_jax.descriptors import catalog
from timbre_jax.dsp import arrays
from timbre_jax.engine import configs, extensions, held_out
from timbre_jax.engine.configs import checks
from timbre_jax.engine.plan import Evaluation, Params, Plan, SavedModel, Validation
from timbre_jax.engine.trainer.optimizers import make_stage
from timbre_jax.errors import InputError
from timbre_jax.layers.transformer import Transformer
from timbre_jax.synths.interface import Note, Synthesizer
from timbre_jax.synths.registry import get_synthesizer, statistics_of, stored_synthesizer

from .data import attributes, coarse_mels, datasets, mels
from .models import default, initialization, legacy, paper, steering, timbre_networks
from .models.mel_networks import AudioDecoder, AudioEncoder
from .models.objective import Objective
from .models.preset_vae import PresetVAE
from .models.token_networks import TokenDecoder, TokenEncoder
from .models.tokenizer import Tokenizer
from .searching import MAX_REFINED_STEPS
from .trained import TrainedSpinVAE

_ROWS_FOR_AXES = 8192


def build_network(
    config: ConfigDict,
    synth: Synthesizer,
    dtype: str = "float32",
    attribute_count: int = len(attributes.PAPER),
) -> PresetVAE:
    model, computes_in = config.model, jnp.dtype(dtype)
    tokenizer = Tokenizer(
        synth, model.tokens == "group", model.tuning_as_categories, model.fade_curve
    )
    owned = len(tokenizer.token_types) * model.token_latent_size
    if model.design == "default" and owned >= model.latent_size:
        raise InputError(f"model.latent_size must be above the {owned} dimensions that tokens own")
    encoder, decoder = _preset_networks(config, tokenizer, computes_in)
    mel_shape = mels.Settings(**config.data.mel).shape(Note(**config.data.note))
    audio_encoder = AudioEncoder(
        model.latent_size, model.audio_channels, computes_in, model.audio_batch_norm
    )
    audio_decoder = AudioDecoder(
        mel_shape, model.audio_channels, computes_in, config.train.remat, model.audio_batch_norm
    )
    parts = (
        tokenizer,
        extensions.own_encoder(config, owned if _is_steered(config) else model.latent_size)
        or encoder,
        decoder,
        audio_encoder if _encodes_audio(config) else None,
        audio_decoder if _uses_spectrograms(config) else None,
    )
    if not _is_steered(config):
        return PresetVAE(*parts)
    return default.SteeredVAE(*parts, **_timbre_parts(config, synth, owned, attribute_count))


def _preset_networks(
    config: ConfigDict, tokenizer: Tokenizer, dtype: jnp.dtype
) -> tuple[nn.Module, nn.Module]:
    model, offset = config.model, -config.model.log_precision_offset
    # The paper's tokens reach the code by attention alone.
    layers = max(model.layers, model.design == "paper")
    decoder_layers = model.decoder_layers or layers

    def common(layers: int) -> tuple[Tokenizer, Transformer, int]:
        stack = Transformer(layers, model.heads, model.hidden_width, dtype, config.train.remat)
        return tokenizer, stack, model.width

    encoder: nn.Module
    if model.design == "paper":
        encoder = paper.PresetEncoder(*common(layers), model.latent_size, offset, dtype)
        return encoder, paper.PresetDecoder(*common(decoder_layers), dtype, model.memory_mlp)
    size = model.token_latent_size
    if model.steered:
        encoder = TokenEncoder(*common(layers), size, offset, dtype)
        return encoder, TokenDecoder(*common(decoder_layers), size, dtype)
    return (
        legacy.UnsteeredEncoder(*common(layers), size, offset, dtype, model.latent_size),
        legacy.UnsteeredDecoder(*common(decoder_layers), size, dtype),
    )


def _timbre_parts(config: ConfigDict, synth: Synthesizer, owned: int, count: int) -> dict[str, Any]:
    note, width, operators = Note(**config.data.note), config.model.timbre_width, synth.operators
    tokenizer = Tokenizer(
        synth,
        by_group=True,
        tuning_as_categories=True,
        fade_curve=config.model.predictor_fade_curve,
    )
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
        "settings": configs.settings(steering.Settings, config.model, "steering_"),
        "shapes_tone": tuple(map(bool, synth.shapes_tone[synth.modelled])),
    }


def first_weights(config: ConfigDict, network: PresetVAE, key: jax.Array) -> Params:
    params = network.initialize(key)
    if config.model.initialization == "separated":
        encoder_key, decoder_key = jax.random.split(jax.random.fold_in(key, 1))
        encoder, decoder = params["preset_encoder"], params["preset_decoder"]
        params["preset_decoder"] = initialization.separated_decoder(decoder, decoder_key)
        if not config.model.encoder:
            params["preset_encoder"] = initialization.separated_encoder(encoder, encoder_key)
    return params


def build_objective(config: ConfigDict, network: PresetVAE) -> Objective:
    given = {
        "network": network,
        "beta_warmup_steps": max(1.0, config.loss.beta_warmup_share * config.train.steps),
        "decodes_audio": config.model.audio_decoder,
        "audio_encoder": config.model.audio_encoder,
    }
    if not isinstance(network, default.SteeredVAE):
        return configs.settings(Objective, config.loss, **given)
    operators = get_synthesizer(config.data.synth).operators
    algorithm = operators.algorithm if operators else None
    return configs.settings(default.Objective, config.loss, algorithm=algorithm, **given)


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
        spectrograms["mel"] = mels.of_presets(
            synth, np.vstack(training.rendered), settings.note, mel
        )
    if config.model.audio_encoder == "additive":
        of_unseen["mel"] = mels.of_presets(synth, unseen, settings.note, mel)
    if isinstance(network, default.SteeredVAE):
        render = functools.partial(coarse_mels.of_presets, synth, note=settings.note)
        spectrograms["coarse_mel"] = np.concatenate([*map(render, training.rendered)])
        of_unseen["coarse_mel"] = render(unseen)
        first = coarse_mels.unpacked(spectrograms["coarse_mel"][:_ROWS_FOR_AXES])
        from_data = default.principal_axes(first, settings.note, network.components)
    of_training = {"timbre": training.timbre} | spectrograms
    examples = datasets.examples(synth, training.params, training.sources, of_training)
    validation = datasets.examples(synth, unseen, np.arange(len(unseen)), of_unseen)

    def initialize(key: jax.Array) -> Params:
        return first_weights(config, network, key) | jax.tree.map(jnp.asarray, from_data)

    stages = []
    if steps := config.pretrain.audio_steps:
        path = config.pretrain.audio_path
        sounds = datasets.sound_examples(
            spectrograms["mel"], mels.of_sounds(path, settings.note, mel) if path else None
        )
        unused = "preset_encoder", "preset_decoder"
        stages.append(make_stage(config, sounds, objective.audio_loss, "audio", steps, unused))
    if steps := config.pretrain.bimodal_steps:
        stages.append(make_stage(config, examples, objective.bimodal_loss, "bimodal", steps))
    scored = Validation(validation, objective.score)
    stages.append(make_stage(config, examples, objective.loss, validation=scored))
    return Plan(initialize, stages, training.statistics | statistics_of(synth), corpus.fingerprint)


def cpu_seconds(config: ConfigDict) -> tuple[float, float]:
    """To prepare and to evaluate, roughly fitted to `benchmarks/job_times.py`."""
    data, scored = config.data, config.evaluation
    kept = data.generated * (1 - data.validation_share - data.test_share)
    rendered = kept * (data.augmentation if data.analyse_variations else 1) + data.random_presets
    mutations, most = kept * data.mutations, data.max_analysed or rendered
    analysed = min(rendered, most) + min(mutations, most / 2)
    pairs = min(scored.pairs, data.generated * data.test_share / 2)
    searched = min(pairs, scored.refined_pairs)
    judged = 2 * pairs + searched + 3 * min(pairs, scored.baseline_pairs)
    of_searches = 0.8 * config.morph.effort * scored.steps * searched
    return (
        5 + 0.048 * analysed + 0.006 * (rendered + mutations),
        45 + 0.095 * scored.steps * judged + of_searches + 0.5 * scored.steered_presets,
    )


def restore(saved: SavedModel) -> TrainedSpinVAE:
    synth = stored_synthesizer(saved.config.data.synth, saved.statistics)
    count = len(saved.statistics["attributes"])
    network = build_network(saved.config, synth, attribute_count=count)
    return TrainedSpinVAE.restore(saved, network, synth)


def evaluate(saved: SavedModel, split: str) -> Evaluation:
    from .evaluation import scores  # Not needed to use a model.

    return held_out.evaluate(scores, saved, restore(saved), split, data_settings(saved.config))


def data_settings(config: ConfigDict) -> datasets.Settings:
    return configs.settings(datasets.Settings, config.data, note=Note(**config.data.note))


def check_settings(config: ConfigDict) -> None:
    sizes = ("heads", "width", "hidden_width", "latent_size", "audio_channels")
    checks.within(config, 1, checks.MOST_WIDTH, *(f"model.{size}" for size in sizes))
    checks.within(config, 0, checks.MOST_LAYERS, "model.layers", "model.decoder_layers")
    checks.within(config, 4, checks.MOST_WIDTH, "model.timbre_width")
    checks.within(config, 0, 256, "model.steering_steps", "data.mutations")
    checks.one_of(config, "data.convention", catalog.CONVENTIONS)
    checks.within(config, 0, 20, "model.fade_curve", "model.predictor_fade_curve")
    checks.within(config, 0, 256, "match.gradient_steps", "adjust.rounds")
    checks.within(config, 0, 256, "morph.steering.gradient_steps")
    checks.within(config, 1, 16, "morph.step_power")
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
    checks.within(config, 1, 256, "morph.presets_per_round", "morph.screening.presets_per_round")
    checks.within(config, 0, 256, "morph.screening.generations", "morph.screening.tries")
    checks.within(config, 3, MAX_REFINED_STEPS, "evaluation.steps")
    checks.at_least(config, 1, "evaluation.pairs")
    checks.one_of(config, "data.attributes", ("paper", "decorrelated"))
    checks.one_of(config, "model.audio_encoder", ("none", "additive", "contrastive"))
    checks.one_of(config, "model.initialization", ("flax", "separated"))
    checks.within(config, 0, 1000, "optimizer.vector_rate_factor")
    checks.within(config, 0, 0.99999, "optimizer.adam_b2")
    checks.one_of(config, "model.tokens", ("group", "parameter"))
    checks.one_of(config, "loss.timbre_reduction", ("sum", "mean"))
    checks.one_of(config, "loss.timbre", ("ordering", "cross_entropy"))
    checks.at_least(config, int(config.model.design == "default"), "model.token_latent_size")
    if config.model.initialization == "separated" and config.model.design != "paper":
        raise InputError("model.initialization=separated is only for model.design=paper")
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
