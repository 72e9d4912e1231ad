import io
import zipfile

import httpx
import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect

from tests import forms
from tests.support import tone
from timbre_jax import descriptors
from timbre_jax.studio.shelf import Shelf
from timbre_jax.synths import dx7

TABS = ("Morph", "Match", "Words", "Notes", "Transfer", "Mosaic")


@pytest.fixture(scope="module")
def address(serve):
    with serve("studio", "--port=0", "--no-browser") as (address, _):
        yield address


def settle(page):
    page.locator("#busy").wait_for(state="hidden")
    return page.locator("#error").text_content()


def result(page, tab):
    with page.expect_download() as download:
        page.locator(f"#{tab} .result a").click()
    return soundfile.read(download.value.path())


def wav(name, audio):
    stream = io.BytesIO()
    soundfile.write(stream, audio, 16_000, format="WAV")
    return {"name": name, "mimeType": "audio/wav", "buffer": stream.getvalue()}


@pytest.mark.slow
def test_every_tab_works_by_keyboard_and_at_phone_width(page, address, tmp_path):
    page.add_init_script("delete Navigator.prototype.requestMIDIAccess")
    page.goto(address)
    page.get_by_text("This browser has no Web MIDI").wait_for()
    pictures = page.locator("#methods .steps img")
    pictures.nth(17).wait_for()
    while pictures.count() < 27:  # Notes have another sample rate than the search that runs now.
        with page.expect_response("**/api/note?*") as played:
            page.keyboard.press("a")
        assert played.value.ok and page.locator("#error").text_content() == ""
        page.wait_for_timeout(500)
    with page.expect_response("**/api/note?*pitch=50") as played:
        page.keyboard.press("s")
    assert played.value.ok
    page.get_by_role("tab", name="Morph").focus()
    for tab in TABS:
        assert settle(page) == "" and page.get_by_role("tabpanel", name=tab).is_visible()
        if tab != "Morph":
            assert page.locator(f"#{tab.lower()} .result img").count() == (
                5 if tab == "Match" else 2
            )
        for width in (360, 1100):
            page.set_viewport_size({"width": width, "height": 900})
            page.screenshot(path=tmp_path / f"{tab}-{width}.png", full_page=True)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        page.keyboard.press("ArrowRight")

    voices = dx7.DX7().generate(2, 0)
    dx7.write_bank(dx7.Voices(voices.params, ["<b>", "OTHER"]), tmp_path / "<b>.syx")
    page.set_input_files("#pick-banks", tmp_path / "<b>.syx")
    page.locator("#start option", has_text="<b>").wait_for(state="attached")
    assert settle(page) == "" and page.locator("b").count() == 0
    with page.expect_download() as download:
        page.get_by_text("Download the refined bank").click()
    np.testing.assert_array_equal(
        dx7.read_voices(download.value.path()).params[[0, 31]], voices.params
    )

    page.get_by_role("tab", name="Words").click()
    assert page.get_by_role("slider").count() == 6
    note = 0.2 * tone(220, (1, 0.5, 0.3, 0.2))
    page.set_input_files("#pick-words", wav("<b>.wav", note))
    page.get_by_text("download <b> (words).wav").wait_for()
    assert abs(result(page, "words")[0] - note).max() > 0.01
    page.get_by_role("slider", name="metallic").fill("0")
    settle(page)
    np.testing.assert_allclose(result(page, "words")[0], note, atol=1e-4)

    page.get_by_role("tab", name="Notes").click()
    page.set_input_files(
        "#pick-notes", wav("hiss.wav", np.random.default_rng(0).normal(size=8000) / 9)
    )
    page.get_by_text("no steady pitch").wait_for()
    page.set_input_files(
        "#pick-notes", {"name": "<b>.wav", "mimeType": "text/plain", "buffer": b"text"}
    )
    page.get_by_text("<b>.wav: cannot be read as audio").wait_for()

    page.get_by_role("tab", name="Transfer").click()
    page.locator("#transfer").get_by_role("button", name="Record").click()
    page.get_by_role("button", name="Stop").wait_for()
    page.wait_for_timeout(1500)
    page.get_by_role("button", name="Stop").click()
    page.get_by_text("download recording (transfer).wav").wait_for()
    assert result(page, "transfer")[0].any()


@pytest.fixture
def searching_page(page, address):
    """The Morph tab, with a refined morph that is never answered."""
    page.route("**/api/morph", lambda r: "refined" in r.request.post_data or r.continue_())
    with page.expect_request(lambda request: "refined" in (request.post_data or "")):
        page.goto(address)
    return page


@pytest.mark.slow
def test_the_keyboard_is_on_the_first_screen_and_plays_while_work_waits(searching_page):
    page = searching_page
    for width, height in ((360, 640), (1280, 600)):
        page.set_viewport_size({"width": width, "height": height})
        expect(page.get_by_role("group", name="Keyboard")).to_be_in_viewport(ratio=1)

    for address in ("**/api/morph", "**/api/sysex?*", "**/api/note?*moves=*"):
        page.route(address, lambda _: None)
    page.get_by_role("slider", name="Brightness").fill("1")
    page.focus("#start")
    with page.expect_event("requestfailed", lambda request: "refined" in (request.post_data or "")):
        page.select_option("#start", "5")
    with page.expect_response("**/api/note?*voice=5&*pitch=50") as played:
        page.keyboard.press("s")
    assert played.value.ok and page.locator("#error").text_content() == ""


@pytest.mark.slow
def test_other_tabs_work_during_a_search_and_keep_their_own_messages(searching_page):
    page = searching_page
    page.get_by_role("tab", name="Words").click()
    player = page.locator("#words audio").first
    player.evaluate("player => Object.assign(player, { loop: true }).play()")
    for tab in ("Morph", "Words"):
        page.get_by_role("tab", name=tab).click()
    assert player.evaluate("player => player.paused")
    with page.expect_response("**/api/words"):
        page.set_input_files("#pick-words", {"name": "a.wav", "mimeType": "", "buffer": b"text"})
        page.get_by_role("tab", name="Morph").click()
    assert page.locator("#error").text_content() == ""
    page.get_by_role("tab", name="Words").click()
    page.get_by_text("a.wav: cannot be read as audio").wait_for()


@pytest.mark.slow
def test_a_second_click_on_record_opens_no_second_microphone(page, address):
    page.route("**/api/voices", lambda _: None)
    with page.expect_request("**/api/voices"):
        page.goto(address)
    page.evaluate(
        "asked = 0; navigator.mediaDevices.getUserMedia = () => new Promise(() => asked++); null"
    )
    page.get_by_role("tab", name="Words").click()
    page.locator("#words").get_by_role("button", name="Record").dblclick()
    assert page.evaluate("asked") == 1


STAND_IN_DEVICE = """
window.keyboard = {}, window.sent = [];
const synth = { id: "a", name: "Stand-in DX7", send: bytes => sent.push([...bytes]) };
Navigator.prototype.requestMIDIAccess = async ({ sysex }) => sysex && {
  inputs: new Map([["k", keyboard]]), outputs: new Map([["a", synth]]),
};
"""


@pytest.mark.slow
def test_a_midi_keyboard_plays_the_morph_and_a_synthesizer_gets_its_voice(page, address, tmp_path):
    def next_voice_sent(action):
        page.wait_for_timeout(300)
        page.evaluate("sent.length = 0")
        action()
        while not (sent := page.evaluate("sent")):
            page.wait_for_timeout(50)
        assert len(sent[-1]) == 163 and sum(sent[-1][6:-1]) % 128 == 0
        (tmp_path / "sent.syx").write_bytes(bytes(sent[-1]))
        return dx7.read_voices(tmp_path / "sent.syx")

    def message(*data):
        page.evaluate("data => keyboard.onmidimessage({ data })", list(data))

    page.add_init_script(STAND_IN_DEVICE)
    page.route(
        "**/api/morph", lambda r: r.abort() if "refined" in r.request.post_data else r.continue_()
    )
    page.goto(address)
    page.locator("#methods .steps img").nth(17).wait_for()
    assert page.get_by_role("button", name="Refined").get_attribute("aria-pressed") == "true"
    page.get_by_role("button", name="Connect MIDI").click()
    next_voice_sent(lambda: page.select_option("#output", "a"))
    end = next_voice_sent(lambda: message(0xB3, 1, 127))
    np.testing.assert_array_equal(end.params, dx7.DX7().generate(32, 4).params[[1]])
    with page.expect_response("**/api/note?*voice=31*velocity=33&pitch=72") as played:
        message(0x93, 72, 33)
    assert played.value.ok
    brighter = next_voice_sent(lambda: page.get_by_role("slider", name="Brightness").fill("1"))
    sounds = dx7.render(end.concatenate([end, brighter]))
    assert np.diff(descriptors.describe(sounds, 16_000, "brightness")["brightness"]) > 3


@pytest.mark.slow
def test_the_server_answers_only_its_own_page(address):
    with httpx.Client(base_url=address, trust_env=False, timeout=120) as client:
        assert client.get("/").status_code == 200
        assert client.get("/", headers={"Host": "example.org"}).status_code == 403
        assert (
            client.post("/api/files?name=a", headers={"Origin": "http://example.org"}).status_code
            == 403
        )
        assert client.get("/api/start", headers={"Sec-Fetch-Site": "cross-site"}).status_code == 403
        for path in ("/app.py", "/%2e%2e/app.py", "/api/files/..%2f..%2fREADME.md", "/docs"):
            assert client.get(path).status_code == 404
        assert client.post("/api/files?name=a", content=iter([b"unstated"])).status_code == 411
        assert "error" in client.post("/api/words", json={"files": []}).json()
        key = client.post("/api/files?name=../page.html", content=b"<b>").json()["key"]
        assert client.get(f"/api/files/{key}").headers["content-type"] == "application/octet-stream"


def test_a_full_shelf_drops_what_was_used_longest_ago(tmp_path):
    shelf = Shelf(tmp_path, most_bytes=10)
    first, _ = shelf.put("a.wav", b"1234"), shelf.put("b.wav", b"1234")
    shelf.get(first.key)
    third = shelf.put("c.wav", b"1234")
    assert set(tmp_path.iterdir()) == {first.path, third.path}


@pytest.mark.slow
def test_uploads_of_each_form_are_read(address, tmp_path):
    voices = dx7.DX7().generate(32, 0)
    with httpx.Client(base_url=address, trust_env=False, timeout=120) as client:

        def post(route, name, content):
            key = client.post("/api/files", params={"name": name}, content=content).json()["key"]
            return client.post(route, json={"files": [key], "by": {"warm": 0.3}}).json()

        for content in forms.dx7_forms(voices).values():
            assert post("/api/voices", "bank.SYX", content)["names"] == voices.names
        for path in forms.write_audio_forms(tmp_path):
            key = post("/api/words", path.name, path.read_bytes())["after"]["sound"]
            played = soundfile.info(io.BytesIO(client.get(f"/api/files/{key}").content))
            assert played.frames == soundfile.info(path).frames


@pytest.mark.slow
def test_a_plug_in_without_a_model_morphs_its_factory_presets(page, serve, toy):
    page.route("**/api/morph", lambda r: "refined" in r.request.post_data or r.continue_())
    with serve("studio", "--port=0", "--no-browser", f"--synth={toy()}") as (address, _):
        page.goto(address)
        with page.expect_download() as download:
            page.get_by_text("Download the linear bank").click()
        assert "morph_32.fxp" in zipfile.ZipFile(download.value.path()).namelist()
        assert page.locator("#end option").all_inner_texts() == [
            "1. Plain",
            "2. Bright",
            "3. Hollow",
        ]
        assert page.locator("#methods button").all_inner_texts() == ["Refined", "Linear"]
        with page.expect_response("**/api/note?*") as played:
            page.keyboard.press("a")
        assert played.value.ok and page.locator("#error").text_content() == ""
