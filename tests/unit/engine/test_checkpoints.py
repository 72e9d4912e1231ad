"""Telling a damaged checkpoint from one that cannot be reached."""

import errno
import os

import fsspec
import jax
import jax.numpy as jnp
import pytest
from etils import epath
from etils.epath import backend

from timbre_jax import InputWarning, RunError
from timbre_jax.engine import paths
from timbre_jax.engine.plan import State
from timbre_jax.engine.storage import checkpoints

STATE = State({"w": jnp.arange(5000.0)}, {"m": jnp.ones(3)})


@pytest.fixture
def saved(tmp_path):
    saved = checkpoints.Checkpoints(epath.Path(tmp_path))
    for step in (1, 2):
        saved.save(step, STATE, 2)
    return saved


@pytest.mark.parametrize(
    "error",
    [
        ValueError("UNAVAILABLE: All retry attempts failed"),
        ValueError("PERMISSION_DENIED: the token has expired"),
        ValueError("FAILED_PRECONDITION: Failed to read [os_error_code='116']"),
        RuntimeError("RESOURCE_EXHAUSTED: Out of memory"),
        ConnectionResetError(),
        OSError(errno.EIO, "Input/output error"),
    ],
    ids=repr,
)
def test_a_failure_to_read_is_no_reason_to_go_back(saved, error, monkeypatch):
    def restore(folder, like):
        raise Exception("Encountered error while reading array index") from error

    monkeypatch.setattr(checkpoints, "_restore", restore)
    for read in (saved.restore_params, lambda: saved.restore_state(lambda step: STATE)):
        with pytest.raises(RunError, match="2: cannot be read now"):
            read()


def test_a_failure_to_look_hides_no_checkpoint(saved, monkeypatch):
    stat = os.stat

    def failing(path, **options):
        if str(path).endswith("2/checksums.json"):
            raise OSError(errno.ESTALE, "Stale file handle")
        return stat(path, **options)

    monkeypatch.setattr(os, "stat", failing)
    with pytest.raises(OSError, match="Stale"):
        saved.steps()


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("name", ["_METADATA", "manifest.ocdbt", "d/*", "ocdbt.process_0/d/*"])
def test_damage_to_any_file_is_a_reason_to_go_back(saved, name, tmp_path):
    file = max((tmp_path / "2" / "params").glob(name), key=lambda path: path.stat().st_size)
    for damage in (lambda: file.write_bytes(file.read_bytes()[:40]), file.unlink):
        damage()
        with pytest.warns(InputWarning, match="2: damaged"):
            assert saved.restore_params()[0] == 1


def test_a_buckets_listings_are_not_kept(monkeypatch):
    bucket = fsspec.AbstractFileSystem(skip_instance_cache=True)
    bucket.dircache["runs"] = ["stale"]
    monkeypatch.setattr(backend.fsspec_backend, "fs", lambda path: bucket)
    paths.absolute("gs://runs/a")
    bucket.dircache["runs/a"] = ["soon stale"]
    assert not list(bucket.dircache)


def test_arrays_without_elements_keep_their_shapes(tmp_path):
    state = State({"w": jnp.ones(2), "none": jnp.zeros((7, 0))}, (jnp.zeros(0, "int32"),))
    (saved := checkpoints.Checkpoints(epath.Path(tmp_path))).save(1, state, 1)
    assert saved.restore_params()[1]["none"].shape == (7, 0)
    assert jax.tree.map(jax.typeof, saved.restore_state(lambda step: state)[1]) == jax.tree.map(
        jax.typeof, state
    )
