import json

import jax
import numpy as np
import pytest
import soundfile

import timbre_jax
from tests.support import TINY, tiny_flags, tiny_run, tone
from timbre_jax.engine import configs
from timbre_jax.engine.storage.workdirs import Workdir
from timbre_jax.engine.trainer import logs, steps
from timbre_jax.pipelines.spinvae import pipeline
from timbre_jax.pipelines.spinvae.data import datasets
from timbre_jax.synths import dx7

SYNTH = dx7.DX7()


def tiny(changes=None):
    return configs.load_config("spinvae", TINY["spinvae"] | (changes or {}))


def test_repeats_and_silence_are_dropped_and_near_duplicates_stay_together(tmp_path):
    voices = SYNTH.generate(30, seed=1)
    near, silent, transposed = voices[:], voices[0], voices[1]
    near.params[:, 126:130] -= 1
    silent.params[0, 16:126:21] = 0
    transposed.params[0, -1] = 12
    dx7.write_bank(
        voices.concatenate([voices, near, silent, transposed, voices[:2]]), tmp_path / "a.syx"
    )
    settings = pipeline.data_settings(
        tiny({"data.path": tmp_path / "a.syx", "data.random_presets": 3})
    )
    corpus = datasets.load_corpus(SYNTH, settings)
    assert corpus.counts == {"read": 64, "repeated": 3, "silent": 1}
    split = corpus.split(settings)
    assert sum(len(set(corpus.presets[side].names)) for side in split) == 30

    training = datasets.training_set(SYNTH, corpus, split.train, settings)
    played, is_measured = np.vstack(training.rendered), np.isfinite(training.timbre[:, 0])
    assert [*map(len, training.rendered)] == [24 + 3, 24] and is_measured.sum() == 16 + 8
    assert np.abs(training.params - played[training.sources]).mean(1).max() < 2
    np.testing.assert_allclose(training.timbre[:16].mean(0), 0, atol=1e-5)


def test_too_little_or_other_data_is_refused(tmp_path, refused):
    dx7.write_bank(SYNTH.generate(3, seed=1), tmp_path / "few.syx")
    flags = tiny_flags("spinvae", {"data.path": tmp_path / "few.syx"})
    assert "too few" in refused("train", *flags, f"--workdir={tmp_path / 'run'}")
    dx7.write_bank(SYNTH.generate(14, seed=1), tmp_path / "few.syx")
    assert "other data" in refused("train", *flags, f"--workdir={tiny_run('spinvae')}")


VARIANTS = {
    "plain": ({"model.steered": False, "loss.gamma": 0, "optimizer.name": "muon"}, set()),
    "audio": (
        {"model.audio_decoder": True, "loss.timbre": "ordering", "model.layers": 1},
        {"audio", "timbre", "spectrogram", "proposal"},
    ),
    "contrastive": (
        {
            "model.audio_encoder": "contrastive",
            "data.attributes": "decorrelated",
            "model.latent_size": 96,
            "model.steered": False,
        },
        {"audio_vae", "contrastive", "timbre"},
    ),
    "the paper's tokens": (
        {"model.design": "paper", "model.audio_decoder": False},
        {"timbre"},
    ),
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.slow
def test_each_variant_has_its_terms_and_learns(variant):
    changes, terms = VARIANTS[variant]
    plan = pipeline.plan(tiny(changes))
    stage, key = plan.stages[-1], jax.random.key(0)
    params, step = jax.jit(plan.initialize)(key), jax.jit(steps.make_step(stage, 1))
    state, batch = (
        steps.State(params, stage.optimizer.init(params)),
        stage.examples.gather(np.arange(8)),
    )
    history = []
    for number in range(20):
        state, metrics = step(state, batch, key, number)
        history.append(metrics)
    assert set(metrics) == {"loss", "preset", "kl", "gradient_norm", *terms}
    for name in {"preset", *terms}:
        assert history[-1][name] < history[0][name], name


@pytest.mark.release
def test_pretraining_an_additive_model_to_its_full_report(tmp_path, run):
    (tmp_path / "sounds").mkdir()
    soundfile.write(tmp_path / "sounds" / "short.wav", tone(300, [0.5], 0.05, 44_100), 44_100)
    (tmp_path / "sounds" / "broken.wav").touch()
    changes = {
        "pretrain.audio_steps": 6,
        "pretrain.bimodal_steps": 6,
        "pretrain.audio_path": tmp_path / "sounds",
        "model.audio_encoder": "additive",
        "model.audio_decoder": True,
        "data.analyse_variations": True,
        "train.steps": 6,
        **dict.fromkeys(
            ("evaluation.refined_pairs", "evaluation.baseline_pairs", "evaluation.examples"), 1
        ),
    }
    folder = tmp_path / "run"
    code, _, errors = run("train", *tiny_flags("spinvae", changes), f"--workdir={folder}")
    assert code == 0 and "skipped" in errors and "generated dx7 presets" in errors
    stages = [row["stage"] for row in logs.read_metrics(Workdir(folder).path)]
    assert list(dict.fromkeys(stages)) == ["audio", "bimodal", "main"]
    morphs = json.loads((folder / "results.json").read_text())["morphs"]
    assert set(morphs) == {
        "linear",
        "latent",
        "refined",
        "blend",
        "switch",
        "crossfade",
        "sinusoidal",
    }
    assert (
        morphs["linear"]["mfcc"]["nonlinearity_ratio"]
        == morphs["switch"]["largest_step_share"]
        == 1
    )
    assert morphs["switch"]["leap"] == pytest.approx(1) and morphs["refined"]["leap"] < 0.9
    assert (folder / "report.html").read_text().count("data:audio/flac") == 9
    assert len(timbre_jax.load(folder).reconstruct(SYNTH.generate(2, seed=5))) == 2
