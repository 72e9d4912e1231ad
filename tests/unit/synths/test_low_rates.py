"""Rendering at the rates where the engines themselves go wrong."""

import importlib.metadata

import dexed
import numpy as np
import pytest
import scipy.signal

from tests import forms
from timbre_jax.synths import dx7
from timbre_jax.synths.dx7 import parameters
from timbre_jax.synths.interface import Note
from timbre_jax.synths.registry import get_synthesizer

LOW_RATES = (8000, 11_025, 12_000, 12_700, 14_000, 15_999)


def sine(**settings):
    params = parameters.initial_voice()
    for name, value in settings.items():
        parameters.operators(params)[0, parameters.IN_OPERATOR[name]] = value
    return params


@pytest.mark.parametrize("rate", LOW_RATES)
def test_the_fastest_attack_is_as_loud_as_at_a_high_rate(rate):
    low, high = (
        dx7.render(dx7.Voices(sine(rate_1=99), [""]), sample_rate=r) for r in (rate, 44_100)
    )
    assert low.shape == (1, 4 * rate) and low.dtype == np.float32
    assert low.std() == pytest.approx(high.std(), rel=0.01)


@pytest.mark.parametrize("rate", LOW_RATES)
def test_an_operator_is_in_tune_through_an_octave(rate):
    for fine in range(0, 100, 4):
        audio = dx7.DX7().render(sine(rate_1=80, fine=fine), Note(69, 75, 1.0, 1.0, rate))
        assert abs(np.fft.rfft(audio)).argmax() == pytest.approx(440 * (1 + fine / 100), abs=2)


@pytest.mark.parametrize("rate", [8000, 11_025])
def test_a_vital_filter_is_as_loud_as_at_a_high_rate(rate, tmp_path):
    synth = get_synthesizer("vital")
    preset, note = synth.generate(25, seed=1)[24], Note(56, 75, 0.3, 0.4, rate)
    high = synth.render(preset.params[0], Note(56, 75, 0.3, 0.4, 44_100))
    expected = scipy.signal.resample_poly(high, rate, 44_100)
    ((path, content),) = synth.encode(preset, "a").items()
    (tmp_path / path).write_bytes(content)
    for low in (synth.render(preset.params[0], note), synth.play(synth.read(tmp_path), note)):
        assert len(low) == len(expected) and low.std() == pytest.approx(expected.std(), rel=0.1)


@pytest.mark.parametrize("rate", [16_000, 22_050, 44_100])
def test_from_16_khz_up_the_samples_are_the_engines_own(rate):
    for voice in dx7.DX7().generate(4, seed=0):
        engine = dexed.DexedSynth(rate)
        engine.load_patch(dexed.Patch.from_sysex(forms.unpacked(voice) + b"\x3f"))
        np.testing.assert_array_equal(
            dx7.render(voice, sample_rate=rate)[0], engine.render(56, 75, 3, 4) / 4
        )


@pytest.mark.parametrize(("name", "package"), [("dx7", "dexed-py"), ("vital", "vita")])
def test_only_resampled_notes_have_another_version_than_the_engine(name, package):
    synth, installed = get_synthesizer(name), importlib.metadata.version(package)
    for rate in (*LOW_RATES, 16_000, 44_100):
        assert (synth.render_version(Note(sample_rate=rate)) == installed) == (rate >= 16_000)
