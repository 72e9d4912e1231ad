import jax
import librosa
import numpy as np
import pytest
import scipy.signal

from tests.support import band_db, tone
from timbre_jax import InputError
from timbre_jax.dsp import arrays, gains, melody, spectra, stft
from timbre_jax.dsp.convolution import strided_convolution

NOISE = np.random.default_rng(0).normal(size=8192).astype(np.float32)


def test_stft_agrees_with_librosa_and_inverts():
    window = spectra.hann(512)
    ours = stft.stft(NOISE, window, 128)
    theirs = librosa.stft(np.pad(NOISE, 192), n_fft=512, hop_length=128, center=False).T
    np.testing.assert_allclose(ours, theirs, atol=1e-3)
    np.testing.assert_allclose(stft.istft(ours, window, 128), NOISE, atol=1e-4)


def test_griffin_lim_under_jit_finds_consistent_phases():
    window = spectra.hann(512)
    magnitude = abs(stft.stft(tone(330, (1, 0.5), 0.512), window, 128))
    recover = jax.jit(
        lambda n: stft.griffin_lim(magnitude, stft.stft(NOISE, window, 128), window, 128, n)
    )

    def error(iterations):
        heard = abs(stft.stft(stft.istft(recover(iterations), window, 128), window, 128))
        return np.linalg.norm(heard - magnitude) / np.linalg.norm(magnitude)

    assert error(60) < 0.5 * error(0)


@pytest.mark.parametrize(
    ("taps", "stride", "length", "channels"),
    [(13, 2, 64, 3), (13, 2, 45, 16), (3, 2, 11, 3), (3, 1, 5, 3)],
)
def test_strided_convolution_agrees_with_xla(taps, stride, length, channels):
    signal = NOISE[: 2 * length * channels].reshape(2, length, channels)
    kernel = NOISE[: taps * channels * 4].reshape(taps, channels, 4) / channels

    def theirs(x, k):
        return jax.lax.conv_general_dilated(
            x, k, (stride,), [(taps // 2,) * 2], dimension_numbers=("NWC", "WIO", "NWC")
        )

    ours, expected = (
        jax.value_and_grad(lambda x, k, f=f: jax.numpy.sin(f(x, k)).sum(), (0, 1))(signal, kernel)
        for f in (lambda x, k: strided_convolution(x, k, stride), theirs)
    )
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=2e-4), ours, expected)


def test_spectral_gains_filter_and_zero_is_exact():
    centres = np.arange(0, 8192 + 256, 256)
    flat = np.zeros((len(centres), 257))
    assert np.array_equal(gains.apply_spectral_gains(NOISE[None], centres, 512, [flat])[0], NOISE)
    cut = flat - 12 * (np.arange(257) >= 128)
    (output,) = gains.apply_spectral_gains(NOISE[None], centres, 512, [cut[:7], cut[7:]])
    changes = [
        band_db(output, *band, 16_000) - band_db(NOISE, *band, 16_000)
        for band in ((0, 3500), (4500, 8000))
    ]
    np.testing.assert_allclose(changes, [0, -12], atol=0.1)


def test_a_melody_follows_a_glide_over_rumble_and_marks_noise():
    f0_hz = np.geomspace(150, 450, 32_000)
    phase = 2 * np.pi * np.cumsum(f0_hz) / 16_000
    rumble = 2 * tone(23, seconds=2)
    found = melody.follow(np.append(scipy.signal.sawtooth(phase) + rumble, NOISE), 16_000, 160)
    assert abs(1200 * np.log2(found.f0_hz[5:190] / f0_hz[80::160][5:190])).max() < 20
    assert found.voicing[5:190].min() == 1 and found.voicing[210:].mean() < 0.1


def test_channels_come_back_as_they_went_in():
    stereo = np.stack([NOISE, -NOISE])
    for audio in (NOISE, stereo, stereo.T):
        sound = arrays.Channels(audio, 16_000)
        np.testing.assert_allclose(sound.mono(), NOISE, atol=0.05)
        assert np.array_equal(sound.laid_out(sound.samples), audio)
    for audio, rate in (([], 16_000), (np.zeros((2, 2, 9)), 16_000), (NOISE, 100)):
        with pytest.raises(InputError):
            arrays.Channels(audio, rate)


@pytest.mark.parametrize("f0_hz", [33, 55, 440])
def test_attacks_are_restored_and_a_steady_low_note_is_left_alone(f0_hz):
    note = np.pad(tone(f0_hz, 1 / np.arange(1, 9)), (4000, 0))
    softened = np.pad(tone(f0_hz) * np.minimum(np.arange(16_000) / 400 + 0.2, 1), (4000, 0))
    restored = gains.with_attacks(softened, note, 16_000)
    attack = slice(4000, 4240)
    assert softened[attack].std() < 0.6 * note[attack].std()
    assert np.linalg.norm(restored[attack]) == pytest.approx(np.linalg.norm(note[attack]), rel=0.1)
    np.testing.assert_allclose(restored[6400:], softened[6400:], atol=1e-6)
