import jax
import librosa
import numpy as np
import pytest

from tests.support import tone
from timbre_jax.dsp import frames, kernels, spectra
from timbre_jax.dsp.sinusoids import sinusoidal_morph

NOISE = np.random.default_rng(0).normal(size=5000).astype(np.float32)


def test_spectrogram_matches_librosa():
    expected = np.abs(librosa.stft(NOISE, n_fft=512, hop_length=128)).T ** 2
    np.testing.assert_allclose(spectra.power_spectrogram(NOISE, 512, 128), expected, atol=2e-3)


def test_mel_filters_match_librosa():
    expected = librosa.filters.mel(sr=22_050, n_fft=1024, n_mels=40).T
    np.testing.assert_allclose(spectra.mel_filters(22_050, 1024, 40), expected, atol=1e-7)


@pytest.mark.parametrize("block", [1, 7, 500])
def test_blocks_give_the_same_frames_as_librosa(block):
    result = frames.map_frames(jax.jit(lambda x: x), NOISE, 100, 37, lead=50, block=block)
    expected = librosa.util.frame(np.pad(NOISE, (50, 0)), frame_length=100, hop_length=37).T
    np.testing.assert_array_equal(result, expected)


@pytest.mark.parametrize(("rows", "turns", "context"), [(7, 1, 0), (7, 3, 1), (8, 50, 1)])
def test_a_kernel_sees_each_frame_after_its_context(rows, turns, context):
    def scaled(frames, gain):
        return {"own": gain * frames, "earlier": jax.numpy.roll(frames, 1, 0)}

    result = kernels.map_kernel(
        scaled, NOISE, 100, 37, lead=50, rows=rows, turns=turns, context=context, gain=2
    )
    expected = librosa.util.frame(np.pad(NOISE, (50, 0)), frame_length=100, hop_length=37).T
    np.testing.assert_array_equal(result["own"], 2 * expected)
    assert np.array_equal(result["earlier"][1:], expected[:-1]) == bool(context)


def test_sinusoidal_morph_glides_pitch_and_level():
    steps = sinusoidal_morph(0.2 * tone(400), 0.6 * tone(900), np.array([0, 0.5, 1]), 16_000)
    assert np.abs(np.fft.rfft(steps)).argmax(1) == pytest.approx([400, 600, 900], abs=2)
    assert steps[:, 2000:-2000].std(1) * 2**0.5 == pytest.approx([0.2, 0.4, 0.6], rel=0.02)


@pytest.mark.parametrize("count", [1, 4, 10])
def test_rows_in_blocks_of_one_size_give_the_result_of_all_rows(count):
    rows, sizes = NOISE[: 3 * count].reshape(count, 3), set()

    def weighted(values, more):
        sizes.add(len(values))
        return {"sum": values.sum(1) * more["weight"]}

    result = frames.map_rows(weighted, rows, {"weight": np.arange(count)}, size=4)
    np.testing.assert_array_equal(result["sum"], rows.sum(1) * np.arange(count))
    assert sizes == {4}


def test_each_hop_is_the_middle_of_its_frame():
    result = frames.map_hops(jax.jit(lambda x: x), NOISE[:95], 30, 10, block=4)
    np.testing.assert_array_equal(result[:, 10:20].ravel(), np.pad(NOISE[:95], (0, 5)))


def test_a_parabolas_top_is_found_from_three_points():
    heights = 5 - 2 * (np.arange(-1, 2) - 0.3) ** 2
    np.testing.assert_allclose(spectra.parabola_top(*heights, 1e-9), (0.3, 5))
