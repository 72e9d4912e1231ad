"""What the engine calls. The config is read here, and handed on as plain values."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from ml_collections import ConfigDict

from timbre_jax.data import splits
from timbre_jax.dsp import arrays, spectra
from timbre_jax.engine import configs, extensions, held_out
from timbre_jax.engine.configs import checks
from timbre_jax.engine.model import require_fit
from timbre_jax.engine.plan import Batch, Evaluation, Params, Plan, SavedModel, Validation
from timbre_jax.engine.trainer.optimizers import make_stage
from timbre_jax.errors import InputError, warn

from .data import augmentation, datasets
from .models import codebook, deep_features, default, legacy, paper
from .models.level_networks import LevelEncoder, ResidualDecoder
from .models.objective import Objective
from .models.vqvae import VQVAE, Decoder
from .signal.analysis import BANDS, HARMONICS, Framing
from .trained import TrainedVQTimbre

_VALIDATION_SEGMENTS = 256
_HE_NORMAL = nn.initializers.he_normal()  # One object, so that equal networks share compiled code.


def build_network(
    config: ConfigDict, pitch_range_hz: tuple[float, float], dtype: str = "float32"
) -> VQVAE:
    model, framing = config.model, configs.settings(Framing, config.data)
    layers = model.width, model.layers, jnp.dtype(dtype)
    codes = framing, model.codebook_size, model.code_size
    own = extensions.own_encoder(config, model.code_size)
    if model.design == "paper":
        channels, has_gain = tuple(model.channels), model.codebook_size > 0
        encoder = own or paper.Encoder(model.code_size, channels, has_gain, jnp.dtype(dtype))
        if not model.normalized:
            return paper.WaveformVQVAE(encoder, Decoder(2 * framing.bins, *layers), *codes)
        decoder = Decoder(2 * framing.bins, *layers, _HE_NORMAL)
        return paper.NormalizedVQVAE(encoder, decoder, *codes)
    encoder = own or LevelEncoder(model.code_size, *layers)
    if model.source == "noise":
        return legacy.MelNoiseVQVAE(encoder, ResidualDecoder(framing.bins, *layers), *codes)
    parts = encoder, ResidualDecoder(BANDS + HARMONICS, *layers), *codes, pitch_range_hz
    if _encodes_harmonics(config):
        return default.HarmonicVQVAE(*parts, model.plays_rumble)
    return legacy.MelHarmonicVQVAE(*parts)


def _encodes_harmonics(config: ConfigDict) -> bool:
    return config.model.source == "harmonic" and config.model.features == "harmonics"


def build_objective(
    config: ConfigDict, network: VQVAE, distance: deep_features.Weights, sample: Batch | None = None
) -> Objective:
    """`sample` holds training segments, from which the default design learns what is usual."""
    given = {"network": network, "distance": distance}
    if _encodes_harmonics(config):
        norms = augmentation.fit_norms(sample, network.framing) if sample else augmentation.Norms()
        return configs.settings(default.Objective, config.loss, norms=norms, **given)
    kind = Objective if config.model.design == "paper" else legacy.Objective
    return configs.settings(kind, config.loss, **given)


def plan(config: ConfigDict) -> Plan:
    loss = config.loss
    weights = deep_features.load_weights(loss.distance_path) if loss.deep_feature_weight else {}
    return _plan(config, weights)


def plan_for_check(config: ConfigDict) -> Plan:
    configs.override(config, {"data.instrument": ""})
    if config.loss.distance_path or not config.loss.deep_feature_weight:
        return plan(config)
    warn("training will need loss.distance_path; random weights of the authors' sizes stand in")
    return _plan(config, deep_features.stand_in())


def _plan(config: ConfigDict, weights: deep_features.Weights) -> Plan:
    steps, restart_after = config.train.steps, config.model.restart_after
    settings = data_settings(config)
    corpus = datasets.load_corpus(settings)
    sample = datasets.sample(corpus.parts["train"], settings)
    low, middle, high = datasets.pitch_range_hz(sample)
    network = build_network(config, (low, high), config.train.dtype)
    objective = build_objective(config, network, weights, sample)
    restarts = codebook.Restarts(objective, restart_after, steps)
    unseen = datasets.segments(corpus.parts["validation"], settings, _VALIDATION_SEGMENTS)
    loss = extensions.rematerialized(objective.loss, config.train.remat)
    revise = restarts.restart_dead_codes if network.codebook_size and restart_after else None
    examples = datasets.segments(corpus.parts["train"], settings)
    validation = Validation(unseen, objective.score)
    stage = make_stage(config, examples, loss, validation=validation, revise=revise)

    def initialize(key: jax.Array) -> Params:
        params = codebook.initialize(network, restart_after, key)
        params["network"] |= network.weights_from(np.ravel(sample["audio"]))
        return params

    return Plan(initialize, [stage], {"pitches_hz": [low, middle, high]}, corpus.fingerprint)


def cpu_seconds(config: ConfigDict) -> tuple[float, float]:
    """To prepare and to evaluate, roughly fitted to `benchmarks/job_times.py`."""
    return 5 + 0.007 * config.data.generated, 110 + config.evaluation.sounds


def restore(saved: SavedModel) -> TrainedVQTimbre:
    config, (low, middle, high) = saved.config, map(float, saved.statistics["pitches_hz"])
    if not 0 < low <= middle <= high < config.data.sample_rate:
        raise ValueError("the range of pitches is impossible")
    network = build_network(config, (low, high))
    require_fit(saved, codebook.initialize, network, config.model.restart_after)
    return TrainedVQTimbre(saved, network, middle)


def evaluate(saved: SavedModel, split: str) -> Evaluation:
    from .evaluation import scores  # Not needed to use a model.

    return held_out.evaluate(scores, saved, restore(saved), split, data_settings(saved.config))


def data_settings(config: ConfigDict) -> datasets.Settings:
    targets = "waveform" if config.model.design == "paper" else config.model.source
    targets = "framewise" if _encodes_harmonics(config) else targets
    framing = configs.settings(Framing, config.data)
    keeps_rumble = targets != "framewise" or config.model.plays_rumble
    given = {"framing": framing, "targets": targets, "keeps_rumble": keeps_rumble}
    return configs.settings(datasets.Settings, config.data, **given)


def check_settings(config: ConfigDict) -> None:
    checks.one_of(config, "model.source", ("harmonic", "noise"))
    checks.one_of(config, "model.features", ("harmonics", "mel"))
    checks.within(config, 1, checks.MOST_WIDTH, "model.code_size", "model.width")
    checks.within(config, 0, checks.MOST_WIDTH, "model.codebook_size")
    checks.within(config, 1, checks.MOST_LAYERS, "model.layers")
    checks.widths(config, "model.channels")
    checks.within(config, *arrays.SAMPLE_RATES, "data.sample_rate")
    checks.within(config, 512, 16_384, "data.window")
    checks.within(config, 0.05, 60, "data.segment_seconds")
    checks.within(config, 0.2, 60, "evaluation.seconds")
    checks.at_least(config, 32, "data.hop")
    checks.at_least(config, splits.LEAST_GROUPS_TO_HOLD_OUT, "data.whole_recordings_from")
    checks.at_least(config, 1, "evaluation.sounds", "evaluation.classifier_sounds")
    if config.model.design == "paper" and config.model.source == "harmonic":
        raise InputError("model.design=paper filters noise alone; set model.source=noise")
    if not spectra.mel_filters(config.data.sample_rate, config.data.window, BANDS).any(0).all():
        raise InputError(f"data.window is too short for {BANDS} bands at this data.sample_rate")
    window, hop = config.data.window, config.data.hop
    if window < hop:
        raise InputError("data.window must be at least data.hop")
    if not _encodes_harmonics(config) and (window % (2 * hop) or window < 4 * hop):
        raise InputError("data.window must be 4, 6, 8 or more even times data.hop")
    loss = config.loss
    if loss.levels_weight and config.model.design == "paper":
        raise InputError("model.design=paper has no levels; set loss.levels_weight=0")
    on_sound = loss.spectrogram_weight, loss.hellinger_weight, loss.deep_feature_weight
    if not (loss.levels_weight or any(on_sound)):
        raise InputError(
            "one of loss.levels_weight, spectrogram_weight and deep_feature_weight must be set"
        )
