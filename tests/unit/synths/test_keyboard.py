"""`for_all_keys`, heard on the DX7's engine."""

import numpy as np
import pytest

from timbre_jax.search import matches
from timbre_jax.search.recordings import Recording
from timbre_jax.synths import dx7
from timbre_jax.synths.dx7 import parameters
from timbre_jax.synths.interface import Note

SYNTH, NOTE = dx7.DX7(), Note(60, 75, 1.0, 1.0)


def voice(carrier=(), modulator=()):
    params = parameters.initial_voice()
    for operator, settings in zip(parameters.operators(params), (carrier, modulator), strict=False):
        for name, value in dict(settings).items():
            operator[parameters.IN_OPERATOR[name]] = value
    return params


def levelled(params):
    return SYNTH.for_all_keys(params[None], NOTE)[0]


def peak_hz(params, pitch):
    return abs(np.fft.rfft(SYNTH.render(params, Note(pitch, 75, 1.0, 1.0)))).argmax()


@pytest.mark.parametrize("curve", range(4))
def test_the_level_scaling_of_the_note_holds_on_every_key(curve):
    scaling = {"break_point": 15, "right_depth": 25, "right_curve": curve, "output_level": 70}
    scaled = voice(carrier=scaling)

    def decibels(params, pitch):
        return 20 * np.log10(SYNTH.render(params, Note(pitch, 75, 1.0, 1.0)).std())

    assert abs(decibels(scaled, 84) - decibels(scaled, 60)) > 3
    for pitch in 36, 60, 84:
        assert decibels(levelled(scaled), pitch) == pytest.approx(decibels(scaled, 60), abs=1)


@pytest.mark.parametrize(("fine", "hertz"), [(30, 200), (64, 437), (99, 977)])
def test_a_fixed_frequency_comes_to_follow_the_keys(fine, hertz):
    fixed = voice(carrier={"fixed_frequency": 1, "coarse": 2, "fine": fine})
    assert peak_hz(fixed, 72) == pytest.approx(hertz, abs=1)
    assert peak_hz(levelled(fixed), 60) == pytest.approx(hertz, rel=0.01)
    assert peak_hz(levelled(fixed), 72) == pytest.approx(2 * hertz, rel=0.01)


def test_a_slow_fixed_operator_stays_a_vibrato():
    vibrato = voice(modulator={"fixed_frequency": 1, "coarse": 0, "fine": 70, "output_level": 90})
    np.testing.assert_array_equal(levelled(vibrato), vibrato)


@pytest.mark.parametrize("envelope", [{"level_4": 90}, {"rate_4": 0}])
def test_a_note_ends_and_sounds_as_before_while_it_is_held(envelope):
    endless, long = voice(carrier=envelope), Note(60, 75, 1.0, 10.0)
    before, after = (abs(SYNTH.render(p, long)) for p in (endless, levelled(endless)))
    assert before[-16_000:].max() > 0.3 * before.max()
    assert after[-16_000:].max() < 0.01 * after.max()
    held = Recording(SYNTH.render(endless, NOTE), NOTE)
    assert matches.distance(SYNTH, levelled(endless), held) < 0.02
