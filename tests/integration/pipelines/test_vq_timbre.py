import json

import numpy as np
import pytest
import soundfile

from tests.support import TINY, tiny_flags, tiny_run, tone
from timbre_jax import InputError
from timbre_jax.engine import configs
from timbre_jax.engine.storage.workdirs import Workdir
from timbre_jax.engine.trainer import logs
from timbre_jax.pipelines.vq_timbre import pipeline
from timbre_jax.pipelines.vq_timbre.data import datasets
from timbre_jax.pipelines.vq_timbre.models import deep_features


def train(run, folder, changes):
    code, _, errors = run("train", *tiny_flags("vq_timbre", changes), f"--workdir={folder}")
    assert code == 0, errors
    return json.loads((folder / "results.json").read_text()), logs.read_metrics(
        Workdir(folder).path
    )


PAPER = {"model.design": "paper", "model.channels": (4, 4, 4, 4), "data.hop": 512}


@pytest.mark.slow
def test_the_papers_design_learns_with_all_its_losses(tmp_path, run):
    changes = {"loss.deep_feature_weight": 0.2, "loss.distance_path": tiny_run("jnd")}
    _, rows = train(run, tmp_path, PAPER | changes | {"optimizer.learning_rate": 3e-3})
    assert rows[-1]["spectrogram"] < 0.7 * rows[0]["spectrogram"]
    for row in rows:
        terms = row["spectrogram"] + 0.2 * row["deep_feature"] + row["latent"]
        assert row["loss"] == pytest.approx(terms, rel=1e-4)


@pytest.mark.slow
def test_the_deep_feature_distance_alone_teaches_the_decoder(tmp_path, run):
    changes = {"loss.deep_feature_weight": 1, "loss.distance_path": tiny_run("jnd")}
    changes |= {"loss.spectrogram_weight": 0, "loss.latent_weight": 0, "train.validate_every": 2}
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


def test_the_distance_needs_weights(tmp_path, refused):
    flags = [
        f"--config.data.generated={TINY['vq_timbre']['data.generated']}",
        f"--workdir={tmp_path}",
    ]
    assert "loss.distance_path" in refused("train", "--config=vq_timbre:paper", *flags)
    with pytest.raises(InputError, match="is a xamrt model, not a jnd model"):
        deep_features.load_weights(str(tiny_run("xamrt")))
