import os
import subprocess
import sys

import numpy as np
import pytest

from tests.support import ROOT
from timbre_jax.data import cache, features, pruning, sounds


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("TIMBRE_JAX_CACHE", str(tmp_path))
    return tmp_path


def stored(root, name, used=1000):
    path = root / name.format("0" * 63)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(bytes(100_000))
    os.utime(path, (used, used))
    return path


def test_the_longest_unused_go_first_and_whole(root):
    old = [stored(root, "compiled/jit_f-{}a-cache", 1), stored(root, "features/{}a.json", 2)]
    old.append(stored(root, "features/{}a.rows", 3))
    new = [stored(root, "models/{}a.timbre", 4), stored(root, "tfds/{}a/audio/1.wav")]
    pruning.prune(root, 350_000)
    assert [path.exists() for path in old + new] == [False] * 3 + [True] * 2


def test_preparing_data_prunes_all_but_its_own(root, monkeypatch):
    monkeypatch.setenv(pruning.LIMIT_VARIABLE, "0")
    old = stored(root, "features/{}a.npy")
    rows = cache.cached_map(np.negative, np.arange(3), {}, "Test", "rows")
    frames = features.cached_features(lambda *_: np.ones((2, 1)), sounds.generated_notes(1), {}, "")
    assert not old.exists()
    assert rows.read().tolist() == [0, -1, -2] and frames.read(0).tolist() == [[1], [1]]


def test_clearing_spares_a_running_job_and_files_that_are_not_ours(root, run):
    used, other = stored(root, "features/{}a.npy"), stored(root, "tfds/{}b/audio/1.wav")
    unfinished, foreign = (
        stored(root, f"features/.{'a' * 32}.npy"),
        stored(root, "models/my.timbre"),
    )
    script = (
        "import sys, pathlib; from timbre_jax.data import pruning;"
        "root, path = map(pathlib.Path, sys.argv[1:]);"
        "pruning.claim(root, [path]); print(); input()"
    )
    command = [sys.executable, "-u", "-c", script, root, used]
    with subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as job:
        job.stdout.readline()
        assert "total 0.3 MB in use 0.2 MB" in " ".join(run("cache")[1].split())
        assert run("cache", "--clear")[0] == 0
        assert used.exists() and unfinished.exists() and not other.exists()
        job.kill()
    run("cache", "--clear")
    assert not used.exists() and not unfinished.exists() and foreign.exists()


def test_a_limit_that_is_no_number_is_named(root, monkeypatch, refused):
    monkeypatch.setenv(pruning.LIMIT_VARIABLE, "lots")
    assert "TIMBRE_JAX_CACHE_GB must be a number" in refused("cache")
