import os
import shutil
import tempfile

import hypothesis
import pytest

from tests import support
from tests.plugin_fixtures import installed, toy  # noqa: F401

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


def pytest_configure(config):
    """One empty cache for the whole run, which workers and child processes share."""
    os.environ["JAX_PLATFORMS"] = "cpu"
    # These networks are tiny, so compiling them takes far longer than running them.
    os.environ["XLA_FLAGS"] = (
        "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false"
    )
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Each worker has one core.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    if not hasattr(config, "workerinput"):
        folder = os.environ["TIMBRE_JAX_CACHE"] = tempfile.mkdtemp(prefix="timbre-jax-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    from timbre_jax.data import cache

    cache.keep_compiled_code()


def pytest_itemcollected(item):
    if item.path.parent.name == "release":
        item.add_marker(pytest.mark.release)


@pytest.fixture(scope="session")
def shared_data():
    if not support.SHARED_DATA.is_dir():
        pytest.skip(
            "the real data sets, which may not be redistributed, are not beside the checkout"
        )
    return support.SHARED_DATA


@pytest.fixture
def run(capsys):
    """Runs a command in this process. Returns its exit code, output and errors."""
    from timbre_jax import cli

    def run(*words):
        code = cli.main([str(word) for word in words])
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def refused(run):
    """Runs a command that must fail as a user's mistake. Returns its one line."""

    def refused(*words):
        code, _, errors = run(*words)
        lines = [line for line in errors.splitlines() if line.startswith("error: ")]
        assert (code, len(lines)) == (2, 1), errors
        assert errors.rstrip().endswith(lines[0])
        return lines[0]

    return refused
