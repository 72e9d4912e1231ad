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
from timbre_jax.metrics import auditory, disentanglement

from ..data import datasets
from ..data.ratings import Ratings
from ..models import default, gain_mixer, regression
from ..signal import spectrograms, word_features
from ..signal.spectrograms import SAMPLE_RATE
from ..trained import TrainedPerceptualVAE
from . import judging, report

_SECONDS = 1.45  # Of each held-out sound.
_FRAMES = 128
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
    retaught: Callable[..., np.ndarray]


def evaluate(
    saved: SavedModel,
    model: TrainedPerceptualVAE,
    split: str,
    source: datasets.Settings,
    settings: Settings,
) -> Evaluation:
    corpus, has_reader = (
        datasets.load_corpus(source),
        isinstance(model.network, gain_mixer.GainMixerVAE),
    )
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
    heard = [_start_of(corpus, row) for row in rows]

    plain = model.with_params(
        model.params | {"vae": model.params["vae" if has_reader else "plain"]}
    )
    models = {"regularized": model} | ({} if has_reader else {"plain": plain})
    rebuilt = {
        name: _reconstruction(one, heard[: settings.reconstructed]) for name, one in models.items()
    }
    scores, latents = _encoded(model, plain, corpus)
    if has_reader:  # It keeps no copy of the VAE from before the words.
        del latents["plain"]
    scores = scores[:, list(map(model.words.index, words))]
    features = judging.rated_features(corpus)
    predicted = _refitted(model, corpus, ratings, settings) | judging.baselines(features, ratings)
    results: dict[str, Any] = {
        "data": held_out.record(saved, split, len(heard)),
        "compared": ratings.references is not None,
        **rebuilt["regularized"],
        "reconstruction": rebuilt,
        "latent_space": _latent_space(latents, ratings, corpus.held_out),
        "ordering": _ordering(predicted, corpus, ratings, scores, shown),
    }
    if count := settings.shifted:
        is_apart = bool(corpus.held_out.sum() >= _LEAST_FOR_OWN_JUDGE)
        taught = ratings.columns(shown).rows(corpus.held_out if is_apart else slice(None))
        results["judge_has_own_ratings"] = is_apart
        judge = regression.fit(features, taught, judging.PENALTY)
        sources = [corpus.sources[row] for row in rows[:count]]
        methods: dict[str, str | None] = {"edits": None}
        if model.has_learned_edits and model.config.edit.method != "latent":
            methods["latent_edits"] = "latent"
        for name, method in methods.items():
            trials = judging.run_trials(model, judge, heard[:count], shown, settings.offset, method)
            results[name] = judging.summarize(trials, shown, sources)
            for word, edit in results[name].items():
                edit["between_partials_db"] = judging.between_partials_db(model, word, method)
    examples = {
        corpus.sounds[row].name: audio
        for row, audio in zip(rows[: settings.examples], heard, strict=False)
    }
    spaces = {name: _rated_rows(values, ratings)[0] for name, values in latents.items()}
    if not has_reader:  # The paper's design, whose first dimensions are the words'.
        results["correlations_like_ratings"] = {
            name: _likeness(space[:, list(map(model.words.index, words))], ratings)
            for name, space in spaces.items()
        }
    return report.describe(results, model, spaces, ratings, examples, shown, settings.offset)


def _start_of(corpus: datasets.Corpus, row: int) -> np.ndarray:
    audio = resample(*corpus.sounds[row].read(), SAMPLE_RATE)
    start = np.argmax(abs(audio) > 1e-3 * abs(audio).max())
    audio = audio[start : start + round(_SECONDS * SAMPLE_RATE)]
    return audio * np.float32(0.3 / abs(audio).max())


def _reconstruction(model: TrainedPerceptualVAE, heard: list[np.ndarray]) -> dict[str, float]:
    errors, similarities = [], []
    with parallel.progress_bar("Reconstructing", len(heard), "sounds") as bar:
        for audio in heard:
            levels = model.inputs(audio, SAMPLE_RATE)
            padded = np.pad(levels, ((0, _FRAMES - len(levels)), (0, 0)))
            decoded = model.decode_fn(model.params, model.encode_fn(model.params, padded).mean)
            gaps = np.asarray(decoded)[: len(levels)] - levels
            errors.append(spectrograms.DB_PER_UNIT * np.sqrt(np.mean(gaps**2)))
            played = model.shift(audio, SAMPLE_RATE, {}, method="phase")
            similarities.append(auditory.similarity(audio, played, SAMPLE_RATE))
            bar.update()
    return {"rmse_db": float(np.mean(errors)), "auditory_similarity": float(np.mean(similarities))}


def _encoded(
    model: TrainedPerceptualVAE, plain: TrainedPerceptualVAE, corpus: datasets.Corpus
) -> tuple[Any, dict[str, Any]]:
    """Each rated sound's scores, and both VAEs' latents of some of its frames."""
    scores, latents = {}, {}
    for sound in corpus.ratings.heard:
        levels = corpus.excerpt(sound, 2 * _FRAMES)
        length = min(corpus.levels.lengths[sound], len(levels))
        frames = np.linspace(0, length - 1, _FRAMES_A_SOUND).astype(int)
        scores[sound] = np.asarray(model.score_fn(model.params, levels))
        means = [np.asarray(one.encode_fn(one.params, levels).mean) for one in (model, plain)]
        latents[sound] = np.stack(means)[:, frames]

    def by_sound(values: dict[int, np.ndarray]) -> np.ndarray:
        rows = np.zeros((max(values) + 1, *values[max(values)].shape))
        rows[list(values)] = list(values.values())
        return rows

    both = by_sound(latents)
    return by_sound(scores), {"regularized": both[:, 0], "plain": both[:, 1]}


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
    ours, theirs = (disentanglement.rank_correlations(x, x)[pairs][:, None] for x in columns)
    return float(disentanglement.correlations(ours, theirs)[0, 0])


def _latent_space(latents: dict[str, np.ndarray], ratings: Ratings, is_held_out: np.ndarray) -> Any:
    results: dict[str, Any] = {}
    for side, kept in (("labelled", ~is_held_out), ("held_out", is_held_out)):
        for name, values in latents.items() if kept.sum() > 2 else ():
            rows, rated = _rated_rows(values, ratings.rows(kept))
            each = [disentanglement.attribute_scores(rows, column) for column in rated.T]
            means = {
                key: float(np.mean([one[key] for one in each])) for key in disentanglement.NAMES
            }
            by_word = {
                w: one["interpretability"] for w, one in zip(ratings.words, each, strict=True)
            }
            results.setdefault(side, {})[name] = means | {"interpretability_by_word": by_word}
    return results


def _refitted(
    model: TrainedPerceptualVAE, corpus: datasets.Corpus, ratings: Ratings, settings: Settings
) -> dict[str, np.ndarray]:
    """Each rating, as predicted by a fit without its listener. The paper's design has none."""
    if not isinstance(model.network, gain_mixer.GainMixerVAE):
        return {}
    taught = corpus.split.train if model.has_learned_edits else ratings.heard
    summaries, penalty = datasets.summaries(corpus, taught), settings.ridge_penalty
    ridge = regression.cross_validated(summaries, ratings, penalty, word_features.LEAST_DEVIATION)
    if not isinstance(model.network, default.LearnedWordVAE):
        return {"model": ridge}
    encoder = model.network.vae.word_encoder.clone(words=len(ratings.words))
    vae = model.network.vae.clone(word_encoder=encoder)
    network = model.network.clone(vae=vae, words=len(ratings.words))
    return {"model": settings.retaught(network, summaries, taught, ratings), "its teacher": ridge}


def _ordering(
    predicted: dict[str, np.ndarray],
    corpus: datasets.Corpus,
    ratings: Ratings,
    scores: Any,
    shown: Any,
) -> dict[str, Any]:
    """The share of clear differences ordered as rated, for each word and over the shown ones."""
    predictions = {name: (values, ratings) for name, values in predicted.items()}
    if corpus.held_out.sum() > 1:
        unseen = ratings.rows(corpus.held_out)
        predictions["model, held-out ratings only"] = unseen.rated(scores), unseen
    results, is_shown = {}, np.isin(ratings.words, shown)
    for name, pair in predictions.items():
        right, count = regression.agreements(*pair)
        results[name] = {
            "overall": float(right[is_shown].sum() / max(count[is_shown].sum(), 1)),
            "count": int(count[is_shown].sum()),
            "by_word": dict(
                zip(ratings.words, (right / np.maximum(count, 1)).tolist(), strict=True)
            ),
        }
    return results
