"""Named data sets, from a server on loopback."""

import functools
import hashlib
import http.server
import threading

import pytest

from tests.support import TINY, free_port, tiny_flags
from timbre_jax import InputError, load_config
from timbre_jax.data import downloads
from timbre_jax.engine import runs
from timbre_jax.engine.storage import exports
from timbre_jax.pipelines.spinvae import pipeline
from timbre_jax.pipelines.spinvae.data import datasets
from timbre_jax.synths import dx7


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Stands in for the collection's host."""
    (folder := tmp_path / "host").mkdir()
    dx7.write_bank(dx7.DX7().generate(32, seed=4), tmp_path / "bank.syx")
    (folder / "compact.bin").write_bytes(packed := (tmp_path / "bank.syx").read_bytes()[6:-2])
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        url = f"http://127.0.0.1:{server.server_port}/compact.bin"
        source = downloads.Source(url, hashlib.sha256(packed).hexdigest())
        monkeypatch.setitem(downloads.DATA_SETS, "learnfm", source)
        monkeypatch.setenv("TIMBRE_JAX_CACHE", str(tmp_path / "cache"))
        monkeypatch.chdir(tmp_path)
        yield folder / "compact.bin"
        server.shutdown()


def test_it_is_downloaded_once_and_keeps_its_name_in_a_shared_model(server):
    config = load_config("spinvae", TINY["spinvae"] | {"data.path": "learnfm"})
    runs.make_paths_absolute(config)
    assert datasets.load_corpus(dx7.DX7(), pipeline.data_settings(config)).counts["read"] == 32
    content = server.read_bytes()
    server.unlink()
    assert downloads.local_copy("learnfm").read_bytes() == content
    assert exports.public_config(config).data.path == "learnfm"


def test_other_content_is_refused_and_not_kept(server, tmp_path):
    server.write_bytes(server.read_bytes()[:-1])
    with pytest.raises(InputError, match="learnfm: .* does not match its checksum"):
        downloads.local_copy("learnfm")
    assert not list(tmp_path.glob("cache/models/*"))


def test_a_folder_of_that_name_comes_first(server, tmp_path):
    (tmp_path / "learnfm").mkdir()
    assert downloads.local_copy("learnfm").resolve() == tmp_path / "learnfm"


def test_being_offline_is_one_line_before_any_work(server, monkeypatch, refused, tmp_path):
    closed = downloads.DATA_SETS["learnfm"]._replace(url=f"http://127.0.0.1:{free_port()}/a.bin")
    monkeypatch.setitem(downloads.DATA_SETS, "learnfm", closed)
    line = refused("train", *tiny_flags("spinvae", {"data.path": "learnfm"}), "--workdir=run")
    assert "Connection refused; if this machine is offline" in line and closed.url in line
    assert not (tmp_path / "run").exists()
