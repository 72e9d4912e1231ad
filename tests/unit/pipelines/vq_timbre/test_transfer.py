import jax
import librosa
import numpy as np
import pytest
import scipy.signal
import scipy.stats

import timbre_jax
from tests.support import band_db, tone
from timbre_jax import InputError, InputWarning
from timbre_jax.dsp import melody
from timbre_jax.engine import configs
from timbre_jax.pipelines.vq_timbre.evaluation import baselines, classifiers, probes
from timbre_jax.pipelines.vq_timbre.models.paper import WaveformVQVAE
from timbre_jax.pipelines.vq_timbre.pipeline import build_network
from timbre_jax.pipelines.vq_timbre.player import HarmonicPlayer, LegacyPlayer, Player
from timbre_jax.pipelines.vq_timbre.signal import analysis, legacy_synthesis, oscillators, synthesis
from timbre_jax.pipelines.vq_timbre.signal.analysis import BANDS, HARMONICS, Framing

RATE = 22_050
FRAMING = Framing(RATE, 2048, 256)
TUNE = np.concatenate(
    [0.2 * tone(f0, (1, 0.1, 0.6, 0.1, 0.3), 0.5, RATE) for f0 in (147, 220, 330)]
)


@pytest.fixture(scope="module")
def cello():
    return timbre_jax.load("vq-cello")


def pitches(audio):
    return librosa.yin(audio, fmin=60, fmax=900, sr=RATE)[[10, 32, 54]]


def test_analysis_finds_the_levels_that_synthesis_was_given():
    levels = np.full(BANDS + HARMONICS, -200.0)
    levels[:BANDS], levels[BANDS : BANDS + 4] = -30, 10 * np.log10([0.5, 0.05, 0.4, 0.05])
    f0_hz, ones = np.full(64, 311.0), np.ones(64)
    source = synthesis.noise(jax.random.key(0), 0, 64, FRAMING)
    pitched = f0_hz, ones, synthesis.tone(f0_hz, FRAMING)
    play = jax.jit(legacy_synthesis.harmonic_plus_noise, static_argnums=6)
    played = np.asarray(play(np.tile(levels, (64, 1)), ones, source, *pitched, FRAMING))[2048:-2048]
    assert played.var() == pytest.approx(1, abs=0.03)
    found = np.median(analysis.measure(played, FRAMING, True)["levels"][8:-8], 0)
    np.testing.assert_allclose(found[BANDS : BANDS + 4], levels[BANDS : BANDS + 4], atol=0.3)
    np.testing.assert_allclose(found[50:BANDS], -30, atol=2.5)


def test_the_papers_filter_with_ones_gives_its_noise_back():
    source = synthesis.noise(jax.random.key(0), 0, 32, FRAMING)
    played = jax.jit(WaveformVQVAE(None, None, FRAMING).synthesize)(
        np.ones((32, 2050)), np.ones(32), source, None
    )
    np.testing.assert_allclose(played[2048:-2048], source[2048:-2048], atol=1e-5)


def test_a_fixed_filter_matches_steady_noise_and_no_tune():
    noise = np.random.default_rng(0).normal(0, 0.1, len(TUNE))
    of_noise, of_tune = (baselines.spectrogram_losses(x, [x], [x], FRAMING) for x in (noise, TUNE))
    # A bin of Gaussian noise has a Rayleigh distribution.
    silence = sum(0.1 * np.sqrt(np.pi / 4 * 3 * size / 8) for size in (128, 256, 512, 1024, 2048))
    assert of_noise["silence"] == pytest.approx(silence, rel=0.03) and of_noise["network"] == 0
    assert of_noise["fixed_filter"] < 1.2 * of_noise["true_magnitudes"]
    assert of_tune["silence"] >= of_tune["fixed_filter"] > 1.5 * of_tune["true_magnitudes"]


def test_the_papers_shipped_network_keeps_a_cellos_pitches():
    played = timbre_jax.load("vq-cello-paper").transfer(TUNE / 4, RATE)
    cents = 1200 * np.log2(pitches(played) / [147, 220, 330])
    assert abs(cents).max() < 100


@pytest.mark.parametrize(
    ("changes", "kind"),
    [
        ({}, HarmonicPlayer),
        ({"model.features": "mel"}, LegacyPlayer),
        ({"model.design": "paper"}, Player),
    ],
)
def test_chunks_give_the_same_as_one_piece(changes, kind):
    config = configs.load_config(
        "vq_timbre", {"model.width": 16, "model.channels": (4, 4)} | changes
    )
    network = build_network(config, (60, 900))
    params, audio = jax.jit(network.initialize)(jax.random.key(0)), TUNE.astype(np.float32)
    is_pitched = config.model.source == "harmonic"
    tune = melody.follow(audio, config.data.sample_rate, config.data.hop) if is_pitched else None
    outputs, usage = [], tune and np.random.default_rng(0).random((59, 256))
    for chunk in (12, 160):
        player = kind(network, params, usage, 0.2, chunk)
        codes, _, gain = player.encode(audio, tune)
        outputs.append(player.play(codes, gain, tune, 0))
    np.testing.assert_allclose(*outputs, atol=1e-4 * abs(outputs[0]).max())


@pytest.mark.parametrize("rate", [44_100, 48_000])
def test_the_oscillators_play_their_levels_and_keep_rumble_low(rate):
    analysed, grains = Framing(44_100, 4096, 512), Framing(rate, 1024, 512)
    levels = np.full(BANDS + HARMONICS, -200.0)
    levels[:BANDS], levels[0], levels[BANDS : BANDS + 2] = -30, 0, 10 * np.log10([0.8, 0.2])
    f0_hz, ones = np.full(400, 1000.0), np.ones(400)
    source = synthesis.noise(jax.random.key(0), 0, 400, grains)
    played = jax.jit(oscillators.play, static_argnums=(6, 7))(
        np.tile(levels, (400, 1)),
        ones,
        source,
        f0_hz,
        ones,
        synthesis.tone(f0_hz, grains),
        analysed,
        grains,
    )
    hertz, density = scipy.signal.welch(played, rate, nperseg=8192)
    for centre, power in ((1000, 0.8), (2000, 0.2)):
        assert density[abs(hertz - centre) < 40].sum() * hertz[1] == pytest.approx(power, rel=0.02)
    noise_db = 10 * np.log10(density * 22_050)
    assert noise_db[(hertz > 4000) & (hertz < 16_000)].mean() == pytest.approx(-30, abs=0.5)
    assert noise_db[hertz < 30].max() > 0 and noise_db[(hertz > 150) & (hertz < 800)].max() < -26


@pytest.mark.parametrize("name", ["vq-flute", "vq-violin"])
def test_rumble_is_neither_played_nor_counted_as_loudness(name):
    clean = 0.1 * tone(587, 1 / np.arange(1, 12), 2, RATE)
    model = timbre_jax.load(name)
    for audio in (clean, clean + 0.3 * tone(11, (1,), 2, RATE)):
        output = model.transfer(audio, RATE)
        assert band_db(output, 0, 30, RATE) < band_db(output, 0, 11_000, RATE) - 30
        assert 20 * np.log10(output.std() / clean.std()) == pytest.approx(0, abs=1)


def test_the_classifiers_do_not_hear_rumble():
    audio = TUNE + np.random.default_rng(0).normal(0, 0.01, len(TUNE))
    both = audio, audio + 0.2 * tone(15, (1,), 1.5, RATE)
    kept = classifiers.audible_frames(audio)
    np.testing.assert_allclose(*(classifiers.describe(x, kept) for x in both), atol=1)


def test_following_the_pitch_is_not_following_the_colour():
    def phrase(slopes):
        notes = zip(np.geomspace(150, 600, 8), slopes, strict=True)
        played = np.array([tone(f0, np.arange(1, 9.0) ** -s, 0.5, RATE) for f0, s in notes])
        return np.ravel(played * scipy.signal.windows.tukey(RATE // 2, 0.2)) / 4  # No clicks.

    slopes = np.array([1, 1.3, 1.3, 1, 1, 1.3, 1.3, 1])
    assert probes.centroid_spearman(phrase(slopes), phrase(2.3 - slopes), RATE) > 0.7
    assert probes.colour_spearman(phrase(slopes), phrase(2.3 - slopes), RATE) < -0.5
    assert probes.colour_spearman(phrase(slopes), phrase(2 * slopes), RATE) > 0.5


def test_the_inputs_brightness_chooses_the_codes(cello):
    pitches_hz = [196.0]
    assert probes.sweep_spearman(cello.transfer, pitches_hz) > 0.7
    assert abs(probes.sweep_spearman(cello.without_encoder().transfer, pitches_hz)) < 0.4


def test_an_onset_is_sharp_and_the_treble_is_there(cello):
    assert probes.before_onset_db(cello.transfer, 220) < -30
    output = cello.transfer(0.2 * tone(220, 1 / np.arange(1, 9), 1, 44_100), 44_100)
    assert band_db(output, 11_600, 14_000, 44_100) > band_db(output, 20, 20_000, 44_100) - 65


def test_a_hiss_becomes_noise_and_neither_a_whistle_nor_a_thump(cello):
    white = np.random.default_rng(0).normal(0, 0.1, RATE)
    hiss = 0.5 * white + 2 * scipy.signal.lfilter(*scipy.signal.iirpeak(2400, 8, RATE), white)
    assert melody.follow(hiss, RATE, 256).voicing.mean() > 0.3
    assert melody.follow(hiss, RATE, 256, doubts_hiss=True).voicing.mean() < 0.05
    output = cello.transfer(hiss, RATE)
    assert band_db(output, 300, 11_000, RATE) > band_db(output, 0, 300, RATE)


def test_a_transfer_keeps_pitch_and_loudness_and_silence(cello):
    audio = np.concatenate([TUNE * np.geomspace(1, 0.05, len(TUNE)), np.zeros(RATE // 2)])
    output = cello.transfer(audio, RATE)
    np.testing.assert_allclose(pitches(output), [147, 220, 330], rtol=0.01)
    np.testing.assert_allclose(
        pitches(cello.transfer(audio, RATE, octave=-1)), [73.5, 110, 165], rtol=0.01
    )
    levels = [librosa.feature.rms(y=x)[0, 2:62] for x in (audio, output)]
    assert abs(20 * np.log10(levels[1] / levels[0])).max() < 1.5
    assert not output[-RATE // 4 :].any() and not cello.transfer(np.zeros(3000), RATE).any()
    assert abs(np.corrcoef(audio, output)[0, 1]) < 0.9


def test_a_tune_out_of_range_is_moved_into_it_on_request(cello):
    output = cello.transfer(tone(3000, sample_rate=RATE), RATE, octave="auto")
    assert np.median(librosa.yin(output, fmin=200, fmax=4000, sr=RATE)) == pytest.approx(
        750, rel=0.01
    )


def test_codes_ignore_gain(cello):
    assert np.mean(cello.codes(TUNE, RATE) == cello.codes(TUNE / 10, RATE)) > 0.98


def test_changing_a_descriptor_map_does_not_change_the_model(cello):
    cello.descriptor_map("centroid")[:] = 0
    assert np.nanmin(cello.descriptor_map("centroid")) > 0


def test_a_centroid_ramp_is_followed(cello):
    low, high = np.nanpercentile(cello.descriptor_map("centroid"), (10, 90))
    centroid = librosa.feature.spectral_centroid(
        y=cello.follow("centroid", [low, high], 3), sr=cello.sample_rate
    )[0, 2:-2]
    assert scipy.stats.spearmanr(centroid, np.arange(len(centroid))).statistic > 0.95
    with pytest.warns(InputWarning, match="reaches only"):
        cello.follow("centroid", [9000], 0.1)


def test_faults_are_named(cello):
    for call, message in (
        (lambda: cello.transfer(TUNE, RATE, octave=9), "octave must be"),
        (lambda: cello.follow("centriod", [1], 1), "unknown descriptor"),
        (lambda: cello.follow("f0", [100, 200], [2, 1]), "rising order"),
        (lambda: cello.follow("f0", [100], 1e9), "must last"),
    ):
        with pytest.raises(InputError, match=message):
            call()
