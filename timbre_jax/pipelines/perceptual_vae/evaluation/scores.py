"""Reconstruction, the latent space (sections 4.3 and 4.4), ratings, and edits."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from timbre_jax.data import parallel
from timbre_jax.dsp.resampling import resample
from timbre_jax.engine import held_out
from timbre_jax.engine.plan import Evaluation, SavedModel
from timbre_jax.errors import InputError
from timbre_jax.metrics import auditory, correlations, disentanglement

from ..data import datasets
from ..data.ratings import Ratings
from ..models import default, gain_mixer, regression
from ..signal import spectrograms, word_features
from ..signal.spectrograms import SAMPLE_RATE
from ..trained import TrainedPerceptualVAE
from . import judging, report

_SECONDS = 1.45  # Of each held-out sound.
_FRAMES = 128
_ENCODED_FRAMES = 256  # From the start of each rated sound.
_LEAST_FOR_OWN_JUDGE = 100  # Held-out ratings. With fewer, the judge learns from all.
_FRAMES_A_SOUND = 24  # Of each rated sound, for the scores of the latent space.


@dataclasses.dataclass(frozen=True)
class Settings:
    """The keys of the config's `evaluation`, and how to fit the words again without a listener."""

    words: tuple[str, ...]
    reconstructed: int
    shifted: int
    offset: float
    examples: int
    ridge_penalty: float
    refit_words: Callable[..., np.ndarray]


def evaluate(
    saved: SavedModel,
    model: TrainedPerceptualVAE,
    split: str,
    source: datasets.Settings,
    settings: Settings,
) -> Evaluation:
    corpus = datasets.load_corpus(source)
    split = held_out.name_split(saved, corpus.fingerprint, split)
    rows = corpus.split.rows(split)
    if not len(rows):  # Every sound is rated, and so was trained on.
        rows, split = corpus.split.train, "other"
    words = [word for word in model.words if word in corpus.ratings.words]
    if not words:
        raise InputError(f"the ratings have none of this model's words: {', '.join(model.words)}")
    ratings = corpus.ratings.columns(words)
    shown = [word for word in settings.words if word in words] or words[:6]
    rows = rows[: max(settings.reconstructed, settings.shifted)]
    excerpts = [_start_of(corpus, row) for row in rows]

    models = {"regularized": model}
    if "plain" in model.params:  # Only the paper's design keeps the VAE from before the words.
        models["plain"] = model.with_params(model.params | {"vae": model.params["plain"]})
    reconstructed = excerpts[: settings.reconstructed]
    rebuilt = {name: _reconstruction(one, reconstructed) for name, one in models.items()}
    latents = {name: _latents(one, corpus) for name, one in models.items()}
    columns = list(map(model.words.index, words))
    # In the paper's design, the first dimensions are the words'.
    own_dimensions = columns if "plain" in models else []
    scores = _scores(model, corpus)[:, columns]
    features = judging.rated_features(corpus)
    predicted = _refitted(model, corpus, ratings, settings) | judging.baselines(features, ratings)
    results: dict[str, Any] = {
        "data": held_out.record(saved, split, len(excerpts)),
        "compared": ratings.references is not None,
        **rebuilt["regularized"],
        "reconstruction": rebuilt,
        "latent_space": _latent_space(latents, ratings, corpus.held_out, own_dimensions),
        "ordering": _ordering(predicted, corpus, ratings, scores, shown),
    }
    if count := settings.shifted:
        is_apart = bool(corpus.held_out.sum() >= _LEAST_FOR_OWN_JUDGE)
        known = ratings.columns(shown).rows(corpus.held_out if is_apart else slice(None))
        results["judge_has_own_ratings"] = is_apart
        judge = regression.fit(features, known, judging.PENALTY)
        sources = [corpus.sources[row] for row in rows[:count]]
        methods: dict[str, str | None] = {"edits": None}
        if model.has_learned_edits and model.config.edit.method != "latent":
            methods["latent_edits"] = "latent"
        for name, method in methods.items():
            trials = [
                judging.run_trial(model, judge, audio, shown, settings.offset, method)
                for audio in parallel.progress(excerpts[:count], "Judging edits", "sounds")
            ]
            results[name] = judging.summarize(trials, shown, sources)
            for word, edit in results[name].items():
                edit["between_partials_db"] = judging.between_partials_db(model, word, method)
    names = [corpus.sounds[row].name for row in rows[: settings.examples]]
    examples = dict(zip(names, excerpts, strict=False))
    spaces = {name: _rated_rows(values, ratings)[0] for name, values in latents.items()}
    if own_dimensions:
        results["correlations_like_ratings"] = {
            name: _likeness(space[:, columns], ratings) for name, space in spaces.items()
        }
    return report.describe(results, model, spaces, ratings, examples, shown, settings.offset)


def _start_of(corpus: datasets.Corpus, row: int) -> np.ndarray:
    audio = resample(*corpus.sounds[row].read(), SAMPLE_RATE)
    start = np.argmax(abs(audio) > 1e-3 * abs(audio).max())
    audio = audio[start : start + round(_SECONDS * SAMPLE_RATE)]
    return audio * np.float32(0.3 / abs(audio).max())


def _reconstruction(model: TrainedPerceptualVAE, excerpts: list[np.ndarray]) -> dict[str, float]:
    errors, similarities = [], []
    for audio in parallel.progress(excerpts, "Reconstructing", "sounds"):
        levels = model.inputs(audio, SAMPLE_RATE)
        padded = np.pad(levels, ((0, _FRAMES - len(levels)), (0, 0)))
        decoded = model.decode_fn(model.params, model.encode_fn(model.params, padded).mean)
        gaps = np.asarray(decoded)[: len(levels)] - levels
        errors.append(spectrograms.DB_PER_UNIT * np.sqrt(np.mean(gaps**2)))
        played = model.shift(audio, SAMPLE_RATE, {}, method="phase")
        similarities.append(auditory.similarity(audio, played, SAMPLE_RATE))
    return {"rmse_db": float(np.mean(errors)), "auditory_similarity": float(np.mean(similarities))}


def _latents(model: TrainedPerceptualVAE, corpus: datasets.Corpus) -> np.ndarray:
    """Those of some frames of each rated sound."""

    def encode(sound: int) -> np.ndarray:
        levels = corpus.excerpt(sound, _ENCODED_FRAMES)
        length = min(corpus.levels.lengths[sound], len(levels))
        frames = np.linspace(0, length - 1, _FRAMES_A_SOUND).astype(int)
        return np.asarray(model.encode_fn(model.params, levels).mean)[frames]

    return datasets.by_sound(corpus.ratings.rated_sounds, encode)


def _scores(model: TrainedPerceptualVAE, corpus: datasets.Corpus) -> np.ndarray:
    def score(sound: int) -> np.ndarray:
        return np.asarray(model.score_fn(model.params, corpus.excerpt(sound, _ENCODED_FRAMES)))

    return datasets.by_sound(corpus.ratings.rated_sounds, score)


def _rated_rows(latents: np.ndarray, ratings: Ratings) -> tuple[np.ndarray, np.ndarray]:
    """A row for each frame; for comparisons, between the two sounds at the same moment."""
    rated = ratings.rated(latents)
    return rated.reshape(-1, rated.shape[-1]), ratings.values.repeat(_FRAMES_A_SOUND, 0)


def _likeness(dimensions: np.ndarray, ratings: Ratings) -> float:
    """Pearson's r between the words' dimensions' correlations and the ratings' (Figure 5)."""
    pairs = np.triu_indices(len(ratings.words), 1)
    if len(pairs[0]) < 2:
        return 0.0
    columns = dimensions, np.nan_to_num(ratings.values)
    ours, theirs = (correlations.spearman_matrix(x, x)[pairs][:, None] for x in columns)
    return float(correlations.pearson_matrix(ours, theirs)[0, 0])


def _latent_space(
    latents: dict[str, np.ndarray], ratings: Ratings, is_held_out: np.ndarray, dimensions: list[int]
) -> dict[str, Any]:
    """`dimensions` has each word's own, if the design gives it one in every frame."""
    results: dict[str, Any] = {}
    for side, kept in (("labelled", ~is_held_out), ("held_out", is_held_out)):
        for name, values in latents.items() if kept.sum() > 2 else ():
            rows, rated = _rated_rows(values, ratings.rows(kept))
            each = [disentanglement.attribute_scores(rows, column) for column in rated.T]
            scores = {key: [one[key] for one in each] for key in disentanglement.NAMES}
            means = {key: float(np.mean(own)) for key, own in scores.items()}
            if dimensions:
                means["own_spearman"] = _mean_spearman(rows[:, dimensions], rated)
            by_word = dict(zip(ratings.words, scores["interpretability"], strict=True))
            results.setdefault(side, {})[name] = means | {"interpretability_by_word": by_word}
    return results


def _mean_spearman(dimensions: np.ndarray, rated: np.ndarray) -> float:
    """Unlike the paper's score, which takes the best of all dimensions, it is 0 by chance."""
    pairs = zip(dimensions.T, rated.T, ~np.isnan(rated.T), strict=True)
    return float(np.mean([correlations.spearman(x[known], y[known]) for x, y, known in pairs]))


def _refitted(
    model: TrainedPerceptualVAE, corpus: datasets.Corpus, ratings: Ratings, settings: Settings
) -> dict[str, np.ndarray]:
    """Each rating, as predicted by a fit without its listener. The paper's design has none."""
    if not isinstance(model.network, gain_mixer.GainMixerVAE):
        return {}
    pool = corpus.split.train if model.has_learned_edits else ratings.rated_sounds
    # With `data.rated`, some rated sounds lie outside the training split.
    summaries = datasets.summaries(corpus, np.union1d(pool, ratings.rated_sounds))
    penalty = settings.ridge_penalty
    ridge = regression.cross_validated(summaries, ratings, penalty, word_features.LEAST_DEVIATION)
    if not isinstance(model.network, default.LearnedWordVAE):
        return {"model": ridge}
    encoder = model.network.vae.word_encoder.clone(words=len(ratings.words))
    vae = model.network.vae.clone(word_encoder=encoder)
    network = model.network.clone(vae=vae, words=len(ratings.words))
    return {"model": settings.refit_words(network, summaries, pool, ratings), "its teacher": ridge}


def _ordering(
    predicted: dict[str, np.ndarray],
    corpus: datasets.Corpus,
    ratings: Ratings,
    scores: np.ndarray,
    shown: list[str],
) -> dict[str, Any]:
    """The share of clear differences ordered as rated, for each word and over the shown ones."""
    predictions = {name: (values, ratings) for name, values in predicted.items()}
    if corpus.held_out.sum() > 1:
        unseen = ratings.rows(corpus.held_out)
        predictions["model, held-out ratings only"] = unseen.rated(scores), unseen
    results, is_shown = {}, np.isin(ratings.words, shown)
    for name, pair in predictions.items():
        right, count = regression.agreements(*pair)
        shares = right / np.maximum(count, 1)
        results[name] = {
            "overall": float(right[is_shown].sum() / max(count[is_shown].sum(), 1)),
            "count": int(count[is_shown].sum()),
            "by_word": dict(zip(ratings.words, shares.tolist(), strict=True)),
        }
    return results
