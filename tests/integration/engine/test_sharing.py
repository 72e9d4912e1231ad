import functools
import hashlib
import http.server
import json
import re
import shlex
import tempfile
import threading
import zipfile
from pathlib import Path

import jax
import numpy as np
import pytest

import timbre_jax
from tests.support import ROOT, STORED, tiny_run
from timbre_jax import InputError
from timbre_jax.engine import dry_run, registry, runs
from timbre_jax.engine.storage import exports
from timbre_jax.engine.storage.locating import open_saved

MODEL = STORED / "spinvae-1.timbre"


@pytest.mark.parametrize("pipeline", registry.names())
def test_an_export_has_the_same_weights_a_card_and_no_local_path(pipeline, tmp_path, run):
    folder, out = tiny_run(pipeline), tmp_path / "mine.timbre"
    code, printed, _ = run("export", f"--model={folder}", f"--out={out}", "--credit=By me")
    assert code == 0 and hashlib.sha256(out.read_bytes()).hexdigest() in printed
    jax.tree.map(np.testing.assert_array_equal, open_saved(out).params, open_saved(folder).params)
    card = timbre_jax.load(out).card
    assert "By me" in card
    flags = [
        word.removeprefix("--config.").split("=", 1)
        for word in shlex.split(re.search("timbre-jax .*", card)[0])[3:]
    ]
    assert timbre_jax.load_config(pipeline, dict(flags)) == timbre_jax.load(out).config
    with zipfile.ZipFile(out) as archive:
        everything = b"".join(map(archive.read, archive.namelist()))
    for private in (ROOT, Path(tempfile.gettempdir())):
        assert bytes(private) not in everything


def test_an_export_never_replaces_a_part_of_its_run():
    folder = tiny_run("spinvae")
    with pytest.raises(InputError, match="config.json"):
        runs.export(str(folder), folder / "config.json")


def test_every_pipeline_has_stored_models_to_guard():
    for pipeline in registry.names():
        assert list(STORED.glob(f"{pipeline}-*.timbre")) and list(
            STORED.glob(f"{pipeline}-*-workdir.zip")
        )


@pytest.fixture
def address():
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=STORED)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_url_opens_only_with_its_checksum(address, monkeypatch, tmp_path):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("TIMBRE_JAX_CACHE", str(tmp_path))
    url, checksum = f"{address}/{MODEL.name}", hashlib.sha256(MODEL.read_bytes()).hexdigest()
    for model, sha256, message in (
        (url, None, "needs its checksum"),
        (url, "0" * 64, "does not match"),
        (MODEL, "0" * 64, "does not match"),
        (f"{address}/missing", checksum, "404"),
    ):
        with pytest.raises(InputError, match=message):
            timbre_jax.load(model, sha256=sha256)
    assert timbre_jax.load(f"{url}#sha256={checksum}").card == timbre_jax.load(MODEL).card


def test_a_checksum_that_cannot_be_checked_gets_a_warning():
    with pytest.warns(timbre_jax.InputWarning, match="checksum is ignored"):
        open_saved("vq-cello", "0" * 64)


def test_a_number_named_like_a_path_is_shared_as_it_is():
    config = timbre_jax.load_config("vq_timbre", {"data.path": "private"})
    config.unlock().model.drop_path = 0.1
    public = exports.public_config(config)
    assert (public.model.drop_path, public.data.path) == (0.1, "")
    assert dry_run._without_data(config).model.drop_path == 0.1


def rewritten(path, change=lambda manifest: None, extra=None):
    with zipfile.ZipFile(MODEL) as source, zipfile.ZipFile(path, "w") as target:
        manifest = json.loads(source.read("model.json"))
        change(manifest)
        members = {name: source.read(name) for name in source.namelist()}
        for name, content in (
            members | {"model.json": json.dumps(manifest)} | (extra or {})
        ).items():
            target.writestr(name, content)
    return path


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"change": lambda m: m.update(format_version=99)}, "format 99.*upgrade"),
        ({"change": lambda m: m.update(checksum=1)}, "damaged"),
        ({"change": lambda m: m.pop("format")}, "not a timbre-jax model"),
        ({"change": lambda m: m["config"].update(pipeline="os")}, "unknown pipeline 'os'"),
        ({"change": lambda m: m["config"].pop("model")}, "damaged"),
        ({"change": lambda m: m["config"]["model"].update(width=64)}, "damaged"),
        ({"extra": {"../escaped": "x"}}, "points outside"),
    ],
)
def test_each_bad_file_gets_its_own_message(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        timbre_jax.load(rewritten(tmp_path / "bad.timbre", **changes))


def test_other_things_are_not_models(tmp_path):
    (tmp_path / "cut.timbre").write_bytes(MODEL.read_bytes()[:5000])
    for path, message in (
        (tmp_path / "cut.timbre", "damaged"),
        (ROOT / "LICENSE", "not a timbre-jax model"),
        (tmp_path, "not a work directory"),
        ("spinvae-dx8", "shipped ones are .*spinvae-dx7"),
    ):
        with pytest.raises(InputError, match=message):
            timbre_jax.load(path)
    with pytest.raises(InputError, match="is a spinvae model, not a xamrt model"):
        registry.load(MODEL, expect="xamrt")
