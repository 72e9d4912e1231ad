"""The engine's promises, checked through the real command."""

import json
import re
import shutil
import signal
import subprocess
import sys

import jax
import numpy as np
import pytest

import timbre_jax
from tests.support import (
    ROOT,
    STORED,
    TINY,
    TRAINED,
    finish,
    free_port,
    last_step,
    logged,
    one_in_ci,
    start,
    tiny_flags,
    tiny_run,
    wait_for,
)
from timbre_jax.engine import configs, registry
from timbre_jax.engine.storage.workdirs import Workdir
from timbre_jax.engine.trainer import steps
from timbre_jax.synths import dx7

every_pipeline = one_in_ci(TRAINED)  # Those that have gradients.
EIGHT_DEVICES = {"JAX_NUM_CPU_DEVICES": "8"}


def losses(folder):
    return [row["loss"] for row in logged(folder)]


@pytest.mark.parametrize("pipeline", registry.names())
def test_a_work_directory_holds_what_the_docs_say(pipeline):
    folder = tiny_run(pipeline)
    assert np.mean(losses(folder)[-2:]) < 0.9 * losses(folder)[0]
    assert json.loads((folder / "config.json").read_text())["pipeline"] == pipeline
    assert json.loads((folder / "results.json").read_text())["step"] == last_step(pipeline)
    page = (folder / "report.html").read_text()
    assert "data:image/png" in page and 'src="http' not in page and "<h2>Limits</h2>" in page


@every_pipeline
@pytest.mark.slow
def test_signals_and_a_kill_during_a_save_change_nothing(pipeline, tmp_path):
    command = ["train", *tiny_flags(pipeline), f"--workdir={tmp_path}", "--noevaluate"]
    for number, moment in ((signal.SIGKILL, "20/params*"), (signal.SIGTERM, "20/checksums.json")):
        process = start(*command)
        wait_for(lambda moment=moment: list(tmp_path.glob(f"checkpoints/{moment}")), process)
        process.send_signal(number)
        output = finish(process, -9 if number == signal.SIGKILL else 143)
    assert f"saved at step {Workdir(tmp_path).checkpoints.steps()[0]}" in output
    finish(start(*command))
    whole = tiny_run(pipeline)
    assert logged(tmp_path) == logged(whole)  # Exact: both were computed on this machine.
    jax.tree.map(
        np.testing.assert_array_equal, *(Workdir(f).open_model().params for f in (tmp_path, whole))
    )


def assert_same_losses(pipeline, actual, expected):
    np.testing.assert_allclose(actual[:5], expected[:5], rtol=2e-3)
    # On some CPUs, the tiny jnd run grows a difference in rounding to 1% by its end.
    np.testing.assert_allclose(actual, expected, rtol=0.03 if pipeline == "jnd" else 2e-3)


@every_pipeline
@pytest.mark.slow
def test_eight_devices_give_the_same_losses_and_resume_on_one(pipeline, tmp_path, run):
    flags = tiny_flags(pipeline, {"mesh.params": 2})
    finish(start("train", *flags, f"--workdir={tmp_path}", "--noevaluate", **EIGHT_DEVICES))
    assert_same_losses(pipeline, losses(tmp_path), losses(tiny_run(pipeline)))
    longer = {"train.steps": TINY[pipeline]["train.steps"] + 4}
    assert (
        run("train", *tiny_flags(pipeline, longer), f"--workdir={tmp_path}", "--noevaluate")[0] == 0
    )
    assert losses(tmp_path)[-1] < 0.9 * losses(tmp_path)[0]
    assert Workdir(tmp_path).open_model().step == 44


@every_pipeline
@pytest.mark.slow
def test_two_processes_give_the_same_losses(pipeline, tmp_path):
    expected = losses(tiny_run(pipeline))
    hosts = {"hosts.coordinator": f"127.0.0.1:{free_port()}", "hosts.count": 2}
    processes = [
        start(
            "train",
            *tiny_flags(pipeline, hosts | {"hosts.index": i, "mesh.params": 2}),
            f"--workdir={tmp_path}",
        )
        for i in range(2)
    ]
    try:
        assert ["Report:" in finish(process) for process in processes] == [True, False]
    finally:
        processes[1].kill()
    assert_same_losses(pipeline, losses(tmp_path), expected)


def test_the_attribute_loss_spans_devices_under_pmap():
    script = """
import jax, numpy as np
from timbre_jax.losses import attribute_loss
jax.config.update("jax_num_cpu_devices", 4)
z, a = np.random.default_rng(0).normal(size=(2, 4, 2, 3))
split = jax.pmap(lambda z, a: attribute_loss(z, a, 5.0, "i"), "i")(z, a)
whole = attribute_loss(z.reshape(8, 3), a.reshape(8, 3), 5.0)
np.testing.assert_allclose(np.reshape(split, (8, 3)), whole, atol=1e-6)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@one_in_ci(sorted(set(TRAINED) - {"jnd"}))  # Which refuses it.
@pytest.mark.slow
def test_bfloat16_with_remat_follows_float32(pipeline, tmp_path, run):
    changes = {"train.dtype": "bfloat16", "train.remat": True}
    assert (
        run("train", *tiny_flags(pipeline, changes), f"--workdir={tmp_path}", "--noevaluate")[0]
        == 0
    )
    assert losses(tmp_path) != losses(tiny_run(pipeline))
    tolerance = 0.1 if pipeline == "vq_timbre" else 0.05  # Rounding flips some choices of code.
    np.testing.assert_allclose(losses(tmp_path), losses(tiny_run(pipeline)), rtol=tolerance)
    assert {leaf.dtype.name for leaf in jax.tree.leaves(Workdir(tmp_path).open_model().params)} == {
        "float32"
    }


@every_pipeline
@pytest.mark.slow
def test_the_paper_step_lowers_for_accelerators_without_callbacks(pipeline):
    little = {"data.generated": TINY[pipeline]["data.generated"]}
    if pipeline == "spinvae":
        little["data.augmentation"] = 1
    if pipeline == "vq_timbre":
        little["loss.distance_path"] = tiny_run("jnd")
    config = configs.load_config(f"{pipeline}:paper", little)
    plan = registry.get_pipeline(pipeline).plan(config)
    stage, key = plan.stages[-1], jax.random.key(0)
    params = jax.eval_shape(plan.initialize, key)
    state, structure = jax.tree.flatten(
        steps.State(params, jax.eval_shape(stage.optimizer.init, params))
    )
    batch = stage.examples.gather(np.zeros(config.train.batch_size, int))

    @jax.jit
    def step(state, batch):
        return jax.tree.leaves(steps.make_step(stage, 1)(structure.unflatten(state), batch, key, 0))

    lowered = jax.export.export(step, platforms=("tpu", "cuda"))(state, batch).mlir_module()
    assert re.search("dot_general|convolution", lowered) and "stablehlo.custom_call" not in lowered


@every_pipeline
def test_another_run_in_the_same_work_directory_is_refused(pipeline, tmp_path, refused):
    folder = shutil.copytree(tiny_run(pipeline), tmp_path / "run")
    before = (folder / "config.json").read_text()

    def train(changes):
        return refused("train", *tiny_flags(pipeline, changes), f"--workdir={folder}")

    assert "seed was 0 and is now 1" in train({"seed": 1})
    assert "past train.steps" in train({"train.steps": 5})
    assert "does not fit the 1 devices" in train({"mesh.data": 3})
    assert "must be one of adam, muon" in train({"optimizer.name": "sgd"})
    assert "divide evenly" in train({"train.accumulate": 3})
    with Workdir(folder).locked():
        assert "another process" in finish(
            start("train", *tiny_flags(pipeline), f"--workdir={folder}"), 2
        )
    assert (folder / "config.json").read_text() == before


def test_another_programs_folder_is_refused(tmp_path, refused):
    (tmp_path / "checkpoints" / "1000").mkdir(parents=True)
    assert "no run of ours" in refused("train", *tiny_flags("spinvae"), f"--workdir={tmp_path}")


@every_pipeline
@pytest.mark.slow
def test_a_run_starts_from_another_runs_weights(pipeline, tmp_path, run):
    changes = {"train.init_from": tiny_run(pipeline), "train.steps": 2}
    assert (
        run("train", *tiny_flags(pipeline, changes), f"--workdir={tmp_path}", "--noevaluate")[0]
        == 0
    )
    assert losses(tmp_path)[0] < 0.9 * losses(tiny_run(pipeline))[0]


@pytest.mark.release
def test_fine_tuning_keeps_the_shipped_models_accuracy_and_says_so(tmp_path, run):
    changes = "train.init_from=spinvae-dx7", "train.steps=10", "data.generated=60"
    flags = [f"--config.{change}" for change in changes]
    code, _, printed = run(
        "train", "--config=spinvae", *flags, f"--workdir={tmp_path}", "--noevaluate"
    )
    assert code == 0 and re.search(r"Before fine-tuning.*accuracy (1|0\.99)", printed)
    assert re.search(r"After fine-tuning.*accuracy (1|0\.99\d*) \(was", printed)
    voices = dx7.DX7().generate(100, seed=77)
    assert (timbre_jax.load(tmp_path).reconstruct(voices).params == voices.params).mean() > 0.99


@pytest.mark.slow
def test_weights_of_an_earlier_design_are_tuned_and_resumed_in_that_design(tmp_path):
    earlier = timbre_jax.load(source := STORED / "spinvae-1.timbre").config
    sizes = {f"model.{key}": earlier.model[key] for key in ("latent_size", "token_latent_size")}
    for last in (2, 4):
        changes = sizes | {"train.init_from": source, "train.steps": last}
        config = timbre_jax.load_config("spinvae", TINY["spinvae"] | changes)
        assert timbre_jax.train(config, tmp_path, evaluate=False)["step"] == last
    tuned = timbre_jax.load(tmp_path).config
    assert (tuned.model.steered, tuned.model.layers, tuned.loss.timbre) == (False, 1, "ordering")


@pytest.mark.slow
def test_a_launcher_takes_a_flag_file_and_jaxs_flags(tmp_path):
    flags = [
        *tiny_flags("descriptor_vae", {"optimizer.learning_rate": 1e9}),
        f"--workdir={tmp_path / 'run'}",
    ]
    (tmp_path / "flags").write_text("\n".join(["# A run that diverges.", *flags, "--noevaluate"]))

    def errors(*words):
        command = [sys.executable, ROOT / "launch" / "train.py", *words]
        return subprocess.run(command, capture_output=True, text=True).stderr

    assert "became NaN" in errors(f"--flagfile={tmp_path / 'flags'}", "--verbosity=-1")
    assert "FloatingPointError" in errors(f"--flagfile={tmp_path / 'flags'}", "--jax_debug_nans")
    assert errors("--flagfile=gone").startswith("error: ")
