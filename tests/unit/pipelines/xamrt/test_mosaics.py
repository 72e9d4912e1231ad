import numpy as np
import pytest
import soundfile

from tests.support import tone
from timbre_jax.engine import configs
from timbre_jax.pipelines import xamrt
from timbre_jax.pipelines.xamrt import grains, pipeline

RATE = 44_100


def hit(f0_hz, seconds=0.3):
    time = np.arange(round(seconds * RATE)) / RATE
    return (
        0.4
        * tone(f0_hz, seconds=seconds, sample_rate=RATE)
        * np.minimum(time / 0.003, 1)
        * np.exp(-time / 0.05)
    )


def strongest_hz(audio, rate):
    return np.argmax(abs(np.fft.rfft(audio, rate)))


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("corpus")
    for f0_hz in (1000, 2000, 4000):
        soundfile.write(folder / f"{f0_hz}.wav", hit(f0_hz), RATE)
    return folder


def test_the_ten_features_of_a_sine():
    settings = pipeline.grain_settings(configs.load_config("xamrt:paper"))
    cut = grains.cut(0.5 * tone(1000, sample_rate=RATE).astype(np.float32), settings)
    assert cut.starts.tolist() == list(range(0, RATE, 4410))
    np.testing.assert_allclose(cut.features[5, :6], [0.125, 0, 0, 1, 0, 0], atol=0.005)
    np.testing.assert_allclose([*cut.features[5, 6:], cut.f0_hz[5]], 1000, rtol=0.06)


def test_grains_start_at_onsets():
    onsets = np.array([0.1, 0.37, 0.55, 0.9])
    audio = sum(
        np.pad(hit(300 + 2000 * t), (round(t * RATE), RATE))[: round(1.2 * RATE)] for t in onsets
    )
    cut = grains.cut(
        audio.astype(np.float32), pipeline.grain_settings(configs.load_config("xamrt"))
    )
    np.testing.assert_allclose(cut.starts / RATE, onsets, atol=0.008)


@pytest.mark.parametrize("method", ["xamrt", "transport"])
def test_low_gestures_get_the_corpuss_low_sounds(corpus, method):
    control = np.concatenate([hit(100), hit(1500), np.zeros(RATE), hit(450)])
    output = xamrt.index(corpus).mosaic(control, RATE, method=method)
    parts = [output[start : start + 8000] for start in (0, 13_230, 26_460 + RATE)]
    found = [strongest_hz(part, RATE) for part in parts]
    assert len(set(np.round(found, -2))) > 1 and found[0] < found[1]
    assert output.shape == control.shape and not output[30_000:70_000].any()


@pytest.mark.parametrize("size", ["xamrt", "xamrt:paper"])
def test_no_clicks_and_no_clipping(tmp_path, size):
    # Smooth low tones that stop dead: any step in the output would be a click of ours.
    for f0_hz in (110, 170, 260):
        soundfile.write(
            tmp_path / f"{f0_hz}.wav", 0.9 * tone(f0_hz, seconds=0.33, sample_rate=RATE), RATE
        )
    control = 9 * np.concatenate([hit(f0_hz, 0.17) for f0_hz in (100, 3000, 500, 9000, 100)])
    output = xamrt.index(tmp_path, config=configs.load_config(size)).mosaic(control, RATE)
    assert 0.3 < abs(output).max() < 1
    assert abs(np.diff(np.pad(output, 1))).max() < 0.08


def test_continuity_prefers_grains_that_follow_each_other(tmp_path):
    sweep = np.sin(2 * np.pi * np.cumsum(np.geomspace(200, 4000, 6 * RATE)) / RATE) / 2
    soundfile.write(tmp_path / "sweep.wav", sweep, RATE)
    fitted = xamrt.index(tmp_path, config=configs.load_config("xamrt:paper"))
    control = np.random.default_rng(0).normal(size=RATE) / 10

    def steps_up(**settings):
        output = fitted.mosaic(control, RATE, prune=1, **settings)
        pitches = np.log([strongest_hz(grain[1200:3200], RATE) for grain in output.reshape(10, -1)])
        return np.sum(abs(np.diff(pitches) - np.log(20) / 60) < 0.02)

    assert steps_up(continuity=100) > steps_up() + 2


def test_an_imitation_finds_its_file_with_any_features(corpus):
    def encoder(audio, rate):
        return [np.log(strongest_hz(audio, rate) + 1)]

    for features in (None, "spectral_centroid_median,spectral_rolloff_median", "embed", encoder):
        assert xamrt.index(corpus, features=features).rank(hit(2150) / 5, RATE)[0][0] == "2000.wav"


def test_a_fixed_grain_does_not_leak_into_the_silence_beside_it():
    audio = np.pad(0.5 * tone(1000, seconds=0.1, sample_rate=44_100), 22_050).astype(np.float32)
    cut = grains.cut(audio, pipeline.grain_settings(configs.load_config("xamrt:paper")))
    assert cut.starts.tolist() == [22_050] and cut.rms == pytest.approx([0.5 / 2**0.5], rel=1e-3)
