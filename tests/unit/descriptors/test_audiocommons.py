import csv

import librosa
import numpy as np
import pytest
import scipy.signal
import scipy.stats
import soundfile

from tests.support import tone
from timbre_jax.descriptors import audiocommons, catalog, describe
from timbre_jax.descriptors.audiocommons import percussiveness, reverb, zwicker
from timbre_jax.descriptors.audiocommons.sound import Sound
from timbre_jax.synths import dx7

RATE = 44_100
TIME = np.arange(2 * RATE) / RATE
NOISE = np.random.default_rng(0).normal(0, 0.1, len(TIME)).astype(np.float32)


@pytest.mark.filterwarnings("ignore::timbre_jax.InputWarning")
@pytest.mark.slow
def test_scores_agree_with_timbral_models(shared_data):
    voices = dx7.read_voices(shared_data / "dx7" / "voices.bin")
    voices.params[:, -1] = 24
    with (shared_data / "actm_expected.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    names, ours = list(rows[0])[1:], []
    for row in rows:
        file, _, number = row["sound"].partition(":")
        if number:
            ours.append(describe(dx7.render(voices[int(number) - 1])[0], 16_000, names))
        else:
            audio, sample_rate = soundfile.read(shared_data / file, always_2d=True)
            ours.append(describe(audio.mean(1), sample_rate, names))
    for name in names:
        result, expected = np.array(
            [[o[name], float(r[name])] for o, r in zip(ours, rows, strict=True)]
        ).T
        assert scipy.stats.spearmanr(result, expected)[0] >= 0.98, name
        assert np.abs(result - expected).mean() <= 1.5, name


def test_brightness_of_a_sine_is_the_published_regression():
    share = 1 / (1 + (np.tan(np.pi * 2000 / RATE) / np.tan(np.pi * 3000 / RATE)) ** 4) ** 3
    expected = 4.613128 * np.log10(share) + 17.378889 * np.log10(3000) + 17.434734
    assert describe(tone(3000, sample_rate=RATE), RATE)["brightness"] == pytest.approx(
        expected, abs=0.05
    )


def test_one_kilohertz_at_60_decibels_is_four_sones():
    block = tone(1000, [2**0.5 * 0.01], 1, RATE)[: zwicker.BLOCK]
    # Faded in, since an abrupt start would add a click's loudness.
    block *= np.minimum(np.arange(zwicker.BLOCK) / 200, 1)
    pattern = zwicker.specific_loudness(np.asarray(zwicker.band_powers(block[None])))
    assert 0.1 * pattern.sum() == pytest.approx(4, rel=0.15)


def test_band_powers_match_real_filters():
    blocks = NOISE[: 20 * zwicker.BLOCK].reshape(20, -1)
    for band in (12, 16, 25):
        edges = 1000 * 2 ** ((band - 16) / 3 + np.array([-1 / 6, 1 / 6]))
        sections = scipy.signal.butter(4, edges, "bandpass", fs=RATE, output="sos")
        expected = np.mean(scipy.signal.sosfilt(sections, blocks) ** 2)
        assert zwicker.band_powers(blocks)[:, band].mean() == pytest.approx(expected, rel=0.2)


def test_percussive_share_matches_librosa():
    audio = (tone(300, [0.2, 0.1], 2, RATE) + 5 * NOISE * np.exp(-40 * (TIME % 0.5))).astype(
        np.float32
    )
    harmonic, percussive = (
        librosa.feature.rms(y=part, frame_length=1024).sum() for part in librosa.effects.hpss(audio)
    )
    expected = percussive / (harmonic + percussive)
    assert percussiveness.percussive_share(Sound(audio, RATE)) == pytest.approx(expected, rel=0.1)


def test_reverb_follows_the_decay_time():
    def bursts(decay_seconds):
        time = np.arange(8 * RATE) / RATE
        noise = np.random.default_rng(0).normal(size=len(time))
        return (noise * 1000 ** (-(time % 0.8) / decay_seconds)).astype(np.float32)

    assert reverb.decay_seconds(Sound(bursts(0.9), RATE)) == pytest.approx(0.8, abs=0.2)
    assert [describe(bursts(s), RATE, "reverb")["reverb"] for s in (0.15, 0.9)] == [0, 1]


def test_each_model_orders_an_obvious_pair():
    low, high = tone(80, [1, 0.5], 2, RATE), tone(2000, [1, 0.5], 2, RATE)
    beating = tone(500, [1], 2, RATE) + tone(540, [1], 2, RATE) + tone(580, [1], 2, RATE)
    struck = NOISE * np.exp(-20 * TIME)
    values = describe(np.stack([low, high, beating, struck]), RATE, "audiocommons")
    for name in ("depth", "warmth", "boominess"):
        assert values[name][0] > values[name][1] + 10
    assert values["sharpness"][1] > values["sharpness"][0] + 10
    assert values["roughness"][2] > values["roughness"][1] + 10
    assert values["hardness"][3] > values["hardness"][0] + 10


def test_a_long_sound_is_scored_in_pieces(monkeypatch):
    piece = NOISE[:RATE] * np.exp(-3 * TIME[:RATE])
    monkeypatch.setattr(audiocommons, "PIECE_SECONDS", 1)
    long = np.concatenate([piece, 0 * piece, piece])
    assert describe(long, RATE, catalog.AUDIOCOMMONS) == pytest.approx(
        describe(piece, RATE, catalog.AUDIOCOMMONS)
    )
