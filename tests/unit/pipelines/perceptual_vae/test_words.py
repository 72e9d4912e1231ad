import jax
import librosa
import numpy as np
import pytest

import timbre_jax
from tests.support import STORED, band_db, tone
from timbre_jax import InputError
from timbre_jax.data import instruments
from timbre_jax.dsp import disk_arrays
from timbre_jax.dsp.resampling import resample
from timbre_jax.pipelines.perceptual_vae import trained
from timbre_jax.pipelines.perceptual_vae.signal import levelling, modulation, spectrograms

RATE = 44_100
NOTE = resample(*instruments.play("bowed", 1), RATE)


@pytest.fixture(scope="module")
def words():
    return timbre_jax.load("perceptual-synth")


def test_the_papers_processing():
    audio = np.pad(NOTE, (RATE // 512 * 512, RATE))
    magnitude = abs(
        librosa.stft(np.pad(audio, 256), n_fft=1024, hop_length=512, window="hamming", center=False)
    ).T
    expected = librosa.amplitude_to_db(magnitude, ref=np.max, amin=1e-12, top_db=100) / 50 + 1
    heard = np.flatnonzero(expected.max(1) > -0.4)
    np.testing.assert_allclose(
        spectrograms.of_sound("hamming", audio, RATE), expected[heard[0] : heard[-1] + 1], atol=2e-3
    )


@pytest.mark.parametrize("method", ["gain", "latent"])
@pytest.mark.parametrize("rate", [8000, 44_100, 96_000])
def test_a_zero_shift_is_exact_and_a_shift_keeps_the_layout(words, rate, method):
    mono = resample(NOTE, RATE, rate)
    stereo = np.stack([mono, -0.5 * mono], 1)
    assert np.array_equal(words.shift(stereo, rate, {"metallic": 0}, method=method), stereo)
    output = words.shift(stereo, rate, {"Metallic": 0.5}, method=method)
    np.testing.assert_allclose(output[:, 1], -0.5 * output[:, 0], atol=1e-6)
    assert output.std() == pytest.approx(stereo.std(), rel=1e-3)
    assert np.linalg.norm(output - stereo) > 0.1 * np.linalg.norm(stereo)


@pytest.mark.parametrize("method", ["gain", "latent"])
def test_words_do_what_they_say_and_keep_the_pitch(words, method):
    def shifted(word):
        return [words.shift(NOTE, RATE, {word: by}, method=method) for by in (-0.5, 0.5)]

    def tilt(audio):
        return band_db(audio, 1500, 8000, RATE) - band_db(audio, 50, 1000, RATE)

    def early_share(audio):
        return np.sum(audio[: RATE // 4] ** 2) / np.sum(audio**2)

    for word, measure, least in (
        ("bright", tilt, 6),
        ("warm", lambda a: -tilt(a), 3),
        ("percussive", early_share, 0.1),
    ):
        less, more = shifted(word)
        assert measure(more) - measure(less) > least, word
        assert (
            words.score(more, RATE)[word]
            > words.score(NOTE, RATE)[word]
            > words.score(less, RATE)[word]
        )
    before, after = (
        np.median(librosa.yin(a, fmin=60, fmax=900, sr=RATE)) for a in (NOTE, shifted("bright")[1])
    )
    assert after == pytest.approx(before, rel=0.005)


@pytest.mark.parametrize("method", ["gain", "latent"])
def test_blocks_leave_no_seams(words, monkeypatch, method):
    audio, by = np.tile(NOTE, 3), {"rough": 0.5, "metallic": 0.5}
    expected = words.shift(audio, RATE, by, method=method)
    monkeypatch.setattr(trained, "_BLOCK", 600)
    np.testing.assert_allclose(words.shift(audio, RATE, by, method=method), expected, atol=1e-4)


def test_the_words_are_latent_dimensions_and_the_vae_makes_the_edit(words):
    levels = words.inputs(NOTE, RATE)
    latents = words.encode_fn(words.params, levels).mean
    scores = list(words.score(NOTE, RATE).values())
    assert latents.shape == (len(levels), 64)
    np.testing.assert_allclose(latents[0, : len(scores)], scores, atol=0.05)
    zeroed = words.with_params(
        words.params | {"vae": jax.tree.map(np.zeros_like, words.params["vae"])}
    )
    assert not any(zeroed.score(NOTE, RATE).values())
    unchanged = zeroed.shift(NOTE, RATE, {"warm": 0.8}, method="latent")
    np.testing.assert_allclose(unchanged, NOTE - NOTE.mean(), atol=1e-3)


@pytest.mark.parametrize("method", [None, "latent"])
def test_metallic_adds_partials_rather_than_hiss(words, method):
    def between_harmonics(word):
        audio = 0.2 * tone(220, 1 / np.arange(1, 9), 1, RATE)
        edited = words.shift(audio, RATE, {word: 0.8}, method=method)
        power = abs(np.fft.rfft(edited * np.hanning(RATE))) ** 2
        is_far = abs(np.arange(len(power)) - 220 * np.arange(1, 9)[:, None]).min(0) > 45
        return np.sort(power[is_far]) / power.sum()

    added = between_harmonics("metallic")
    assert added.sum() > 10**-1.8 > between_harmonics("warm").sum()
    assert added[-100:].sum() > 0.9 * added.sum()


@pytest.mark.parametrize("rate", [16_000, 48_000])
def test_added_partials_lie_above_the_sounds_own(rate, monkeypatch):
    monkeypatch.setattr(disk_arrays, "PIECE_SAMPLES", 5000)
    seconds, inner = np.arange(rate) / rate, slice(rate // 100, -rate // 100)
    sine = np.sin(2 * np.pi * 320 * seconds).astype(np.float32)
    above = np.sin(2 * np.pi * (320 + modulation.RATES_HZ[1:, None]) * seconds).sum(0)
    found = modulation.with_partials(sine[:, None], rate, 0.1)[:, 0]
    np.testing.assert_allclose(found[inner], (sine + 0.1 / 2**0.5 * above)[inner], atol=1e-3)


def change_db(model, word, note):
    ends = (model.shift_unchecked(note, RATE, {word: by}) for by in (-0.5, 0.5))
    less, more = (librosa.feature.melspectrogram(y=x, sr=RATE, n_mels=48) for x in ends)
    return 10 * np.log10(more.mean(1) / less.mean(1))[:36]


def test_metallic_is_not_bright_on_a_bowed_note(words):
    changes = [change_db(words, word, NOTE) for word in ("metallic", "bright")]
    assert np.corrcoef(changes)[0, 1] < 0.7


@pytest.mark.parametrize("by", [{"metallic": 0.8}, {"warm": 0.8}, {"bright": -0.8}])
def test_an_edit_does_not_lift_rumble(words, by):
    audio = NOTE + tone(15, (0.002,), len(NOTE) / RATE, RATE)
    output = words.shift(audio, RATE, by)
    assert band_db(output, 10, 20, RATE) < band_db(audio, 10, 20, RATE) + 1


def test_metallic_brightens_by_its_weights_but_is_not_bright(words):
    notes = [resample(*instruments.play(name, 1), RATE) for name in instruments.INSTRUMENTS]
    changes = [[change_db(words, word, x) for word in ("metallic", "bright")] for x in notes]
    assert np.mean([np.corrcoef(pair)[0, 1] for pair in changes]) < 0.7
    mixer = jax.tree.map(np.zeros_like, words.params["editor"])
    untrained = words.with_params(words.params | {"editor": mixer})
    learned = change_db(words, "metallic", NOTE) - change_db(untrained, "metallic", NOTE)
    assert learned[24:].mean() > learned[:12].mean() + 3


@pytest.mark.parametrize("method", [None, "latent"])
def test_only_a_word_about_time_changes_the_loudness_contour(words, method):
    pad, seconds = tone(220, 0.1 / np.arange(1, 20), 1, RATE), np.arange(RATE) / RATE
    hit = tone(82, (0.3, 0.2, 0.2, 0.1), 1, RATE) * np.exp(-8 * (seconds % 0.25))
    audio = np.concatenate([pad, hit, NOTE])

    def largest_change_db(by):
        output = words.shift_unchecked(audio, RATE, by, method=method)
        old, new = (librosa.feature.rms(y=x, hop_length=1024)[0] for x in (audio, output))
        return abs(20 * np.log10(new / old)[old > old.max() / 100]).max()

    for by in ({"warm": 0.5}, {"warm": -0.5}, {"rough": 0.5}, {"bright": -0.5, "metallic": 0.8}):
        assert largest_change_db(by) < 2, by
    assert largest_change_db({"warm": 0.5, "percussive": 0.5}) > 6


def cymbal_gains_db(model):
    """The gain of `warm` on a steady high tone beside a drum, every 50 ms."""
    seconds = np.arange(4 * RATE) / RATE
    drum = tone(100, (0.5,), 4, RATE) * np.exp(-10 * (seconds % 0.5))
    mix = drum + tone(700, (0.02,), 4, RATE) + tone(5000, (0.03,), 4, RATE)
    before, after = (
        np.array([band_db(x, 4500, 5500, RATE) for x in sound[RATE:].reshape(-1, RATE // 20)])
        for sound in (mix, model.shift_unchecked(mix, RATE, {"warm": 0.5}))
    )
    return after - before


def test_a_drum_does_not_make_a_cymbal_pump(words):
    gains_db = cymbal_gains_db(words)
    assert gains_db.std() < 1.5
    assert gains_db.mean() < -6


def test_a_cymbal_pumps_less_than_under_one_gain_for_all_bands(words):
    plain = timbre_jax.load("perceptual-synth")
    plain.config.edit.levelling_weight = 0.0
    ours, pumped = cymbal_gains_db(words), cymbal_gains_db(plain)
    assert ours.std() < 0.75 * pumped.std()
    assert ours.mean() < pumped.mean() < -6


def test_the_band_that_holds_the_power_keeps_the_level_and_the_others_stay_put():
    levels_db = np.full((430, 513), -200.0)
    levels_db[:, 120] = -40
    levels_db[:, 16] = np.where(np.arange(430) // 20 % 2, -100, -10)
    levels_db[:, 4] = -10
    equalizer_db = np.interp(np.arange(513), [6, 14, 20, 60], [0, -20, -20, -10])

    def total_db(gains_db):
        return 10 * np.log10(np.sum(10 ** ((levels_db + gains_db) / 10), 1))

    pumped_db = equalizer_db + (total_db(0) - total_db(equalizer_db))[:, None]
    blocks = [*zip(np.split(1 + levels_db / 50, 2), np.split(pumped_db / 50, 2), strict=True)]
    equalizer = levelling.fit_equalizer(blocks, 20)
    gains_db = 50 * np.concatenate(list(levelling.by_octave(blocks, equalizer)))
    assert np.ptp(pumped_db[200:, 120]) > 2.9 and np.ptp(gains_db[200:, 120]) < 0.5
    is_settled = np.arange(430) % 20 > 3
    np.testing.assert_allclose(total_db(gains_db)[is_settled], total_db(0)[is_settled], atol=0.1)


def test_the_equalizer_evens_out_the_bands_that_take_turns_and_leaves_the_others_cut():
    levels_db = np.full((400, 513), -200.0)
    levels_db[:200, 6] = levels_db[200:, 23] = 0
    edit_db = np.tile(np.interp(np.arange(513), [6, 23, 186], [0, -8, -30]), (400, 1))
    blocks = [(1 + levels_db / 50, edit_db / 50)]
    gains_db = 50 * next(levelling.by_octave(blocks, levelling.fit_equalizer(blocks, 1000)))
    np.testing.assert_allclose(gains_db[:, [6, 23]], 0, atol=0.1)
    assert gains_db[:, 186].max() < -20


def test_warm_adds_no_resonance_to_bright_hits(words):
    seconds = np.arange(2 * RATE) / RATE
    hits = 0.1 * np.random.default_rng(0).normal(size=2 * RATE) * np.exp(-12 * (seconds % 0.25))
    output = words.shift_unchecked(hits, RATE, {"warm": 0.5})
    gains_db = [
        band_db(output, low, 2 * low, RATE) - band_db(hits, low, 2 * low, RATE)
        for low in 125 * 2 ** np.arange(6)
    ]
    assert np.diff(gains_db).max() < 3
    assert gains_db[-1] < gains_db[0] - 6


@pytest.mark.parametrize("f0_hz", [55, 110])
def test_the_gain_does_not_follow_a_low_notes_periods(words, f0_hz):
    note = tone(f0_hz, 0.2 / np.arange(1, 40), 2, RATE)
    output = words.shift_unchecked(note, RATE, {"warm": 0.5})[RATE // 2 :][:RATE]
    power = abs(np.fft.rfft(output * np.hanning(RATE))) ** 2
    is_between = abs((np.arange(len(power)) + f0_hz / 2) % f0_hz - f0_hz / 2) > 3
    assert power[is_between].sum() < 10**-3.5 * power.sum()


def test_rough_makes_each_partial_beat(words):
    output = words.shift(tone(440, 0.1 / np.arange(1, 9), 1, RATE), RATE, {"rough": 0.8})
    for hertz in (880, 1760, 3520):
        above, below = ((hertz + side * 29 - 9, hertz + side * 29 + 9) for side in (1, -1))
        beating = max(band_db(output, *band, RATE) for band in (above, below))
        assert beating > band_db(output, hertz - 9, hertz + 9, RATE) - 20


def test_a_steep_gain_adds_no_tones_at_the_frame_rate(words):
    output = words.shift(tone(220, 0.2 / np.arange(1, 9), 1, RATE), RATE, {"warm": 0.8})
    assert band_db(output, 20, 170, RATE) < band_db(output, 200, 240, RATE) - 35


def test_training_sees_the_sidebands_that_are_played():
    audio, depths = tone(2000, (1,), 0.5, RATE), np.tile([0, 0.6, 0, 1], (45, 1))
    played = modulation.of_sound(audio[:, None], RATE, depths)[:][:, 0]
    before, after = (
        spectrograms.scaled(spectrograms.magnitudes(a, "hann", 10, 30), 256)
        for a in (audio, played)
    )
    expected = modulation.of_levels(before, depths[:20])
    np.testing.assert_allclose(expected[after > 0.5], after[after > 0.5], atol=0.02)
    assert (after > 0.5).sum() > 3 * (before > 0.5).sum()


def test_a_model_with_designed_gains_alone_has_no_latent_method():
    with pytest.raises(InputError, match="no method latent"):
        earlier = timbre_jax.load(STORED / "perceptual_vae-1.timbre")
        earlier.shift(NOTE, RATE, {"bright": 1}, method="latent")


@pytest.mark.parametrize("method", ["phase", "griffin_lim"])
def test_the_papers_way_plays_a_blurred_decoding(words, method):
    output = words.shift(NOTE, RATE, {}, method=method)
    levels = [
        librosa.power_to_db(librosa.feature.melspectrogram(y=a, sr=RATE, n_mels=32))
        for a in (output, NOTE)
    ]
    assert np.corrcoef(*map(np.ravel, levels))[0, 1] > 0.85
    assert np.linalg.norm(output - NOTE) > 0.05 * np.linalg.norm(NOTE)


def test_an_interpolation_starts_at_one_sound_and_ends_at_the_other(words):
    other = (0.1 * tone(500, (1, 0.5), len(NOTE) / RATE, RATE)).astype(np.float32)
    for position, end in ((0, NOTE), (1, other)):
        assert np.linalg.norm(
            words.interpolate(NOTE, other, RATE, position) - end
        ) < 0.01 * np.linalg.norm(end)


def test_an_unknown_word_lists_the_known_ones(words):
    with pytest.raises(InputError, match="unknown word 'purple'; this model knows .*metallic"):
        words.shift(NOTE, RATE, {"purple": 1})
