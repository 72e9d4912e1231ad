"""A run on `gs://`, through the real gcsfs, Orbax and TensorStore, against an emulator."""

import json
import urllib.request

import numpy as np
import pytest

import timbre_jax
from tests.support import LINE_FIT, finish, free_port, logged, start, wait_for

emulator = pytest.importorskip("gcp_storage_emulator.server")


@pytest.fixture
def bucket(loopback_only, monkeypatch, tmp_path):
    """Serves `gs://runs` to child processes. Returns a reader of its objects."""
    address = f"http://127.0.0.1:{(port := free_port())}"
    settings = {
        "STORAGE_EMULATOR_HOST": address,
        "TENSORSTORE_GCS_HTTP_URL": address,
        "TENSORSTORE_GCS_HTTP_VERSION": "1.1",
        # No library may look for credentials, or ask Google what kind of bucket this is.
        "FSSPEC_GCS_TOKEN": "anon",
        "GOOGLE_AUTH_TOKEN_FOR_TESTING": "anonymous",
        "GOOGLE_APPLICATION_CREDENTIALS": str(tmp_path / "none.json"),
        "NO_GCE_CHECK": "true",
        "GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT": "false",
        "TENSORSTORE_GCS_BACKEND": "gcs",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)

    def read(name):
        try:
            return urllib.request.urlopen(f"{address}/runs/{name}").read()
        except urllib.error.HTTPError:
            return None

    with emulator.create_server("127.0.0.1", port, in_memory=True, default_bucket="runs"):
        yield read


def test_two_processes_train_are_killed_resume_and_export(bucket, tmp_path):
    flags = [
        f"--config={LINE_FIT}",
        "--config.train.steps=60",
        "--config.train.checkpoint_every=20",
    ]

    def start_both(**environment):
        hosts = [f"--config.hosts.coordinator=127.0.0.1:{free_port()}", "--config.hosts.count=2"]
        command = ["train", *flags, *hosts, "--workdir=gs://runs/line"]
        both = [start(*command, f"--config.hosts.index={i}", **environment) for i in range(2)]
        started.extend(both)
        return both

    started = []
    try:
        (tmp_path / "gate").touch()
        killed = start_both(LINE_FIT_GATE=str(tmp_path / "gate"))
        wait_for(lambda: bucket("line/checkpoints/20/checksums.json"), killed[0], 0.1)
        for process in killed:
            process.kill()
            process.communicate()
        assert not bucket("line/checkpoints/60/checksums.json")
        outputs = [finish(process) for process in start_both()]
    finally:
        for process in started:
            process.kill()
    assert "Report: gs://runs/line/report.html" in outputs[0] and " 0/60" not in outputs[0]
    assert not bucket("line/checkpoints/20/checksums.json")

    timbre_jax.train(timbre_jax.load_config(LINE_FIT, {"train.steps": 60}), tmp_path / "whole")
    rows = [json.loads(line) for line in bucket("line/metrics.jsonl").splitlines()]
    np.testing.assert_allclose(
        *([row["loss"] for row in log] for log in (rows, logged(tmp_path / "whole"))), rtol=1e-3
    )
    code = f"--code={LINE_FIT}"
    finish(start("export", "--model=gs://runs/line", code, "--out=gs://runs/line.timbre"))
    (tmp_path / "line.timbre").write_bytes(bucket("line.timbre"))
    exported, whole = (timbre_jax.load(tmp_path / name) for name in ("line.timbre", "whole"))
    np.testing.assert_allclose(exported.params["w"], whole.params["w"], rtol=1e-3)

    # As the message for a changed default advises; here on one process.
    alone = ["--config.hosts.coordinator=", "--config.hosts.count=1", "--config.train.steps=61"]
    finish(start("train", "--config=gs://runs/line/config.json", code, *alone))
    assert json.loads(bucket("line/results.json"))["step"] == 61
