"""Listening tests as they are served. All the listeners here are simulated."""

import contextlib
import io
import json
import sqlite3
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest
import soundfile
from fastapi.testclient import TestClient

import timbre_jax
from tests import forms
from tests.support import band_db, tiny_flags, tone
from timbre_jax.listening.store import Store
from timbre_jax.studio import listening_tests, participants

CONFIGS = {
    "words": "stimuli = 3\nper_listener = 2",
    "ratings": 'words = ["<b>", "shrill"]\nstimuli = 16\ntraining = 4\nper_listener = 8\n'
    "repeated = 4",
    "ab": 'words = ["bright"]\nstimuli = 2',
    "morphs": "rated = 1\ncompared = 1",
}


def note(fall, seconds=0.4):
    return (
        0.1 * tone(220, fall ** np.arange(30), seconds) * np.hanning(round(16_000 * seconds)) ** 0.3
    )


def write_test(folder, kind):
    names = [
        f"{pair}/{method}/{step}"
        for pair in "pq"
        for method in ("linear", "secret")
        for step in range(3)
    ]
    for number, name in enumerate(names if kind == "morphs" else [f"secret{n}" for n in range(20)]):
        (folder / "sounds" / name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(folder / "sounds" / f"{name}.wav", note(0.45 + number / 45), 16_000)
    (folder / "test.toml").write_text(
        f'kind = "{kind}"\nsounds = "sounds"\ntitle = "<b>"\n{CONFIGS[kind]}'
    )
    return folder / "test.toml"


def shrillness(audio, rate):
    return band_db(audio, 1000, 7000, rate) - band_db(audio, 100, 1000, rate)


@pytest.mark.slow
def test_serve_answer_analyse_train_shift(tmp_path, serve, run):
    def listen(address, token, seed, until):
        rng = np.random.default_rng(seed)
        with httpx.Client(
            base_url=f"{address}/api/listeners/{token}", trust_env=False, timeout=120
        ) as client:
            done = client.get(f"{address}/api/listeners/{token}").json()["done"]
            for trial in range(done, until):
                heard = shrillness(*soundfile.read(io.BytesIO(client.get(f"/{trial}/0/0").content)))
                answer = [
                    rng.uniform(-1, 1),
                    float(np.clip(0.8 + heard / 17 + rng.normal(0, 0.05), -1, 1)),
                ]
                assert client.post(f"/{trial}", json={"answer": answer}).json()["done"] == trial + 1
        return done

    config, tokens = write_test(tmp_path, "ratings"), []
    for already, until in ((0, 7), (7, 16)):  # The server is killed in between.
        with serve("listen", config, "--port=0") as (address, _), ThreadPoolExecutor(30) as pool:
            join = f"{address}/api/listeners"
            tokens = tokens or list(
                pool.map(
                    lambda _, j=join: httpx.post(j, trust_env=False, timeout=120).json()["token"],
                    range(30),
                )
            )
            with contextlib.closing(sqlite3.connect(tmp_path / "test.sqlite")) as db:
                joined = [t for (t,) in db.execute("SELECT token FROM listeners ORDER BY number")]
            assert sorted(joined) == sorted(tokens)
            tokens = joined  # So that the race to join does not decide who gets which seed.
            seeds = range(until * 100, until * 100 + 30)
            assert set(pool.map(listen, [address] * 30, tokens, seeds, [until] * 30)) == {already}
    assert len(Store(tmp_path / "test.sqlite").rows()) == 30 * 16
    assert b"127.0.0.1" not in (tmp_path / "test.sqlite").read_bytes()

    assert run("analyse", tmp_path / "test.sqlite", f"--out={tmp_path / 'out'}")[0] == 0
    found = json.loads((tmp_path / "out" / "results.json").read_text())["words"]
    assert found["shrill"]["between"] > 0.9 and abs(found["<b>"]["between"]) < 0.25
    assert "<b>" not in (tmp_path / "out" / "report.html").read_text()
    changes = {
        "data.path": tmp_path / "sounds",
        "data.ratings_path": tmp_path / "out" / "ratings.csv",
    }
    changes |= {"train.steps": 80, "data.excerpt_frames": 32, "pretrain.word_steps": 100}
    assert (
        run(
            "train",
            *tiny_flags("perceptual_vae", changes),
            f"--workdir={tmp_path / 'run'}",
            "--noevaluate",
        )[0]
        == 0
    )
    model, unseen = timbre_jax.load(tmp_path / "run"), note(0.66)
    less, more = (
        shrillness(model.shift(unseen, 16_000, {"shrill": by}), 16_000) for by in (-0.5, 0.5)
    )
    assert more > shrillness(unseen, 16_000) + 1 > less + 2


def test_on_a_network_there_is_the_test_and_nothing_else(tmp_path):
    store = listening_tests.prepare(write_test(tmp_path, "words"), tmp_path / "a.sqlite")
    client = TestClient(participants.make_app(store, is_local=False), base_url="http://lab.example")
    for path in ("/api/start", "/studio.js", "/api/files/x", "/a.sqlite", "/api/listeners/unknown"):
        assert client.get(path).status_code == 404
    own = f"/api/listeners/{client.post('/api/listeners').json()['token']}"
    assert (
        client.post(
            f"{own}/0", json={"answer": ["x"]}, headers={"Origin": "http://other.example"}
        ).status_code
        == 403
    )
    assert client.post(f"{own}/0", json={"answer": ["x" * 20_000]}).status_code == 413
    for trial, answer in ((1, ["early"]), (0, []), (0, [5]), (0, None)):
        assert client.post(f"{own}/{trial}", json={"answer": answer}).status_code == 400
    for word in ("first", "again"):
        assert client.post(f"{own}/0", json={"answer": [word]}).json()["done"] == 1
    assert [row["expression"] for row in store.rows()] == ["first"]
    (tmp_path / "test.toml").write_text('kind = "words"\nsounds = "sounds"')
    with pytest.raises(timbre_jax.InputError, match="stimuli was 3"):
        listening_tests.prepare(tmp_path / "test.toml", tmp_path / "a.sqlite")


@pytest.mark.parametrize("kind", CONFIGS)
@pytest.mark.slow
def test_a_participant_gets_through_and_learns_no_condition(kind, page, serve, tmp_path, run):
    traffic = []
    page.on("response", lambda response: traffic.append(response.url))
    page.set_viewport_size({"width": 360, "height": 740})
    with serve("listen", write_test(tmp_path, kind), "--port=0") as (address, _):
        page.goto(address)
        page.get_by_role("button", name="Begin").click()
        page.locator("#trial").wait_for()
        total = int(page.locator("#count").text_content().split()[-1])
        for number in range(total):
            page.get_by_text(f"{number + 1} of {total}", exact=True).wait_for()
            for field in page.locator("#answers input[type=text]").all()[:2]:
                field.fill(f"<b>{len(traffic)} {field.get_attribute('name')}")
            for group in page.locator("fieldset").all():
                group.locator("input").last.check()
            if number == 0:
                page.get_by_role("button", name="Next").click()
                page.get_by_text("Please listen first").wait_for()
            for button in page.get_by_role("button", name="Play").all():
                with page.expect_response("**/api/listeners/*/*/*/0"):
                    button.click()
                page.wait_for_timeout(150)
            traffic.append(page.content())
            assert (
                page.locator("b").count() == 0
                and page.evaluate("document.documentElement.scrollWidth") <= 360
            )
            if number in (0, total - 1):
                page.screenshot(path=tmp_path / f"{kind}-{number}.png", full_page=True)
            while (
                page.locator("#count").text_content().startswith(f"{number + 1} of")
                and page.locator("#trial").is_visible()
            ):
                page.evaluate(
                    "document.getElementById('trial').requestSubmit()"
                )  # Until the sound has started.
                page.wait_for_timeout(200)
            if number == 0:
                page.reload()
        page.get_by_text("All your answers are saved").wait_for()
    assert not any(word in text for text in traffic for word in ("secret", "linear", "training"))
    assert run("analyse", tmp_path / "test.sqlite", f"--out={tmp_path / 'out'}")[0] == 0
    assert len((tmp_path / "out" / "answers.csv").read_text().splitlines()) == 1 + total * (
        2 if kind == "words" else 1
    )


def test_an_untidy_folder_and_a_config_from_notepad_make_a_test(tmp_path):
    notes = forms.write_untidy_folder(tmp_path / "sons é")
    config = 'kind = "words"\r\nsounds = "sons é"\r\nstimuli = 5\r\n'
    (tmp_path / "test.toml").write_text(config, "utf-16")
    with pytest.warns(timbre_jax.InputWarning) as caught:
        store = listening_tests.prepare(tmp_path / "test.toml", tmp_path / "test.sqlite")
    assert any("broken.wav" in str(warning.message) for warning in caught)
    token = store.join()
    for trial in range(5):
        store.answer(token, trial, ["dull"])
    heard = {row["sound"].rpartition("/")[2] for row in store.rows()}
    assert len(heard) == 5 and heard <= {"three samples.wav", *(path.name for path in notes)}
