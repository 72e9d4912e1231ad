"""The studio's server while a search runs."""

import http.client
import json
import socket
import threading

import httpx
import pytest
import uvicorn

from timbre_jax.studio import app
from timbre_jax.synths import dx7


@pytest.fixture
def port(tmp_path):
    """A server in this process, so that a test can slow its synthesizer down."""
    config = uvicorn.Config(app.make_app(tmp_path), log_config=None, timeout_graceful_shutdown=1)
    server = uvicorn.Server(config)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        yield listener.getsockname()[1]
        server.should_exit = True
        thread.join()


@pytest.mark.slow
def test_a_search_holds_up_no_other_work_and_ends_when_its_page_leaves(port, monkeypatch):
    began, test_ended, render = threading.Event(), threading.Event(), dx7.DX7.render

    def slow_in_a_search(synth, params, note):
        if note.sample_rate == 16_000:  # A whole search would now take many minutes.
            began.set()
            test_ended.wait(0.3)
        return render(synth, params, note)

    monkeypatch.setattr(dx7.DX7, "render", slow_in_a_search)
    (bank,) = dx7.DX7().encode(dx7.DX7().generate(2, seed=0), "bank").values()
    page = http.client.HTTPConnection("127.0.0.1", port)
    try:
        with httpx.Client(
            base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60
        ) as other:
            key = other.post("/api/files?name=bank.syx", content=bank).json()["key"]
            job = {"files": [key], "ends": [0, 1], "method": "refined"}
            page.request(
                "POST", "/api/morph", json.dumps(job), {"Content-Type": "application/json"}
            )
            assert began.wait(300)
            assert other.post("/api/voices", json=job).is_success
            page.close()
            # Searches run one at a time, and one between equal ends has nothing to do.
            assert other.post("/api/morph", json=job | {"ends": [0, 0]}).is_success
    finally:
        test_ended.set()
