"""The shipped configs on the real TPU compiler, and on meshes of 4, 8 and 16 devices."""

import importlib.util
import os

import filelock
import pytest

from tests.support import LINE_FIT, TRAINED, finish, start


@pytest.fixture
def libtpu(loopback_only, monkeypatch):
    """Only one process on a machine may load it at a time."""
    monkeypatch.delenv("XLA_FLAGS")  # Compile as a user would.
    if not importlib.util.find_spec("libtpu") and not os.environ.get("TPU_LIBRARY_PATH"):
        pytest.skip("needs libtpu, installed or named by $TPU_LIBRARY_PATH")
    with filelock.FileLock(os.path.join(os.environ["TIMBRE_JAX_CACHE"], "libtpu.lock")):
        yield


@pytest.mark.parametrize("chips", [1, 8])
@pytest.mark.parametrize("pipeline", TRAINED)
def test_the_tpu_compiler_takes_the_paper_steps(pipeline, chips, libtpu):
    flags = f"--config={pipeline}:paper", f"--config.mesh.data={chips}", "--target=tpu-v5e:2x4"
    printed = finish(start("check", *flags), wait=3600)
    print(pipeline, printed[printed.index("Stage ") :], sep="\n")
    assert f"Every stage compiles for tpu-v5e:2x4, on {chips} device" in printed
    assert "WARNING" not in printed


def test_the_tpu_compiler_takes_an_uneven_batch_and_refuses_a_huge_one(libtpu):
    command = ["check", f"--config={LINE_FIT}"]
    assert "on 16 devices" in finish(start(*command, "--target=tpu-v5e:4x4"))
    huge = ["--target=tpu-v5e:2x2", "--config.train.batch_size=4200000000"]
    assert "error: out of memory" in finish(start(*command, *huge), 1)
    assert "error: --target=tpu-v0:2x2" in finish(start(*command, "--target=tpu-v0:2x2"), 2)


@pytest.mark.parametrize("devices", ["4", "8", "16"])
@pytest.mark.parametrize("config", ["vq_timbre", "vq_timbre:paper"])
def test_the_batches_of_48_and_20_compile_for_any_mesh(config, devices):
    printed = finish(start("check", f"--config={config}", JAX_NUM_CPU_DEVICES=devices))
    assert f"on {devices} devices" in printed
