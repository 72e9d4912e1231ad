"""A plug-in of our own, whose sound has a closed form, with and without faults."""

import json
import pickle
import struct
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile

from timbre_jax.errors import InputError, InputWarning
from timbre_jax.pipelines.spinvae.searching import PresetSearch
from timbre_jax.synths.interface import Kind, Note
from timbre_jax.synths.plugin import host
from timbre_jax.synths.registry import get_synthesizer

NOTE = Note(69, 100, 0.5, 0.6, 44_100)


def harmonics(sound, rate=44_100):
    """The amplitudes of the first five of 440 Hz, over 88 whole periods."""
    part = sound[rate // 10 :][: rate // 5]
    return (2 * abs(np.fft.rfft(part)) / len(part))[88 : 88 * 6 : 88]


def test_controls_are_discovered(toy):
    found = {p.name: (p.size, p.kind, p.tunes) for p in get_synthesizer(toy()).parameters}
    assert found == {
        "Level": (1001, Kind.NUMERICAL, False),
        "Overtone": (1001, Kind.NUMERICAL, False),
        "Octave": (3, Kind.NUMERICAL, True),
        "Shape": (3, Kind.CATEGORICAL, False),
        "Dead": (1001, Kind.CARRIED, False),
        "Meter": (1001, Kind.CARRIED, False),
    }


def test_workers_keep_the_users_own_glibc_tunables(monkeypatch):
    monkeypatch.setenv("GLIBC_TUNABLES", "glibc.malloc.arena_max=2")
    tunables = host._environment()["GLIBC_TUNABLES"].split(":")
    assert tunables == ["glibc.malloc.arena_max=2", "glibc.malloc.tcache_count=0"]


@pytest.mark.parametrize("way", ["fork loaded", "fork unloaded", "new process"])
def test_every_render_is_that_of_an_unplayed_instance(way, toy, monkeypatch):
    synth = pickle.loads(pickle.dumps(get_synthesizer(toy())))
    synth.host = host.Host(synth.host.location, forks=way == "fork loaded")
    monkeypatch.setattr(host, "CAN_FORK", host.CAN_FORK and way != "new process")
    bright, w = synth.factory_presets()[1], 2 * np.pi * 440 * np.arange(20_000) / 44_100
    with ThreadPoolExecutor(2) as pool:
        sounds = list(pool.map(lambda _: synth.play(bright, NOTE), range(3)))
    for sound in sounds:  # Its values lie between steps, so they must be the exact ones.
        expected = 0.41237 * (np.sin(w) + 0.98765 * np.sin(2 * w))
        np.testing.assert_allclose(sound[:20_000], expected, atol=1e-5)
        assert len(sound) == 26_460 and not sound[22_100:].any()
    low = synth.play(bright, Note(69, 100, 0.5, 0.6, 8000))
    assert harmonics(low, 8000) == pytest.approx(harmonics(sounds[0]), abs=1e-3)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("load_crash", "crashed (Segmentation fault) while it was being loaded"),
        ("load_hang", "hung for"),
        ("play_crash", "crashed (Segmentation fault) when a note"),
        ("play_hang", "hung for"),
        ("not_a_number", "NaN"),
        ("effect", "an effect"),
        ("silent", "is silent"),
    ],
)
@pytest.mark.slow
def test_a_bad_plug_in_is_named_with_its_fault(fault, cause, toy, refused, tmp_path, monkeypatch):
    monkeypatch.setattr(host, "PATIENCE_SECONDS", 2.0 if "hang" in fault else 30.0)
    line = refused("morph", 1, 2, f"--synth={toy(fault)}", f"--out={tmp_path / 'out'}")
    assert f"{fault}.so" in line and cause in line and not (tmp_path / "out").exists()


def test_what_is_no_plug_in_is_refused(toy, refused, tmp_path):
    (tmp_path / "text.so").write_text("no code")
    for name, cause in [
        (tmp_path / "text.so", "being loaded"),
        (tmp_path / "none.vst3", "no such file"),
        ("urn:example:absent", "no LV2 plug-in"),
    ]:
        assert cause in refused("list", f"--synth=plugin:{name}")


@pytest.mark.slow
def test_a_search_goes_round_presets_that_crash(toy, tmp_path):
    search = PresetSearch(toy("preset_crash"))
    plain, bright, _ = search.synth.factory_presets()
    with pytest.warns(InputWarning, match="preset_crash.so crashed"):
        steps = search.morph(plain, bright, 5, effort=0.05)
    assert all(search.synth.play(step, NOTE).any() for step in steps)
    (tmp_path / "fatal.json").write_text('{"Overtone": 0.5}')
    with pytest.raises(InputError, match="crashed .* on the preset 'fatal'"):
        search.morph(plain, search.synth.read(tmp_path / "fatal.json"))


@pytest.mark.parametrize(("chunks", "suffix"), [(False, "fxp"), (True, "fxb")])
@pytest.mark.slow
def test_a_morphs_files_give_its_sounds_and_keep_the_ends(chunks, suffix, toy, run, tmp_path):
    synth, out = get_synthesizer(name := toy(chunks=chunks)), tmp_path / "out"
    words = "morph", "bright", 3, f"--synth={name}", f"--out={out}", "--note=69"
    assert run(*words, "--method=linear", "--steps=7")[0] == 0
    code, _, errors = run(*words, "--steps=4", "--effort=0.05")
    assert code == 0, errors
    written = np.stack([soundfile.read(wav)[0] for wav in sorted(out.glob("*.wav"))])
    for pattern in (f"*.{suffix}", "morph_json/*"):
        presets = [synth.read(path) for path in sorted(out.glob(pattern))]
        played = np.stack([synth.play(preset, Note(69, sample_rate=44_100)) for preset in presets])
        gain = (written * played).sum() / (played**2).sum()
        np.testing.assert_allclose(written, gain * played, atol=1e-4)
        assert harmonics(played[0]) == pytest.approx(
            [0.41237, 0.41237 * 0.98765, 0, 0, 0], abs=1e-5
        )
        assert harmonics(played[-1]) == pytest.approx([0.3, 0, 0.06, 0, 0.15 * chunks], abs=1e-5)


def test_preset_files_as_people_have_them(toy, tmp_path):
    synth = get_synthesizer(toy())
    fxp = b"FxCk" + struct.pack(">i4sii28s8f", 1, b"Toy0", 1, 8, b"Mine", 0.5, 0.25, *[0] * 6)
    (tmp_path / "a.FXP").write_bytes(b"CcnK" + struct.pack(">i", len(fxp)) + fxp)
    (tmp_path / "b.json").write_text('{" level": 0.5, "Overtone": 0.25}', "utf-16")
    faults = {
        "other.fxp": (
            (tmp_path / "a.FXP").read_text("latin1").replace("Toy0", "Else"),
            "not a preset",
        ),
        "typo.json": ('{"Levl": 1}', "did you mean 'Level'"),
        "hertz.json": ('{"Level": 440}', "from 0 to 1"),
        "list.json": ("[1]", "not a JSON object"),
        "later.json": (json.dumps({"format": 2, "controls": {}}), "later release"),
    }
    for name, (content, cause) in faults.items():
        (tmp_path / name).write_text(content, "latin1")
        with pytest.raises(InputError, match=cause):
            synth.read(tmp_path / name)
    with pytest.warns(InputWarning, match="skipped.*typo.json"):
        presets = synth.read(tmp_path)
    assert presets.names == ["Mine", "b"]
    for preset in presets:
        assert harmonics(synth.play(preset, NOTE))[:2] == pytest.approx([0.5, 0.125], abs=1e-5)


@pytest.mark.release
def test_the_other_commands_need_no_model(toy, run, refused, tmp_path):
    flags, synth = (f"--synth={toy()}", f"--out={tmp_path / 'out'}"), get_synthesizer(toy())
    assert run("list", flags[0])[1].split()[1:] == ["1,Plain", "2,Bright", "3,Hollow"]
    assert "1 to 3, or NAME" in refused("vary", 4, *flags)
    assert "no such file" in refused("vary", "lost.fxp", *flags)
    assert "needs a model" in refused("morph", 1, 2, "--method=latent", *flags)
    assert "the model is for dx7" in refused("vary", 1, "--model=spinvae-dx7", *flags)

    def results(*words):
        code, _, errors = run(*words, flags[0], f"--out={tmp_path / words[0]}")
        assert code == 0, errors
        presets = synth.read(next((tmp_path / words[0]).glob("*_json")))
        return np.array([harmonics(synth.play(preset, NOTE)) for preset in presets])

    varied = results("vary", "Hollow", "--count=4")
    assert len(np.unique(varied, axis=0)) > 2 and varied[:, 1].max() < 1e-4
    before, after = results("adjust", "Hollow", "--by=spectral_centroid=0.3")
    assert after[2] / after[0] > 1.2 * before[2] / before[0]
    w = 2 * np.pi * 440 * np.arange(8000) / 16_000
    soundfile.write(tmp_path / "note.wav", (np.sin(w) + 0.6 * np.sin(4 * w)) / 2, 16_000)
    found = results("match", tmp_path / "note.wav", "--effort=0.3", "--count=1")[0]
    assert found / found[0] == pytest.approx([1, 0, 0, 0.6, 0], abs=0.1)
