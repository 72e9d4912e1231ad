import json

import numpy as np
import pytest
import soundfile

import timbre_jax
from tests.support import TINY, logged, tiny_flags, tiny_run, tone
from timbre_jax import InputError
from timbre_jax.engine import configs
from timbre_jax.engine.storage.workdirs import Workdir
from timbre_jax.engine.trainer import logs
from timbre_jax.pipelines.vq_timbre import pipeline
from timbre_jax.pipelines.vq_timbre.data import datasets
from timbre_jax.pipelines.vq_timbre.evaluation import sources
from timbre_jax.pipelines.vq_timbre.models import deep_features


def train(run, folder, changes):
    code, _, errors = run("train", *tiny_flags("vq_timbre", changes), f"--workdir={folder}")
    assert code == 0, errors
    return json.loads((folder / "results.json").read_text()), logs.read_metrics(
        Workdir(folder).path
    )


PAPER = {"model.design": "paper", "model.channels": (4, 4, 4, 4), "data.hop": 512}


@pytest.fixture
def tune(tmp_path):
    """Settings that train on three pitches, in any order and at any level."""
    rng = np.random.default_rng(0)
    notes = [
        rng.uniform(0.03, 0.1) * tone(f0, (1, 0.5, 0.3), 0.5, 22_050)
        for f0 in np.concatenate([rng.permutation([300, 1100, 2500]) for _ in range(8)])
    ]
    soundfile.write(tmp_path / "tune.wav", np.concatenate(notes), 22_050)
    return {"data.path": tmp_path / "tune.wav", "model.restart_after": 8, "train.batch_size": 8}


@pytest.mark.slow
def test_the_papers_design_beats_a_fixed_filter_with_all_its_losses(tmp_path, run, tune):
    changes = {"loss.deep_feature_weight": 0.2, "loss.distance_path": tiny_run("jnd")}
    changes |= {"train.steps": 150, "optimizer.learning_rate": 0.01, "train.checkpoint_every": 150}
    results, rows = train(run, tmp_path / "run", PAPER | tune | changes)
    loss = results["spectrogram_loss"]
    assert loss["silence"] >= loss["fixed_filter"] > loss["true_magnitudes"]
    assert loss["gap_closed"] > 0.3 and results["perplexity"] > 2
    for row in rows:
        terms = row["spectrogram"] + 0.2 * row["deep_feature"] + row["latent"]
        assert row["loss"] == pytest.approx(terms + 10 * row["hellinger"], rel=1e-4)


@pytest.mark.slow
def test_the_latent_term_keeps_latents_near_their_codes(tmp_path, tune):
    distances = []
    for weight in (0, 1):
        changes = TINY["vq_timbre"] | PAPER | tune | {"loss.latent_weight": weight}
        changes |= {"model.restart_after": 1000, "optimizer.learning_rate": 0.01}
        folder = tmp_path / str(weight)
        timbre_jax.train(configs.load_config("vq_timbre", changes), folder, evaluate=False)
        distances.append(logged(folder)[-1]["validation_latent"])
    assert distances[1] < 0.5 * distances[0]


@pytest.mark.slow
def test_the_deep_feature_distance_alone_teaches_the_decoder(tmp_path, run):
    changes = {"loss.deep_feature_weight": 1, "loss.distance_path": tiny_run("jnd")}
    changes |= {"loss.spectrogram_weight": 0, "loss.latent_weight": 0, "train.validate_every": 2}
    changes |= {"model.normalized": False, "model.restart_after": 0, "loss.hellinger_weight": 0}
    _, rows = train(run, tmp_path, PAPER | changes | {"optimizer.learning_rate": 3e-3})
    assert rows[-1]["validation_deep_feature"] < 0.7 * rows[1]["validation_deep_feature"]


@pytest.mark.release
def test_transfers_are_judged_by_classifiers_that_tell_the_instruments_apart(tmp_path, run):
    changes = {
        "data.generated": 150,
        "evaluation.classifier_epochs": 15,
        "evaluation.sounds": 6,
        "evaluation.examples": 1,
    }
    results, rows = train(run, tmp_path, changes | {"train.steps": 200})
    for judge in results["classifiers"].values():
        assert (
            judge["accuracy"] > 0.7
            and judge["transfer_accuracy"] > judge["unchanged_accuracy"] + 0.3
        )
    assert rows[-1]["perplexity"] > 3


@pytest.mark.parametrize("changes", [{"model.codebook_size": 0}, {"model.source": "noise"}])
@pytest.mark.slow
def test_the_baseline_and_noise_alone_train_on_one_short_file(tmp_path, run, changes):
    soundfile.write(tmp_path / "one.flac", 0.3 * tone(200, (1, 0.5), 0.4, 48_000), 48_000)
    _, rows = train(
        run,
        tmp_path / "run",
        changes | {"data.path": tmp_path / "one.flac", "data.segment_seconds": 0.5},
    )
    assert rows[-1]["loss"] < 0.9 * rows[0]["loss"]


def test_silence_is_cut_and_no_frame_is_on_two_sides(tmp_path):
    audio = np.concatenate([np.zeros(22_050), tone(200, sample_rate=22_050)] * 2) / 2
    soundfile.write(tmp_path / "one.wav", audio, 22_050)
    corpus = datasets.load_corpus(
        pipeline.data_settings(configs.load_config("vq_timbre", {"data.path": tmp_path}))
    )
    assert len(corpus.whole) == pytest.approx(2 * 44_100 / 512, abs=10)
    edges = np.concatenate([part.spans[0, 1:] for part in corpus.parts.values()])
    np.testing.assert_allclose(edges / len(corpus.whole), [0, 0.75, 0.75, 0.85, 0.85, 1], atol=0.01)


def test_a_few_performances_are_held_out_whole_and_classified_in_excerpts(tmp_path):
    for index in range(9):
        (folder := tmp_path / ("viola", "horn", "harp")[index // 4]).mkdir(exist_ok=True)
        soundfile.write(folder / f"{index}.wav", tone(200 + index, [0.5], 13, 8000), 8000)
    changes = {"data.path": tmp_path, "data.instrument": "horn", "data.whole_recordings_from": 3}
    settings = pipeline.data_settings(configs.load_config("vq_timbre:paper_small", changes))
    corpus = datasets.load_corpus(settings)
    assert [len(part.spans) for part in corpus.parts.values()] == [2, 1, 1]
    training, testing = sources.training_and_held_out(corpus, settings, 400, "test")
    assert sorted(sound.instrument for sound in testing) == ["horn"] * 3 + ["viola"] * 3
    assert len(training) == 12 and not {s.file for s in training} & {s.file for s in testing}
    last = next(sound for sound in testing if sound.name.endswith("from 8 s"))
    np.testing.assert_allclose(last.read()[0], soundfile.read(last.file)[0][64_000:96_000])


def test_the_distance_needs_weights(tmp_path, refused):
    flags = [
        f"--config.data.generated={TINY['vq_timbre']['data.generated']}",
        f"--workdir={tmp_path}",
    ]
    assert "loss.distance_path" in refused("train", "--config=vq_timbre:paper", *flags)
    with pytest.raises(InputError, match="is a xamrt model, not a jnd model"):
        deep_features.load_weights(str(tiny_run("xamrt")))
