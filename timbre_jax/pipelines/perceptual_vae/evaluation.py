"""Reconstruction, the latent space (sections 4.3 and 4.4), ratings, and edits."""

import dataclasses
from typing import Any

import jax
import numpy as np

from timbre_jax.data import parallel
from timbre_jax.dsp.resampling import resample
from timbre_jax.errors import InputError
from timbre_jax.metrics import auditory, disentanglement
from timbre_jax.pipelines.perceptual_vae import (
    context,
    data,
    judging,
    regression,
    reporting,
    spectrograms,
)
from timbre_jax.pipelines.perceptual_vae.model import Network
from timbre_jax.pipelines.perceptual_vae.ratings import Ratings
from timbre_jax.pipelines.perceptual_vae.spectrograms import SAMPLE_RATE
from timbre_jax.pipelines.perceptual_vae.trained import TrainedPerceptualVAE
from timbre_jax.training import held_out
from timbre_jax.training.plan import Evaluation, SavedModel

_SECONDS = 1.45  # Of each held-out sound.
_FRAMES = 128
_LEAST_FOR_OWN_JUDGE = 100  # Held-out ratings. With fewer, the judge learns from all.
_FRAMES_A_SOUND = 24  # Of each rated sound, for the scores of the latent space.


def evaluate(saved: SavedModel, split: str) -> Evaluation:
    held_out.require_data(saved)
    model, config = TrainedPerceptualVAE(saved), saved.config
    corpus = data.load_corpus(config.data)
    split = held_out.name_split(saved, corpus.fingerprint, split)
    rows = (
        np.unique(np.concatenate(corpus.split))
        if split == "other"
        else getattr(corpus.split, split)
    )
    if not len(rows):  # Every sound is rated, and so was trained on.
        rows, split = corpus.split.train, "other"
    words = [word for word in model.words if word in corpus.ratings.words]
    if not words:
        raise InputError(f"the ratings have none of this model's words: {', '.join(model.words)}")
    ratings = corpus.ratings.columns(words)
    shown = [word for word in config.evaluation.words if word in words] or words[:6]
    rows = rows[: max(config.evaluation.reconstructed, config.evaluation.shifted)]
    heard = [_start_of(corpus, row) for row in rows]

    plain = saved.params | {"vae": saved.params.get("plain", saved.params["vae"])}
    models = {"regularized": saved} | (
        {} if config.model.context else {"plain": dataclasses.replace(saved, params=plain)}
    )
    rebuilt = {
        name: _reconstruction(one, heard[: config.evaluation.reconstructed])
        for name, one in models.items()
    }
    scores, latents = _encoded(saved, corpus, words)
    features = judging.rated_features(corpus)
    results: dict[str, Any] = {
        "data": held_out.record(saved, split, len(heard)),
        "compared": ratings.references is not None,
        **rebuilt["regularized"],
        "reconstruction": rebuilt,
        "latent_space": _latent_space(latents, ratings, corpus.held_out),
        "ordering": _ordering(saved, corpus, ratings, scores, features, shown),
    }
    if count := config.evaluation.shifted:
        is_apart = bool(corpus.held_out.sum() >= _LEAST_FOR_OWN_JUDGE)
        taught = ratings.columns(shown).rows(corpus.held_out if is_apart else slice(None))
        results["judge_has_own_ratings"] = is_apart
        judge = regression.fit(features, taught, judging.PENALTY)
        trials = judging.run_trials(model, judge, heard[:count], shown)
        results["edits"] = judging.summarize(
            trials, shown, [corpus.sources[r] for r in rows[:count]]
        )
    examples = {
        corpus.sounds[row].name: audio
        for row, audio in zip(rows[: config.evaluation.examples], heard, strict=False)
    }
    spaces = {name: _rated_rows(values, ratings)[0] for name, values in latents.items()}
    return reporting.describe(results, model, spaces, ratings, examples, shown)


def _start_of(corpus: data.Corpus, row: int) -> np.ndarray:
    audio = resample(*corpus.sounds[row].read(), SAMPLE_RATE)
    start = np.argmax(abs(audio) > 1e-3 * abs(audio).max())
    audio = audio[start : start + round(_SECONDS * SAMPLE_RATE)]
    return audio * np.float32(0.3 / abs(audio).max())


def _reconstruction(saved: SavedModel, heard: list[np.ndarray]) -> dict[str, float]:
    model, network = TrainedPerceptualVAE(saved), Network(saved.config, 0)
    rebuild = jax.jit(lambda params, x: network.decode(params, network.encode(params, x)[0]))
    errors, similarities = [], []
    with parallel.progress_bar("Reconstructing", len(heard), "sounds") as bar:
        for audio in heard:
            levels = spectrograms.of_sound(
                saved.config.data.window_shape, audio, SAMPLE_RATE
            ).astype(np.float32)
            padded = np.pad(levels, ((0, _FRAMES - len(levels)), (0, 0)))
            gaps = np.asarray(rebuild(saved.params, padded))[: len(levels)] - levels
            errors.append(spectrograms.DB_PER_UNIT * np.sqrt(np.mean(gaps**2)))
            played = model.shift(audio, SAMPLE_RATE, {}, method="phase")
            similarities.append(auditory.similarity(audio, played, SAMPLE_RATE))
            bar.update()
    return {"rmse_db": float(np.mean(errors)), "auditory_similarity": float(np.mean(similarities))}


def _encoded(
    saved: SavedModel, corpus: data.Corpus, words: list[str]
) -> tuple[Any, dict[str, Any]]:
    """Each rated sound's scores, and latents of some of its frames, with the words first."""
    known = saved.statistics["words"]
    network, params = Network(saved.config, len(known)), saved.params

    @jax.jit
    def encode(params: Any, levels: Any, audible: Any) -> Any:
        parts = [network.encode(params, levels, p)[0] for p in ("vae", "plain") if p in params]
        return (
            network.scores(params, network.word_sums(params, levels, audible)),
            parts[0],
            parts[-1],
        )

    count, size = corpus.ratings.heard.max() + 1, saved.config.model.latent_size
    scores, (own, plain) = (
        np.zeros((count, len(known))),
        np.zeros((2, count, _FRAMES_A_SOUND, size)),
    )
    for sound in corpus.ratings.heard:
        levels = corpus.excerpt(sound, 2 * _FRAMES)
        length = min(corpus.levels.lengths[sound], len(levels))
        frames = np.linspace(0, length - 1, _FRAMES_A_SOUND).astype(int)
        scores[sound], *both = jax.device_get(
            encode(params, levels, levels.max(1) > spectrograms.AUDIBLE)
        )
        own[sound], plain[sound] = (latents[frames] for latents in both)
    if network.has_context:
        own = np.concatenate([scores[:, None].repeat(_FRAMES_A_SOUND, 1), own], -1)
    return scores[:, list(map(known.index, words))], {"regularized": own, "plain": plain}


def _rated_rows(latents: np.ndarray, ratings: Ratings) -> tuple[np.ndarray, np.ndarray]:
    """A row for each frame; for comparisons, between the two sounds at the same moment."""
    rated = ratings.rated(latents)
    return rated.reshape(-1, rated.shape[-1]), ratings.values.repeat(_FRAMES_A_SOUND, 0)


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


def _ordering(
    saved: SavedModel, corpus: data.Corpus, ratings: Ratings, scores: Any, features: Any, shown: Any
) -> dict[str, Any]:
    """The share of clear differences ordered as rated, for each word and over the shown ones."""
    predictions = {name: (p, ratings) for name, p in judging.baselines(features, ratings).items()}
    if saved.config.model.context:  # Its reader is a ridge regression, so refits are exact.
        refitted = regression.cross_validated(
            data.summaries(corpus), ratings, saved.config.loss.ridge, context.LEAST_DEVIATION
        )
        predictions = {"model": (refitted, ratings)} | predictions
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
