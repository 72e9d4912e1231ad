"""The flags of absl and ml-collections that researchers expect, and `--prepare_only`."""

import json
import os

import pytest

from tests.support import LINE_FIT, finish, start, tiny_flags
from timbre_jax.data import parallel


def test_noconfig_turns_a_switch_off(tmp_path, run):
    flags = ["--config.train.remat", "--config.train.profile", "--noconfig.train.profile"]
    assert (
        run("train", f"--config={LINE_FIT}", *flags, "--noevaluate", f"--workdir={tmp_path}")[0]
        == 0
    )
    stored = json.loads((tmp_path / "config.json").read_text())["train"]
    assert (stored["remat"], stored["profile"]) == (True, False)


def test_only_check_args_trains_nothing(tmp_path):
    finish(start("train", f"--config={LINE_FIT}", f"--workdir={tmp_path}", "--only_check_args"))
    assert not list(tmp_path.iterdir())


def test_a_command_can_be_profiled():
    assert "function calls" in finish(start("train", "--run_with_profiling", "--config=none"), 2)


@pytest.mark.slow
def test_prepared_data_is_used_even_over_the_caches_limit(tmp_path, run, monkeypatch):
    flags = tiny_flags("spinvae", {"data.max_analysed": 2})
    monkeypatch.setenv("TIMBRE_JAX_CACHE", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    finish(start("train", *flags, "--prepare_only"))
    assert os.listdir() == ["cache"]

    def only_without_work(function, missing, *_):
        assert not missing
        return ()

    monkeypatch.setenv("TIMBRE_JAX_CACHE_GB", "0")
    monkeypatch.setattr(parallel, "map_on_cores", only_without_work)
    (tmp_path / "cache" / "jobs" / "pruned").unlink()
    assert run("train", *flags, "--prepare_only")[0] == 0
