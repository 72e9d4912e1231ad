import json
from types import SimpleNamespace

import numpy as np
import pytest

import timbre_jax
from tests.support import TINY, logged, tiny_flags
from timbre_jax.engine import configs
from timbre_jax.pipelines.perceptual_vae.data import datasets
from timbre_jax.pipelines.perceptual_vae.evaluation import scores as scoring
from timbre_jax.pipelines.perceptual_vae.models import regression
from timbre_jax.pipelines.perceptual_vae.signal import word_features


@pytest.mark.slow
def test_the_papers_term_ties_latents_to_scores_at_the_papers_weight(tmp_path, run):
    changes = {
        "model.design": "paper",
        "data.window_shape": "hamming",
        "model.latent_size": 12,
        "model.hidden_width": 32,
        "loss.reconstruction_reduction": "mean",
        "pretrain.steps": 100,
        "train.steps": 300,
        "train.validate_every": 100,
        "train.checkpoint_every": 300,
    }
    edits = {"evaluation.shifted": 1, "evaluation.examples": 1, "evaluation.words": ("bright",)}

    def scores(alpha, more):
        flags = tiny_flags("perceptual_vae", changes | more | {"loss.alpha": alpha})
        assert run("train", *flags, f"--workdir={tmp_path / str(alpha)}")[0] == 0
        results = json.loads((tmp_path / str(alpha) / "results.json").read_text())
        assert results["reconstruction"].keys() == {"regularized", "plain"}
        return results["latent_space"]["labelled"]

    space, control = scores(0.1, edits), scores(0, {})["regularized"]
    assert space["regularized"]["interpretability"] > space["plain"]["interpretability"] + 0.1
    assert space["regularized"]["own_spearman"] > abs(control["own_spearman"]) + 0.4
    # Beside a sum over 513 bins, this α is far weaker than 0.1 is beside their mean.
    space = scores(3.0, {"loss.reconstruction_reduction": "sum"})
    assert space["regularized"]["interpretability"] > space["plain"]["interpretability"] + 0.1


@pytest.mark.slow
def test_the_teacher_and_then_the_edits_are_learned(tmp_path, run):
    changes = {"model.latent_size": 14, "model.word_width": 8, "pretrain.word_steps": 200}
    changes |= {"evaluation.shifted": 1, "evaluation.words": ("metallic",)}
    assert run("train", *tiny_flags("perceptual_vae", changes), f"--workdir={tmp_path}")[0] == 0
    rows = logged(tmp_path)
    taught = [row["taught"] for row in rows if row["stage"] == "words"]
    assert taught[-1] < 0.2 * taught[0] and rows[-1]["stage"] == "main"
    results = json.loads((tmp_path / "results.json").read_text())
    ours, teacher = (results["ordering"][name]["overall"] for name in ("model", "its teacher"))
    assert ours == pytest.approx(teacher, abs=0.25) and results["latent_edits"]["metallic"]["moved"]


@pytest.mark.slow
def test_rated_sounds_outside_the_training_split_are_scored_by_their_features(tmp_path):
    changes = {"data.generated_ratings": 24, "data.rated": 8, "model.latent_size": 14}
    config = timbre_jax.load_config("perceptual_vae", TINY["perceptual_vae"] | changes)
    timbre_jax.train(config, tmp_path, evaluate=False)
    corpus = datasets.load_corpus(configs.settings(datasets.Settings, config.data))
    assert np.setdiff1d(corpus.ratings.rated_sounds, corpus.split.train).size
    settings = SimpleNamespace(ridge_penalty=1.0, refit_words=lambda *_: None)
    found = scoring._refitted(timbre_jax.load(tmp_path), corpus, corpus.ratings, settings)
    expected = regression.cross_validated(
        datasets.summaries(corpus), corpus.ratings, 1.0, word_features.LEAST_DEVIATION
    )
    np.testing.assert_allclose(found["its teacher"], expected)
