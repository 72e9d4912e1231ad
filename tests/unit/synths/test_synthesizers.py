import json

import numpy as np
import pytest

from timbre_jax import InputError, InputWarning, descriptors
from timbre_jax.data.files import write_whole
from timbre_jax.synths import dx7
from timbre_jax.synths.dx7 import parameters
from timbre_jax.synths.interface import Note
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


def test_the_initial_voice_is_a_sine_that_transposes():
    voices = dx7.Voices(np.tile(parameters.initial_voice(), (2, 1)), ["", ""])
    voices.params[1, -1] += 12
    f0_hz = descriptors.describe(dx7.render(voices, pitch=69), 16_000, "f0")["f0_median"]
    assert f0_hz == pytest.approx([440, 880], rel=2e-3)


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


def test_vital_plays_our_file_as_we_do_and_says_what_it_leaves_out(tmp_path):
    import vita

    synth = get_synthesizer("vital")
    preset = synth.generate(1, seed=1)
    (content,) = synth.encode(preset, "a").values()
    engine = vita.Synth()
    assert engine.load_json(content.decode())
    engine.set_sample_rate(16_000)
    theirs, ours = (
        0.5 * engine.render(57, 75 / 127, 0.8, 1.0).mean(0),
        synth.render(preset.params[0], NOTE),
    )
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
