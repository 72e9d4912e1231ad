import jax
import librosa
import numpy as np
import pytest

import timbre_jax
from tests.support import tone
from timbre_jax import InputError, InputWarning
from timbre_jax.pipelines.descriptor_vae.signal import analysis, representation, synthesis

RATE = 16_000
PARTIALS = np.array([1, 0.5, 0.7, 0.2, 0.1, 0.2, 0.05, 0.04, 0.03, 0.02])


def note(f0_hz=220, partials=PARTIALS, attack=0.1, rate=RATE):
    time = np.arange(rate) / rate
    shape = np.minimum(np.minimum(0.8 * time / attack, 1), (1 - time) / 0.1)
    return (0.2 * tone(f0_hz, partials, 1, rate) * shape).astype(np.float32)


def represented(audio):
    heard = analysis.analyse(audio, RATE, "fast")
    return heard.note(heard.rows(96))


def attack_of(audio, rate):
    rms = librosa.feature.rms(y=audio, frame_length=rate // 55, hop_length=rate // 1000)[0]
    return (np.argmax(rms >= 0.9 * rms.max()) - np.argmax(rms >= 0.1 * rms.max())) / 1000


@pytest.fixture(scope="module")
def model():
    return timbre_jax.load("descriptor-orchestra")


def test_the_representation_and_descriptors_of_a_known_note():
    found = represented(note(partials=PARTIALS[:7]))
    np.testing.assert_allclose(representation.f0_hz(found)[40], 220, rtol=0.003)
    expected = np.append(PARTIALS[:7], np.zeros(4)) / np.linalg.norm(PARTIALS[:7])
    np.testing.assert_allclose(representation.amplitudes(found)[40], expected, atol=0.005)
    centroid, attack = jax.jit(representation.descriptors)(found)
    assert centroid == pytest.approx(220 * np.average(range(1, 8), weights=PARTIALS[:7]), rel=0.01)
    assert attack == pytest.approx(0.1, abs=0.012)
    gradient = jax.jit(jax.jacobian(representation.coordinates))(found)
    assert np.isfinite(gradient).all() and abs(gradient).sum((1, 2)).min() > 0


def test_harmonics_above_nyquist_are_at_the_floor():
    found = represented(note(2000))
    assert found[40, 1:4].min() > 0.8 and not found[:, 5:].any()
    assert np.isfinite(synthesis.synthesize(found, np.full(96, 2000.0))).all()


def test_the_synthesizer_plays_what_was_analysed():
    found = represented(note(partials=1 / np.arange(1, 36)))
    again = represented(synthesis.synthesize(found, np.full(96, 220.0)))
    np.testing.assert_allclose(again[20:70].mean(0), found[20:70].mean(0), atol=1.5 / 80)


@pytest.mark.parametrize(
    ("audio", "message"),
    [
        (np.zeros(RATE), "is silent"),
        (np.random.default_rng(0).normal(size=RATE), "no steady pitch"),
        (np.append(note(220), note(330)), "moves between pitches"),
        (note(262) + note(330) + note(392), "chord"),
        (note(220) + note(330), "chord"),
        (note(220) + note(311), "chord"),
    ],
)
def test_what_is_not_one_note_gets_its_reason(model, audio, message):
    with pytest.raises(InputError, match=message):
        model.reshape(audio, RATE, centroid=1.2)


@pytest.mark.parametrize(("centroid", "attack"), [(0.75, None), (1.4, 0.3), (None, 0.03)])
def test_reshape_gives_what_is_asked_and_keeps_the_rest(model, centroid, attack):
    audio = note(rate=44_100)
    output = model.reshape(np.stack([audio, audio]), 44_100, centroid, attack)[1]
    spectra = [abs(librosa.stft(a)).sum(1, keepdims=True) for a in (audio, output)]
    before, after = (librosa.feature.spectral_centroid(S=s).item() for s in spectra)
    assert after / before == pytest.approx(centroid or 1, rel=0.03)
    assert attack_of(output, 44_100) == pytest.approx(attack or 0.1, rel=0.2)
    assert np.median(librosa.yin(output, fmin=100, fmax=900, sr=44_100)) == pytest.approx(
        220, rel=0.005
    )


def test_without_the_trim_the_weights_make_the_attack(model):
    def attacks(one):
        outputs = [one.reshape(note(), RATE, attack=seconds, trim=False) for seconds in asked]
        return [attack_of(output, RATE) for output in outputs]

    asked = [0.04, 0.1, 0.2, 0.3, 0.45]
    assert attacks(model) == pytest.approx(asked, rel=0.25)
    with pytest.warns(InputWarning, match="attack reaches only"):
        zeroed = attacks(model.with_params(jax.tree.map(np.zeros_like, model.params)))
    assert len(set(zeroed)) == 1


def test_interpolating_and_sampling(model):
    dull, bright = note(partials=0.3 ** np.arange(8)), note(330, 0.9 ** np.arange(20))
    steps = [model.interpolate(dull, bright, RATE, position) for position in (0, 0.5, 1)]
    centroids = [float(jax.jit(representation.descriptors)(represented(step))[0]) for step in steps]
    assert 1.2 * centroids[0] < centroids[1] < centroids[2] / 1.2
    first, second = model.sample(2, pitch_hz=330)
    assert analysis.analyse(first, RATE, "fast").pitch_hz == pytest.approx(330, rel=0.01)
    assert not np.allclose(first, second, atol=0.01)
