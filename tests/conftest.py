import os
import shutil
import tempfile

import hypothesis
import pytest

from tests import support

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


def pytest_configure(config):
    """One empty cache for the whole run, which workers and child processes share."""
    os.environ["JAX_PLATFORMS"] = "cpu"
    if not hasattr(config, "workerinput"):
        folder = os.environ["TIMBRE_JAX_CACHE"] = tempfile.mkdtemp(prefix="timbre-jax-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    from timbre_jax.data import cache

    cache.keep_compiled_code()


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
