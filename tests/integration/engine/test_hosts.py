"""Several processes, and devices that a batch does not divide among."""

import os
import signal
import subprocess
import sys

import jax
import numpy as np
import pytest

import timbre_jax
from tests.support import LINE_FIT, finish, free_port, logged, start
from timbre_jax import InputError
from timbre_jax.engine import configs
from timbre_jax.engine.devices import hosts

HOST = """
import os, signal, sys, time, warnings
import jax, numpy as np
from etils import epath
from ml_collections import ConfigDict
from timbre_jax import RunError
from timbre_jax.engine.devices import hosts, mesh
from timbre_jax.engine.storage import checkpoints
from timbre_jax.engine.plan import State

folder, address, index = epath.Path(sys.argv[1]), sys.argv[2], int(sys.argv[3])
hosts.join(ConfigDict(dict(coordinator=address, count=2, index=index, detect=False)))
print("gpu", jax.config.values["jax_cuda_visible_devices"])
everywhere = mesh.replicated(mesh.make_mesh(ConfigDict(dict(data=2, params=1))))
state = jax.device_put(State({"w": np.ones(2, "f4")}, {"m": np.ones(2, "f4")}), everywhere)
saved, restore = checkpoints.Checkpoints(folder), checkpoints._restore
for step in (1, 2):
    saved.save(step, state, 2)
for error in (ValueError("UNAVAILABLE: no route"), ValueError("DATA_LOSS: bad block")):
    def failing(part, like):
        if index == 1 and part.parent.name == "2":
            raise error
        return restore(part, like)
    checkpoints._restore = failing
    try:
        print("step", saved.restore_state(lambda step: state)[0])
    except RunError:
        print("stopped")
sys.stdout.flush()
hosts.wait("all said")
os.kill(os.getpid(), signal.SIGTERM)
time.sleep(2)
os._exit(0)
"""


@pytest.mark.slow
def test_hosts_take_a_gpu_each_agree_on_a_checkpoint_and_obey_sigterm(tmp_path):
    command = [sys.executable, "-c", HOST, tmp_path, f"127.0.0.1:{free_port()}"]
    processes = [
        subprocess.Popen([*command, str(index)], stdout=subprocess.PIPE, text=True)
        for index in range(2)
    ]
    try:
        for index, process in enumerate(processes):
            lines = finish(process, -signal.SIGTERM).splitlines()
            said = [line for line in lines if line.startswith(("gpu", "st"))]
            assert said == [f"gpu {index}", "stopped", "step 1"]
    finally:
        processes[1].kill()


@pytest.mark.parametrize(
    ("coordinator", "bound"),
    [("node1:70", None), ("127.0.0.1:70",) * 2, ("[::1]:70",) * 2, ("localhost:70",) * 2],
)
def test_a_coordinator_that_is_named_listens_on_every_interface(coordinator, bound, monkeypatch):
    asked = {}
    monkeypatch.setattr(jax.distributed, "initialize", lambda *_, **options: asked.update(options))
    monkeypatch.setattr(hosts, "_take_own_gpu", lambda *_: None)
    hosts.join(configs.load_config("jnd", {"hosts.coordinator": coordinator}).hosts)
    assert asked["coordinator_bind_address"] == bound


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"hosts.coordinator": "127.0.0.1"}, "HOST:PORT"),
        ({"hosts.coordinator": "127.0.0.1:70", "hosts.index": 1}, "under hosts.count=1"),
    ],
)
def test_a_wrong_address_or_index_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        hosts.join(configs.load_config("jnd", changes).hosts)


@pytest.mark.slow
def test_a_batch_of_20_gives_the_same_losses_on_16_devices(tmp_path):
    flags = [f"--config={LINE_FIT}", "--config.train.accumulate=2", "--noevaluate"]
    finish(start("train", *flags, f"--workdir={tmp_path / '16'}", JAX_NUM_CPU_DEVICES="16"))
    timbre_jax.train(os.fspath(LINE_FIT), tmp_path / "1", evaluate=False)
    many, one = logged(tmp_path / "16"), logged(tmp_path / "1")
    np.testing.assert_allclose(*([row["loss"] for row in log] for log in (many, one)), rtol=1e-4)
    assert many[-1]["validation_loss"] == pytest.approx(one[-1]["validation_loss"], rel=1e-4)


@pytest.mark.slow
def test_hosts_with_a_work_directory_each_are_refused_before_the_first_step(tmp_path):
    flags = [f"--config={LINE_FIT}", f"--config.hosts.coordinator=127.0.0.1:{free_port()}"]
    flags += ["--config.hosts.count=2"]
    processes = [
        start("train", *flags, f"--config.hosts.index={index}", f"--workdir={tmp_path / index}")
        for index in "01"
    ]
    try:
        assert all("host 1 does not see" in finish(process, 2) for process in processes)
    finally:
        processes[1].kill()
    assert not list(tmp_path.iterdir())
