"""`timbre-jax check`. `tests/release/test_targets.py` has the real TPU compiler."""

import os
import re
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.support import LINE_FIT, TINY, TRAINED, tiny_flags
from timbre_jax.engine import configs, dry_run
from timbre_jax.engine.devices import targets
from timbre_jax.engine.trainer import flops


def test_flops_count_every_turn_of_a_loop_and_each_convolution():
    def program(matrix, signal, kernel):
        jax.lax.scan(lambda state, _: (state @ matrix, None), jnp.ones((2, 3)), length=5)
        return jax.jit(lambda: jax.lax.conv(signal, kernel, (1,), "VALID"))()

    traced = jax.make_jaxpr(program)(np.ones((3, 3)), np.ones((1, 4, 10)), np.ones((6, 4, 3)))
    assert flops.count(traced.jaxpr) == 5 * (2 * 2 * 3 * 3) + 2 * (6 * 8) * (4 * 3)


@pytest.mark.parametrize(("target", "verdict"), [("cpu", "compiles"), ("cuda", "lowers")])
def test_a_users_pipeline_is_measured(target, verdict, run):
    batch = "--config.train.batch_size=1000000"
    code, printed, _ = run("check", f"--config={LINE_FIT}", f"--target={target}", batch)
    _, row, _, last = printed.splitlines()
    *figures, memory, unit, _, _ = row.split()
    # Two products of a million rows by three weights; the batch alone takes 16 MB.
    assert (code, figures, unit) == (0, ["main", "20", "3", "12", "M"], "MB")
    assert 16 <= float(memory) < 64 and last.startswith(f"Every stage {verdict} for {target}")


def test_the_three_jobs_times_follow_their_work(run, monkeypatch):
    stages = [dry_run.Cost(name, 100_000, 8, 1, 1.2e12, 1, 1.0) for name in ("audio", "main")]
    monkeypatch.setattr(dry_run, "dry_run", lambda *_: stages)

    def hours(*flags):
        printed = run("check", "--config=spinvae:paper", *flags)[1]
        found = re.findall(r"(\w+): about ([\d.]+) (hours|minutes)", printed)
        return {job: float(x) / (1 if unit == "hours" else 60) for job, x, unit in found}

    whole, fewer = hours(), hours("--config.data.generated=3000")
    assert whole["Train"] == fewer["Train"] == round(2e5 * 1.2e12 / 8 / 60e9 / 3600)
    assert 8 < whole["Prepare"] / fewer["Prepare"] < 11
    assert hours("--config.evaluation.refined_pairs=0")["Evaluate"] < 0.8 * whole["Evaluate"]


def test_a_step_that_cannot_be_lowered_for_the_target_fails(run, tmp_path):
    (tmp_path / "term.py").write_text(
        "import jax, timbre_jax\n"
        "@timbre_jax.register_loss('only_on_cpus')\n"
        "def term(params, batch, outputs):\n"
        "    return jax.lax.linalg.schur(batch['x'][:3])[0]\n"
    )
    (tmp_path / "config.py").write_text(
        "def get_config(): return dict(pipeline='line_fit', loss=dict(extra=dict(only_on_cpus=1)))"
    )
    code = [f"--code={file}" for file in (LINE_FIT, tmp_path / "term.py")]
    status, _, errors = run("check", f"--config={tmp_path / 'config.py'}", *code, "--target=cuda")
    assert status == 1 and errors.startswith("error: stage main cannot run on cuda")


@pytest.mark.parametrize("pipeline", TRAINED)
def test_no_data_weights_or_extras_are_needed(pipeline, monkeypatch, recwarn):
    own = {
        "vq_timbre": {"data.instrument": "oboe", "loss.deep_feature_weight": 0.2},
        "descriptor_vae": {"data.tracker": "crepe-full", "data.left_out": "oboe"},
        "perceptual_vae": {"data.voices_path": "absent", "data.least_accuracy": 1.1},
    }
    changes = TINY[pipeline] | {"data.path": "absent"} | own.get(pipeline, {})
    config = configs.load_config(pipeline, changes)
    monkeypatch.setattr(dry_run, "_cost", lambda stage, *_: stage.name)
    assert "main" in dry_run.dry_run(config, targets.find("cpu", 1))
    assert config.data.path == "absent"
    warned = any("loss.distance_path" in str(warning.message) for warning in recwarn)
    assert warned == (pipeline == "vq_timbre")


def test_mistakes_are_named(refused, run, monkeypatch):
    monkeypatch.setitem(sys.modules, "libtpu", None)
    monkeypatch.delenv("TPU_LIBRARY_PATH", raising=False)
    command = ["check", *tiny_flags("jnd")]
    assert "cpu, cuda or a TPU" in refused(*command, "--target=tpu")
    assert "timbre-jax[tpu]" in refused(*command, "--target=tpu-v5e:2x2")
    assert "does not fit the 1 devices" in refused(*command, "--config.mesh.data=2")
    assert "no gradient steps" in run("check", "--config=xamrt")[1]


def test_libtpu_is_told_to_ask_no_metadata_server(monkeypatch):
    def load(topology, platform):
        return types.SimpleNamespace(devices=[topology, os.environ["TPU_SKIP_MDS_QUERY"]])

    monkeypatch.setattr(os, "environ", {"TPU_LIBRARY_PATH": "libtpu.so"})
    monkeypatch.setattr(targets.topologies, "get_topology_desc", load)
    assert targets.find("tpu-v5e:2x2", 1).devices == ["v5e:2x2", "1"]
