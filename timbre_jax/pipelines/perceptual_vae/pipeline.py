"""What the engine calls. The config is read here, and handed on as plain values."""

import functools
import logging
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from ml_collections import ConfigDict

from timbre_jax.engine import configs, extensions, held_out
from timbre_jax.engine.configs import checks
from timbre_jax.engine.plan import Evaluation, Params, Plan, SavedModel, Stage, Validation
from timbre_jax.engine.trainer.optimizers import make_optimizer, make_stage
from timbre_jax.errors import InputError
from timbre_jax.layers.vae import VAE

from .data import datasets
from .data.ratings import Ratings
from .models import default, distillation, frame_vae, gain_mixer, paper, regression
from .models.frame_vae import ELBO, FrameVAE
from .signal import spectrograms, word_features
from .trained import MAX_OFFSET, METHODS, TrainedPerceptualVAE, are_among

_logger = logging.getLogger(__name__)
_VALIDATION_FRAMES = 8192
_FROZEN = ("plain",)  # The paper's design keeps this copy of its pre-trained VAE.


def build_network(config: ConfigDict, names: list[str], dtype: str = "float32") -> FrameVAE:
    model, computes_in = config.model, jnp.dtype(dtype)
    size, words = model.latent_size, len(names)
    has_room = size > words + default.FRESHNESS
    if learns_words := model.design == "default" and model.learned_words and has_room:
        size -= words + default.FRESHNESS
    encoder = frame_vae.Encoder(size, model.hidden_width, computes_in)
    own = extensions.own_encoder(config, size)
    vae = VAE(own or encoder, frame_vae.Decoder(model.hidden_width, computes_in))
    if model.design == "paper":
        if words > model.latent_size:
            raise InputError(f"model.latent_size cannot hold {words} words")
        return paper.WordVAE(vae, words)
    mixer, width = gain_mixer.GainMixer(model.edit_width, computes_in), model.word_width
    is_steady = ~are_among(names, model.time_words) & model.steady_edits
    steady = tuple(np.flatnonzero(is_steady).tolist())
    if not learns_words:
        return gain_mixer.GainMixerVAE(vae, words, mixer, steady)
    word_networks = default.WordEncoder(words, width), default.WordDecoder(width, computes_in)
    return default.LearnedWordVAE(default.SoundVAE(vae, *word_networks), words, mixer, steady)


def plan(config: ConfigDict) -> Plan:
    corpus = datasets.load_corpus(configs.settings(datasets.Settings, config.data))
    summaries = datasets.summaries(corpus)
    ratings = _reliable_words(corpus.ratings.rows(~corpus.held_out), summaries, config)
    network = build_network(config, ratings.words, config.train.dtype)
    objective: paper.Objective | gain_mixer.Objective
    if config.model.design == "paper":
        objective = configs.settings(paper.Objective, config.loss, network=network)
        examples = datasets.rated_examples(corpus, ratings, config.data.frames_per_example)
        stages = _pretraining(config, corpus, objective, paper.keep_plain_copy)
        revise = None
    else:
        reader, links = gain_mixer.fit_reader(summaries, ratings, config.loss.ridge_penalty)
        teacher = regression.Ridge(*(reader[name] for name in regression.Ridge._fields))
        objective = _edit_objective(config, network, links, ratings, teacher, summaries)
        examples = datasets.excerpt_examples(corpus, config.data.excerpt_frames)
        stages = _pretraining(config, corpus, objective, None)
        # Set at each step too, since weights from train.init_from bring another reader.
        revise = functools.partial(gain_mixer.with_reader, reader)
        if isinstance(network, default.LearnedWordVAE):
            stages.append(_distillation(config, corpus, ratings, teacher, network))
        elif config.model.learned_words:
            _logger.info("model.latent_size has no room for the words: edits are designed gains.")

    def initialize(key: jax.Array) -> Params:
        return revise(network.initialize(key)) if revise else network.initialize(key)

    loss = extensions.rematerialized(objective.loss, config.train.remat)
    stages.append(make_stage(config, examples, loss, unused=_FROZEN, revise=revise))
    return Plan(initialize, stages, {"words": ratings.words}, corpus.fingerprint)


def _edit_objective(
    config: ConfigDict,
    network: FrameVAE,
    links: np.ndarray,
    ratings: Ratings,
    teacher: regression.Ridge,
    summaries: np.ndarray,
) -> gain_mixer.Objective:
    if not isinstance(network, default.LearnedWordVAE):
        return configs.settings(gain_mixer.Objective, config.loss, network=network, links=links)
    rated = summaries[ratings.rated_sounds]
    return configs.settings(
        default.Objective,
        config.loss,
        network=network,
        links=links,
        is_inharmonic=are_among(ratings.words, config.loss.inharmonic_words),
        patterns=default.fit_patterns(teacher.standardized(rated), teacher.predict(rated)),
    )


def plan_for_check(config: ConfigDict) -> Plan:
    configs.override(config, {"data.least_accuracy": 0.0})
    return plan(config)


def _pretraining(
    config: ConfigDict,
    corpus: datasets.Corpus,
    objective: ELBO,
    revise: Callable[..., Params] | None,
) -> list[Stage]:
    steps, frames, split = config.pretrain.steps, config.data.frames_per_example, corpus.split
    if not steps:
        return []
    unseen = split.validation if len(split.validation) else split.train
    validation = datasets.frame_examples(corpus, unseen, frames, _VALIDATION_FRAMES // frames)
    loss = extensions.rematerialized(objective.pretraining_loss, config.train.remat)
    more = {
        "validation": Validation(validation, objective.score),
        "patience": config.pretrain.patience,
    }
    examples = datasets.frame_examples(corpus, split.train, frames)
    return [make_stage(config, examples, loss, "pretrain", steps, _FROZEN, revise=revise, **more)]


def _distillation(
    config: ConfigDict,
    corpus: datasets.Corpus,
    ratings: Ratings,
    teacher: regression.Ridge,
    network: default.LearnedWordVAE,
) -> Stage:
    pool, steps = corpus.split.train, config.pretrain.word_steps
    examples = distillation.examples(datasets.summaries(corpus, pool), pool, ratings, teacher)
    loss = functools.partial(distillation.loss, network, config.loss.rated_weight)
    return make_stage(config, examples, loss, "words", steps)


def cpu_seconds(config: ConfigDict) -> tuple[float, float]:
    """To prepare and to evaluate, roughly fitted to `benchmarks/job_times.py`."""
    scored = config.evaluation
    return 5 + 0.035 * config.data.generated, 45 + 0.3 * scored.reconstructed + 2 * scored.shifted


def restore(saved: SavedModel) -> TrainedPerceptualVAE:
    network = build_network(saved.config, list(map(str, saved.statistics["words"])))
    return TrainedPerceptualVAE.restore(saved, network)


def evaluate(saved: SavedModel, split: str) -> Evaluation:
    from .evaluation import scores  # Not needed to use a model.

    config = saved.config
    refit_words = functools.partial(
        distillation.cross_validated,
        penalty=config.loss.ridge_penalty,
        rated_weight=config.loss.rated_weight,
        optimizer=make_optimizer(config, config.pretrain.word_steps),
        steps=config.pretrain.word_steps,
        batch_size=config.train.batch_size,
    )
    source = configs.settings(datasets.Settings, config.data)
    known = {"ridge_penalty": config.loss.ridge_penalty, "refit_words": refit_words}
    return held_out.evaluate(scores, saved, restore(saved), split, source, **known)


def check_settings(config: ConfigDict) -> None:
    sizes = ("hidden_width", "latent_size", "edit_width", "word_width")
    checks.within(config, 1, checks.MOST_WIDTH, *(f"model.{size}" for size in sizes))
    checks.within(config, 1, 4096, "data.frames_per_example", "data.excerpt_frames")
    checks.within(config, 0, 1000, "edit.iterations")
    checks.within(config, 0.01, 10, "edit.partials_per_offset")
    checks.within(config, 0, 1, "edit.unlike_share")
    checks.within(config, 0, 1000, "edit.levelling_weight")
    checks.within(config, 0, 0.5, "data.held_out_ratings")
    checks.within(config, 0.01, MAX_OFFSET, "evaluation.offset")
    checks.at_least(config, 1, "data.unrated", "evaluation.reconstructed", "pretrain.word_steps")
    checks.at_least(config, 8, "data.generated", "data.generated_ratings")
    checks.at_least(config, 1e-6, "loss.ridge_penalty")
    checks.one_of(config, "data.window_shape", spectrograms.WINDOWS)
    checks.one_of(config, "data.comparisons", ("differences", "scores"))
    checks.one_of(config, "loss.reconstruction_reduction", ("sum", "mean"))
    checks.one_of(config, "edit.method", METHODS)
    if config.data.ratings_path and not config.data.path:
        raise InputError("data.ratings_path needs data.path, the folder of the rated sounds")


def _reliable_words(ratings: Ratings, summaries: np.ndarray, config: ConfigDict) -> Ratings:
    if not config.data.least_accuracy:
        return ratings
    penalty, least_deviation = config.loss.ridge_penalty, word_features.LEAST_DEVIATION
    predicted = regression.cross_validated(summaries, ratings, penalty, least_deviation)
    right, count = regression.agreements(predicted, ratings)
    kept = np.array(ratings.words)[right / np.maximum(count, 1) >= config.data.least_accuracy]
    if not len(kept):
        raise InputError(f"no word reaches data.least_accuracy={config.data.least_accuracy}")
    return ratings.columns(kept.tolist())
