import csv
import json
import signal

import numpy as np
import pytest
import soundfile
import submitit

from tests.support import LINE_FIT, SOUND, logged, tiny_flags
from timbre_jax import InputError
from timbre_jax.engine import configs
from timbre_jax.engine.storage.workdirs import Workdir
from timbre_jax.engine.sweeps import rankings
from timbre_jax.engine.sweeps.trials import plan_trials
from timbre_jax.engine.trainer import logs


def plan(over, count, folder):
    return plan_trials(configs.load_config("spinvae"), over, count, folder)


def test_a_grid_is_every_combination(tmp_path):
    trials = plan(["loss.beta=1e-4,1e-3", "seed=0,1", "data.path=../a b"], 0, tmp_path)
    points = {(trial.config["loss"]["beta"], trial.config["seed"]) for trial in trials}
    assert points == {(1e-4, 0), (1e-4, 1), (1e-3, 0), (1e-3, 1)}
    assert {trial.folder.parent for trial in trials} == {tmp_path / "trials"}


def test_a_random_search_is_log_uniform_and_can_be_extended(tmp_path):
    over = ["loss.beta=1e-6..1e-2", "model.layers=1..4"]
    trials = plan(over, 200, tmp_path)
    exponents = np.log10([trial.changes["loss.beta"] for trial in trials])
    assert np.percentile(exponents, [0, 50, 100]) == pytest.approx([-6, -4, -2], abs=0.4)
    assert {trial.changes["model.layers"] for trial in trials} == {1, 2, 3, 4}
    assert plan(over, 5, tmp_path) == trials[:5]


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ([], "name each key"),
        (["seed"], "KEY=A,B"),
        (["loss.bta=1"], "loss.beta"),
        (["loss.beta=1..2"], "--trials"),
    ],
)
def test_mistakes_are_named_before_anything_runs(tmp_path, over, message):
    with pytest.raises(InputError, match=message):
        plan(over, 0, tmp_path)


def test_a_trial_saves_before_it_is_requeued(tmp_path, monkeypatch):
    config = configs.load_config(str(LINE_FIT))
    (trial,) = plan_trials(config, ["seed=0"], 0, tmp_path)
    saved_by_then = []

    def requeue(*_):
        saved_by_then.extend(Workdir(trial.folder).checkpoints.steps())
        raise SystemExit

    monkeypatch.setattr(logs.Log, "write", lambda *_: signal.raise_signal(signal.SIGUSR2))
    previous = signal.signal(signal.SIGUSR2, requeue)
    try:
        with pytest.raises(SystemExit):
            trial()
    finally:
        signal.signal(signal.SIGUSR2, previous)
    assert saved_by_then == [1]
    assert isinstance(trial, submitit.helpers.Checkpointable)


@pytest.mark.slow
def test_a_failed_trial_spares_the_rest_and_only_it_runs_again(tmp_path, run):
    command = ["sweep", *tiny_flags("spinvae"), "--over=train.accumulate=3,1", "--over=seed=0,1"]
    command += [f"--workdir={tmp_path}", "--config.sweep.rank_by=accuracy"]
    code, _, errors = run(*command)
    assert code == 1 and "2 of 4 trials failed" in errors and "divide evenly" in errors
    finished = {path: path.stat().st_mtime_ns for path in tmp_path.glob("trials/*/results.json")}
    results = [json.loads(path.read_text()) for path in finished]
    assert [result["data"]["split"] for result in results] == ["validation"] * 2
    (row,) = csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())
    scores = [result["accuracy"] for result in results]
    assert float(row["accuracy_mean"]) == pytest.approx(np.mean(scores))
    assert float(row["accuracy_std"]) == pytest.approx(abs(scores[0] - scores[1]) / 2**0.5)
    assert (tmp_path / "sweep.png").exists()
    others = [result["morphs"]["latent"]["mfcc"]["nonlinearity_ratio"] for result in results]
    assert float(row["morphs.latent.mfcc.nonlinearity_ratio_mean"]) == pytest.approx(
        np.mean(others), rel=1e-4
    )
    last = [logged(path.parent)[-1]["kl"] for path in finished]
    assert float(row["final.kl_mean"]) == pytest.approx(np.mean(last), rel=1e-4)
    page = (tmp_path / "report.html").read_text()
    assert "l1_error" in page and "Each trial&#39;s curves" in page

    assert run(*command)[0] == 1
    assert finished == {path: path.stat().st_mtime_ns for path in finished}
    assert len(list(tmp_path.glob("logs/*_submitted.pkl"))) == 6


def test_a_sweep_says_whether_its_data_or_its_metrics_name_is_at_fault(tmp_path):
    soundfile.write(tmp_path / "only.wav", np.tile(SOUND, 4), 16_000)
    config = configs.load_config("xamrt", {"data.path": str(tmp_path / "only.wav")})
    trials = plan_trials(config, ["seed=0"], 0, tmp_path)
    trials[0]()
    with pytest.raises(InputError, match="too little data to score its efficiency.*two files"):
        rankings.rank(trials, "efficiency", maximize=True)
    with pytest.raises(InputError, match="has no eficiency; it has step"):
        rankings.rank(trials, "eficiency", maximize=True)


@pytest.mark.parametrize("words", ["sweep --config=xamrt --over=seed=0", "reproduce xamrt"])
def test_without_unix_signals_one_line_says_so(words, tmp_path, run, monkeypatch):
    monkeypatch.delattr(signal, "SIGUSR2")
    code, _, errors = run(*words.split(), f"--workdir={tmp_path / 'new'}")
    assert code == 2 and "Windows" in errors and len(errors.splitlines()) == 1
    assert not (tmp_path / "new").exists()
