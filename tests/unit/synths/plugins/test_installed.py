"""Debian's amsynth, JX10 and synthv1."""

import struct

import numpy as np
import pytest

from timbre_jax.errors import InputError, InputWarning
from timbre_jax.metrics import morphing
from timbre_jax.pipelines.spinvae.opening import open_search
from timbre_jax.pipelines.spinvae.searching import PresetSearch
from timbre_jax.search import distances
from timbre_jax.synths.amsynth import Amsynth
from timbre_jax.synths.interface import Kind, Note, RenderError
from timbre_jax.synths.plugin import host

JX10 = "plugin:http://drobilla.net/plugins/mda/JX10"
SYNTHV1 = "plugin:http://synthv1.sourceforge.net/lv2"
NOTE = Note(held_seconds=0.75, total_seconds=1.0)
BANK = """amSynth
<preset> <name> Flûte: <soft>
<parameter> amp_attack 0.123457
<parameter> osc2_range -2
<parameter> filter_cutoff 0.31
EOF
"""


def saved(contents, folder):
    for name, content in contents.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n")])
def test_a_bank_opens_without_the_plug_in_and_keeps_its_values(encoding, newline, tmp_path):
    (path := tmp_path / "mine.bank").write_text(BANK, encoding, newline=newline)
    lines = Amsynth().encode(Amsynth().read(path), "out")[type(path)("out.bank")].decode()
    assert set(BANK.splitlines()) < set(lines.splitlines()) and "amp_sustain 1\n" in lines


def test_a_damaged_bank_is_named(tmp_path):
    for content, cause in [(BANK.replace("0.31", "x"), "line 5"), ("a,b", "not an amsynth bank")]:
        (tmp_path / "a.bank").write_text(content)
        with pytest.raises(InputError, match=cause):
            Amsynth().read(tmp_path / "a.bank")
    (tmp_path / "a.bank").write_text(BANK[:-6])
    with pytest.warns(InputWarning, match="cut short"):
        Amsynth().read(tmp_path / "a.bank")


@pytest.mark.slow
def test_discovery_finds_what_we_list_of_amsynth(installed):
    listed = installed("amsynth")
    found = installed(f"plugin:{listed.host.location}")
    for ours, its in zip(listed.controls, found.controls, strict=True):
        assert its.default == pytest.approx(ours.default) and its.index == ours.index
    steps = {p.name: p.size for p in found.parameters if p.size < 100}
    assert len(steps) == 10 and steps.items() < {(p.name, p.size) for p in listed.parameters}
    differing = np.flatnonzero(found.modelled != listed.modelled)
    # We carry it with the keyboard's mode, since it is heard only in the monophonic ones.
    assert [found.parameters[index].name for index in differing] == ["portamento_time"]


@pytest.mark.slow
def test_a_written_bank_sounds_the_same_to_us_and_to_amsynths_own_reader(installed, tmp_path):
    search = PresetSearch(synth := installed("amsynth"))
    search.note, factory = NOTE, synth.factory_presets()
    assert len(factory) == 3482
    steps = search.morph(factory[30], factory[900], 5, effort=0.1)
    bank = saved(synth.encode(steps, "morph"), tmp_path) / "morph.bank"
    texts = bank.read_text().removesuffix("EOF\n").split("<preset>")[1:]
    for step, again, text in zip(steps, synth.read(bank), texts, strict=True):
        np.testing.assert_array_equal(synth.play(step, NOTE), synth.play(again, NOTE))
        chunk = f"amSynth1.0preset\n<preset>{text}".encode()
        body = b"FPCh" + struct.pack(">i8si28si", 1, synth._identity, 41, b"", len(chunk)) + chunk
        values = synth.host.ask("read", (".fxp", b"CcnK" + struct.pack(">i", len(body)) + body), {})
        assert values == pytest.approx(list(synth.patch(step).values.values()), abs=1e-6)
    assert (synth.patch(steps[0]), synth.patch(steps[-1])) == (
        synth.patch(factory[30]),
        synth.patch(factory[900]),
    )


@pytest.mark.slow
def test_the_model_predicts_how_a_change_of_preset_sounds_in_the_searchs_units(installed):
    model, factory = open_search(None, "amsynth"), installed("amsynth").factory_presets()
    presets, note = model.synth.neutral(factory[::300].params), model.note
    powers = morphing.mel_powers([model.synth.render(row, note) for row in presets], 16_000)
    changes = np.diff(powers**distances.EXPONENT, axis=0)
    heard = model.guide.pool_sounds(changes, note)
    assert np.linalg.norm(heard) / np.linalg.norm(changes) == pytest.approx(0.9, abs=0.1)
    expected = np.diff(model.guide.predict_sounds(presets, note), axis=0)
    assert np.linalg.norm(expected - heard) < 0.6 * np.linalg.norm(heard)
    assert not model.guide.predict_sounds(presets, Note(note.pitch + 12)).any()


def test_the_shipped_model_is_amsynths_default_and_gives_presets_back(installed):
    factory = installed("amsynth").factory_presets()[::200]
    model = open_search(None, "amsynth")
    assert (model.reconstruct(factory).params == factory.params).mean() > 0.99
    assert open_search("none", "amsynth").guide is None


@pytest.mark.slow
def test_memory_that_jx10_never_sets_does_not_change_its_sound(installed, monkeypatch):
    synth, sounds = installed(JX10), set()
    values = [0.413, 0.37, 0.452, 0, 0.031, 0.426, 0.601, 0.382, 0.645, 0.825, 0.593, 0.838]
    values += [0.451, 0.995, 0, 0.5, 0.834, 0.504, 0.869, 0.904, 0.913, 0.832, 0.847, 0.771]
    by_index = {control.index: value for control, value in zip(synth.controls, values, strict=True)}
    for worker in range(3):
        host._stop_idle_workers()
        monkeypatch.setenv("PADDING", "x" * 300 * worker)
        for request in range(4):  # Each leaves other bytes behind.
            with pytest.raises(RenderError):
                synth.host.ask("no such method", b"?" * 50 * 3 ** (worker + request))
            synth.play(synth.factory_presets()[request], NOTE)
            sounds.add(synth.host.render(None, by_index, NOTE).tobytes())
    assert len(sounds) == 1


@pytest.mark.slow
def test_a_jx10_morph_is_more_even_than_a_line_and_installs_as_presets(installed, tmp_path):
    search = PresetSearch(synth := installed(JX10))
    search.note, factory = NOTE, synth.factory_presets()
    assert len(factory) == 52 and len(synth.parameters) == 24
    sweep = factory[factory.names.index("5th Sweep Pad")]
    assert synth.patch(sweep).values["OSC Tune"] == 0.37  # As its Turtle has it.
    paths = [search.morph(sweep, factory[20], 7, m, effort=0.2) for m in ("linear", "refined")]
    linear, refined = ([synth.play(step, NOTE) for step in path] for path in paths)
    leaps = [morphing.leap(morphing.mel_powers(sounds, 16_000)) for sounds in (linear, refined)]
    assert leaps[1] < 0.8 * leaps[0]
    bundle = saved(synth.encode(paths[1], "a morph"), tmp_path) / "a morph.lv2"
    again = synth.read(bundle)
    assert again.names == paths[1].names and len(synth.read(bundle / "manifest.ttl")) == 7
    np.testing.assert_array_equal([synth.play(step, NOTE) for step in again], refined)


@pytest.mark.release
def test_a_plug_in_with_a_thread_of_its_own_is_heard_in_full(installed, tmp_path):
    synth = installed(SYNTHV1)
    assert not synth.host.forks and synth.is_kind(Kind.NUMERICAL).sum() > 80
    shapes = [p.name for p in synth.parameters if "DCO" in p.name and "Shape" in p.name]
    (tmp_path / "sines.json").write_text("{" + ",".join(f'"{n}": 0.5' for n in shapes) + "}")

    def overtones(sound):
        power = abs(np.fft.rfft(sound * np.hanning(len(sound)))) ** 2
        return power[300:].sum() / power.sum()

    sines = synth.play(synth.read(tmp_path / "sines.json"), NOTE)
    assert overtones(sines) < 0.1 * overtones(synth.render(synth.defaults, NOTE))
