import doctest
import json
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from timbre_jax import InputError, InputWarning, descriptors
from timbre_jax.data.files import write_whole
from timbre_jax.search.spans import Spanned
from timbre_jax.synths import dx7
from timbre_jax.synths.dx7 import parameters
from timbre_jax.synths.interface import Note, Presets
from timbre_jax.synths.registry import get_synthesizer

NOTE = Note(pitch=57, held_seconds=0.8, total_seconds=1.0)


@pytest.mark.parametrize("name", ["dx7", "vital"])
def test_the_interface_holds(name, tmp_path):
    synth = get_synthesizer(name)
    presets = synth.generate(7, seed=0)
    synth.check(presets)
    np.testing.assert_array_equal(presets.params, synth.generate(7, seed=0).params)
    sounds = np.stack([synth.render(params, NOTE) for params in presets.params])
    assert sounds.shape == (7, 16_000) and np.abs(sounds).max(1).min() > 0.005
    np.testing.assert_array_equal(synth.render(presets.params[0], NOTE), sounds[0])

    for path, content in synth.encode(presets, "a").items():
        write_whole(tmp_path / path, content)
    back = synth.read(tmp_path)[:7]
    np.testing.assert_array_equal(back.params, presets.params)
    assert back.names == presets.names

    varied = synth.vary(presets.params, np.random.default_rng(0))
    synth.check(type(presets)(varied, presets.names))
    assert (varied != presets.params).any(1).all()
    np.testing.assert_array_equal(varied[:, synth.tunes], presets.params[:, synth.tunes])


def test_the_examples_in_docstrings_run():
    results = doctest.testmod(dx7.synthesizer)
    assert results.attempted and not results.failed


def test_the_initial_voice_is_a_sine_that_transposes():
    voices = dx7.Voices(np.tile(parameters.initial_voice(), (2, 1)), ["", ""])
    voices.params[1, -1] += 12
    f0_hz = descriptors.describe(dx7.render(voices, pitch=69), 16_000, "f0")["f0_median"]
    assert f0_hz == pytest.approx([440, 880], rel=2e-3)


def test_an_operators_frequency_and_envelope_are_those_that_dexed_plays():
    synth, params, at = dx7.DX7(), parameters.initial_voice(), parameters.IN_OPERATOR
    settings = {"coarse": 3, "fine": 50, "rate_2": 40, "level_2": 60, "level_3": 60, "rate_4": 50}
    for name, value in settings.items():
        parameters.operators(params)[0, at[name]] = value
    audio, seconds = synth.render(params, NOTE), np.array([0.05, 0.3, 0.6, 0.9])
    values = params[None].astype(float)
    strongest_hz = abs(np.fft.rfft(audio)).argmax()
    assert synth.operators.frequencies(values, NOTE)[0, -1] == pytest.approx(strongest_hz, abs=2)
    heard = np.log([audio[round(16_000 * second) :][:64].std() for second in seconds])
    expected = synth.operators.log_gains(values, NOTE, seconds)[0, -1]
    assert np.ptp(heard) > 2
    np.testing.assert_allclose(np.diff(expected), np.diff(heard), atol=0.25)


def test_generated_families_sound_like_their_names():
    voices = dx7.DX7().generate(70, seed=0)
    values = descriptors.describe(
        dx7.render(voices), 16_000, ["attack", "effective_duration", "f0_median"]
    )

    def typical(family, name):
        return np.median(values[name][[n.startswith(family) for n in voices.names]])

    assert typical("PAD", "attack") > 3 * typical("PIANO", "attack")
    assert typical("ORGAN", "effective_duration") > 3 * typical("PLUCK", "effective_duration")
    assert typical("BASS", "f0_median") == pytest.approx(
        typical("BRASS", "f0_median") / 2, rel=0.02
    )


def test_alignment_keeps_the_sound_when_an_algorithm_holds_both():
    def two_operators(algorithm, carrier, modulator, ratio):
        params = parameters.initial_voice()
        operators, at = parameters.operators(params), parameters.IN_OPERATOR
        operators[:, at["output_level"]] = 0
        operators[[carrier, modulator], at["output_level"]] = 99, 80
        operators[modulator, at["coarse"]] = ratio
        params[parameters.IN_VOICE["algorithm"]] = algorithm
        return params

    synth, ends = dx7.DX7(), (two_operators(0, 0, 1, 3), two_operators(22, 1, 2, 5))
    (aligned,) = synth.align(*ends, count=1)
    assert aligned[0][134] == aligned[1][134]
    for new, old in zip(aligned, ends, strict=True):
        np.testing.assert_allclose(synth.render(new, NOTE), synth.render(old, NOTE), atol=1e-3)


def played_by_vita(engine):
    engine.set_sample_rate(16_000)
    with ThreadPoolExecutor(1) as own_thread:  # It turns off subnormals, which Hypothesis needs.
        return 0.5 * own_thread.submit(engine.render, 57, 75 / 127, 0.8, 1.0).result().mean(0)


def test_vital_plays_our_file_as_we_do_and_says_what_it_leaves_out(tmp_path):
    import vita

    synth = get_synthesizer("vital")
    preset = synth.generate(1, seed=1)
    (content,) = synth.encode(preset, "a").values()
    engine = vita.Synth()
    assert engine.load_json(content.decode())
    theirs, ours = played_by_vita(engine), synth.render(preset.params[0], NOTE)
    names = ["spectral_centroid_median", "rms_envelope_median"]
    assert descriptors.describe(theirs, 16_000, names) == pytest.approx(
        descriptors.describe(ours, 16_000, names), rel=0.02
    )

    richer = json.loads(content)
    richer["settings"]["reverb_on"] = 1.0
    (tmp_path / "a.vital").write_text(json.dumps(richer), "utf-16")
    with pytest.warns(InputWarning, match="beyond our subset"):
        synth.read(tmp_path / "a.vital")
    (tmp_path / "a.vital").write_text("[]")
    with pytest.raises(InputError, match="a.vital: is not a Vital preset"):
        synth.read(tmp_path / "a.vital")


def test_a_name_from_a_config_imports_nothing():
    with pytest.raises(InputError, match="there are dx7, vital"):
        get_synthesizer("os:system")


@pytest.fixture
def vital_ends(tmp_path):
    """Two files with settings outside the subset, and knobs between its steps."""
    synth = get_synthesizer("vital")
    first, second = map(json.loads, synth.encode(synth.generate(2, seed=2), "a").values())
    first["settings"] |= {"osc_3_on": 1.0, "osc_3_random_phase": 0.0, "osc_3_transpose": 7.0}
    first["settings"] |= {"osc_1_level": 0.7071, "osc_2_on": 0.0}
    first["settings"]["modulations"][0] = {"source": "env_3", "destination": "osc_1_tune"}
    second["settings"] |= {"delay_on": 1.0, "modulation_1_amount": 0.5}
    for name, document in (("a", first), ("b", second)):
        (tmp_path / f"{name}.vital").write_text(json.dumps(document))
    with pytest.warns(InputWarning, match="beyond our subset"):
        return synth, synth.read(tmp_path), first, second


def test_vital_steps_keep_the_other_settings_of_the_nearer_end(vital_ends, tmp_path):
    synth, ends, first, second = vital_ends
    positions = np.linspace(0, 1, 4)
    params = np.rint(ends.params[0] + positions[:, None] * np.diff(ends.params, axis=0))
    steps = Presets(params, [ends.names[0], "2", "3", ends.names[1]]).carrying(ends, positions)
    contents = synth.encode(Presets.concatenate(list(steps)), "steps/morph")
    written = [json.loads(content) for content in contents.values()]
    assert written[0] == first and written[3] == second
    others = [(own["settings"]["osc_3_on"], own["settings"]["delay_on"]) for own in written]
    assert others == [(1, 0), (1, 0), (0, 1), (0, 1)]
    assert written[1]["settings"]["modulations"][0] == first["settings"]["modulations"][0]
    for path, content in contents.items():
        assert b"99999.9" not in content
        write_whole(tmp_path / path, content)
    with pytest.warns(InputWarning):
        np.testing.assert_array_equal(synth.read(tmp_path / "steps").params, params)


def test_a_vital_morph_moves_every_control_in_which_its_ends_differ(vital_ends, tmp_path):
    synth, _, first, second = vital_ends
    first["settings"] |= {"volume": 4000.0, "delay_dry_wet": 0.9}
    second["settings"] |= {"volume": 6000.0, "delay_dry_wet": 0.4, "osc_3_random_phase": 0.0}
    for name, document in (("a", first), ("b", second)):
        (tmp_path / f"{name}.vital").write_text(json.dumps(document))
    with pytest.warns(InputWarning):
        ends = synth.read(tmp_path)
    spanned = Spanned(synth, ends, synth.span(ends))
    path = spanned.widened(ends.params[[0, 0, 0, 1, 1]])
    steps = spanned.presets(path, [ends.names[0], *"234", ends.names[1]])
    written = [json.loads(content) for content in synth.encode(steps, "morph").values()]
    assert written[0] == first and written[-1] == second

    def values(name):
        return [document["settings"][name] for document in written]

    assert values("volume") == pytest.approx(np.linspace(4000, 6000, 5))
    assert values("delay_on") == [0, 1, 1, 1, 1]
    assert values("delay_dry_wet")[1:] == pytest.approx([0.1, 0.2, 0.3, 0.4])
    own_routing = first["settings"]["modulation_1_amount"] * np.array([1, 0.75, 0.5])
    assert values("modulation_1_amount")[:3] == pytest.approx(own_routing)
    np.testing.assert_array_equal(spanned.render(path[1], NOTE), synth.play(steps[1], NOTE))


def test_a_vital_preset_is_played_as_its_file_sounds(vital_ends, tmp_path):
    import vita

    synth, ends, *_ = vital_ends
    engine = vita.Synth()
    assert engine.load_preset(str(tmp_path / "a.vital"))
    theirs = played_by_vita(engine)
    np.testing.assert_allclose(synth.play(ends[0], NOTE), theirs, atol=1e-4)
    assert abs(synth.render(ends.params[0], NOTE) - theirs).max() > 0.01


def test_a_vital_bank_gives_its_presets(vital_ends, tmp_path):
    synth, ends, first, _ = vital_ends
    with zipfile.ZipFile(tmp_path / "a.vitalbank", "w") as bank:
        for name in ("b.vital", "a.vital"):
            bank.write(tmp_path / name, f"Bank/Presets/{name}")
        bank.writestr("Bank/Presets/c.vital", "{")
        bank.writestr("Bank/Wavetables/saw.vitaltable", "{}")
    with pytest.warns(InputWarning, match="skipped .*c.vital: is not a Vital preset"):
        presets = synth.read(tmp_path / "a.vitalbank")
    np.testing.assert_array_equal(presets.params, ends.params)
    assert [json.loads(own) for own in synth.encode(presets[0], "a").values()] == [first]
