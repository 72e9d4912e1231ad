"""What the engine calls: how to train, restore and evaluate this pipeline."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from ml_collections import ConfigDict

from timbre_jax.errors import InputError
from timbre_jax.pipelines.perceptual_vae import context, data, regression, spectrograms
from timbre_jax.pipelines.perceptual_vae.loss import Objectives
from timbre_jax.pipelines.perceptual_vae.model import Network
from timbre_jax.pipelines.perceptual_vae.ratings import Ratings
from timbre_jax.pipelines.perceptual_vae.trained import MAX_OFFSET, METHODS, TrainedPerceptualVAE
from timbre_jax.training import checks, networks
from timbre_jax.training.optimizers import make_optimizer
from timbre_jax.training.plan import (
    Batch,
    Evaluation,
    Examples,
    Params,
    Plan,
    SavedModel,
    Stage,
    Validation,
)

_VALIDATION_FRAMES = 8192
_FRAME_STRIDE = 3  # Between the frames of one example, so that they are not all alike.


def restore(saved: SavedModel) -> TrainedPerceptualVAE:
    return TrainedPerceptualVAE(saved)


def evaluate(saved: SavedModel, split: str) -> Evaluation:
    from timbre_jax.pipelines.perceptual_vae import evaluation  # Not needed to use a model.

    return evaluation.evaluate(saved, split)


def plan(config: ConfigDict) -> Plan:
    corpus = data.load_corpus(config.data)
    summaries = data.summaries(corpus)
    ratings = _reliable_words(corpus.ratings.rows(~corpus.held_out), summaries, config)
    if not config.model.context and len(ratings.words) > config.model.latent_size:
        raise InputError(f"model.latent_size cannot hold {len(ratings.words)} words")
    network = Network(config, len(ratings.words), config.train.dtype)
    reader = regression.fit(summaries, ratings, config.loss.ridge, context.LEAST_DEVIATION)
    scores = reader.predict(summaries[ratings.heard])
    denser = summaries[ratings.heard, context.STATIC + context.PARTIALS] @ (scores - scores.mean(0))
    covariance = np.atleast_2d(np.cov(scores.T))
    objectives = Objectives(
        network, config.loss, covariance / (np.diag(covariance)[:, None] + 1e-9)
    )
    remat = functools.partial(networks.rematerialized, remat=config.train.remat)
    per_example, stages = config.data.frames_per_example, []

    def set_reader(params: Params, *_: Any) -> Params:
        return params | {"reader": jax.tree.map(jnp.float32, reader._asdict() | {"denser": denser})}

    if steps := config.pretrain.steps:
        held_out = corpus.split.validation if len(corpus.split.validation) else corpus.split.train
        frames = _frames(corpus, held_out, per_example, _VALIDATION_FRAMES // per_example)
        stages.append(
            Stage(
                "pretrain",
                steps,
                _frames(corpus, corpus.split.train, per_example),
                remat(objectives.unsupervised),
                make_optimizer(config, steps),
                Validation(frames, objectives.score),
                None
                if network.has_context
                else lambda params, *_: params | {"plain": params["vae"]},
                config.pretrain.patience,
            )
        )
    last = "main", config.train.steps
    optimizer = make_optimizer(config, config.train.steps)
    if network.has_context:
        # Set at each step too, since weights from train.init_from bring another reader.
        excerpts = _excerpts(corpus, config.data.excerpt_frames)
        stages.append(
            Stage(*last, excerpts, remat(objectives.editing), optimizer, revise=set_reader)
        )
    else:
        rated = _rated_frames(corpus, ratings, per_example)
        stages.append(Stage(*last, rated, remat(objectives.supervised), optimizer))

    def initialize(key: jax.Array) -> Params:
        return (
            set_reader(network.initialize(key)) if network.has_context else network.initialize(key)
        )

    statistics = {"generated": not config.data.path, "words": ratings.words}
    return Plan(initialize, stages, statistics, corpus.fingerprint)


def check_settings(config: ConfigDict) -> None:
    sizes = ("hidden_width", "latent_size", "edit_width")
    checks.within(config, 1, checks.MOST_WIDTH, *(f"model.{size}" for size in sizes))
    checks.within(config, 1, 4096, "data.frames_per_example", "data.excerpt_frames")
    checks.within(config, 0, 1000, "edit.iterations")
    checks.within(config, 0, 0.5, "data.held_out_ratings")
    checks.within(config, 0.01, MAX_OFFSET, "evaluation.offset")
    checks.at_least(config, 1, "data.unrated", "evaluation.reconstructed")
    checks.at_least(config, 8, "data.generated", "data.generated_ratings")
    checks.at_least(config, 1e-6, "loss.ridge")
    checks.one_of(config, "data.window_shape", spectrograms.WINDOWS)
    checks.one_of(config, "edit.method", METHODS)
    if config.data.ratings_path and not config.data.path:
        raise InputError("data.ratings_path needs data.path, the folder of the rated sounds")


def _reliable_words(ratings: Ratings, summaries: np.ndarray, config: ConfigDict) -> Ratings:
    if not config.data.least_accuracy:
        return ratings
    predicted = regression.cross_validated(
        summaries, ratings, config.loss.ridge, context.LEAST_DEVIATION
    )
    right, count = regression.agreements(predicted, ratings)
    kept = np.array(ratings.words)[right / np.maximum(count, 1) >= config.data.least_accuracy]
    if not len(kept):
        raise InputError(f"no word reaches data.least_accuracy={config.data.least_accuracy}")
    return ratings.columns(kept.tolist())


def _some_frames(corpus: data.Corpus, sound: int, first: int, count: int) -> np.ndarray:
    """`count` frames from `first` on, which wrap around within a short sound."""
    span = (count - 1) * _FRAME_STRIDE + 1
    start = min(first, max(corpus.levels.lengths[sound] - span, 0))
    levels = corpus.levels.read(sound, start, start + span)
    return levels[(first - start + _FRAME_STRIDE * np.arange(count)) % len(levels)].astype(
        np.float32
    )


def _frames(corpus: data.Corpus, chosen: np.ndarray, count: int, at_most: int = 0) -> Examples:
    ends = np.cumsum(corpus.levels.lengths[chosen])
    stride = max(1, ends[-1] // at_most) if at_most else 1

    def gather(numbers: np.ndarray) -> Batch:
        rows = np.searchsorted(ends, numbers * stride, "right")
        firsts = numbers * stride - ends[rows] + corpus.levels.lengths[chosen[rows]]
        places = zip(chosen[rows], firsts, strict=True)
        return {"levels": np.stack([_some_frames(corpus, *place, count) for place in places])}

    return Examples(int(ends[-1] // stride), gather)


def _rated_frames(corpus: data.Corpus, ratings: Ratings, count: int) -> Examples:
    """Every frame of a sound carries the sound's rating (section 4.1)."""
    lengths = corpus.levels.lengths
    longest = int(lengths[ratings.heard].max())

    def gather(numbers: np.ndarray) -> Batch:
        rows, moments = np.divmod(numbers, longest)

        def frames_of(chosen: np.ndarray) -> np.ndarray:
            places = zip(chosen[rows], moments * lengths[chosen[rows]] // longest, strict=True)
            return np.stack([_some_frames(corpus, *place, count) for place in places])

        batch = {"levels": frames_of(ratings.sounds), "ratings": ratings.values[rows].astype("f4")}
        is_compared = ratings.references is not None
        return batch | (
            {"reference": frames_of(np.asarray(ratings.references))} if is_compared else {}
        )

    return Examples(len(ratings.values) * longest, gather)


def _excerpts(corpus: data.Corpus, frames: int) -> Examples:
    """The start of each training sound, and a later stretch for each ten excerpts that it lasts."""
    places = [
        (sound, start)
        for sound in corpus.split.train
        for start in range(0, corpus.levels.lengths[sound], 10 * frames)
    ]

    def gather(numbers: np.ndarray) -> Batch:
        chosen = [places[number] for number in numbers]
        return {
            "levels": np.stack([corpus.excerpt(sound, frames, start) for sound, start in chosen])
        }

    return Examples(len(places), gather)
