import jax
import librosa
import numpy as np
import pytest

from timbre_jax import losses
from timbre_jax.pipelines.vq_timbre.models import deep_features

LATENTS, CODEBOOK = np.random.default_rng(0).normal(size=(2, 5, 3)).astype(np.float32)


def test_the_nearest_code_is_the_nearest():
    expected = np.linalg.norm(LATENTS[:, None] - CODEBOOK, axis=-1).argmin(1)
    np.testing.assert_array_equal(losses.nearest_code(LATENTS, CODEBOOK), expected)


def test_a_distance_bias_chooses_the_code_under_either_name():
    bias = -1e3 * np.eye(5)[2]
    for name in ("distance_bias", "handicaps"):
        assert (losses.nearest_code(LATENTS, CODEBOOK, **{name: bias}) == 2).all()


def test_each_quantization_term_sends_its_gradient_to_one_side():
    def gradients(term):
        return jax.grad(lambda z, q: term(z, q).sum(), (0, 1))(LATENTS, CODEBOOK)

    gap, zeros = 2 * (LATENTS - CODEBOOK), 0 * LATENTS
    np.testing.assert_allclose(gradients(losses.codebook_loss), (zeros, -gap), atol=1e-6)
    np.testing.assert_allclose(gradients(losses.commitment_loss), (gap, zeros), atol=1e-6)
    through = gradients(lambda z, q: losses.straight_through(z, q) ** 2)
    np.testing.assert_allclose(through, (2 * CODEBOOK, zeros), atol=1e-5)


@pytest.mark.parametrize(
    ("loss", "power"),
    [(losses.multiscale_spectrogram_loss, 1), (losses.multiscale_hellinger_loss, 2)],
)
def test_the_spectrogram_losses_agree_with_librosa(loss, power):
    pair = np.random.default_rng(0).normal(size=(2, 4096)).astype(np.float32)
    expected = 0
    for size in (128, 256, 512, 1024, 2048):
        padded = np.pad(pair, ((0, 0), (3 * size // 8,) * 2))
        spectra = librosa.stft(padded, n_fft=size, hop_length=size // 4, center=False)
        a, b = abs(spectra) ** (1 / power)
        expected += (abs(a - b) ** power).mean()
    np.testing.assert_allclose(jax.jit(loss)(*pair), expected, rtol=1e-4)
    assert np.isfinite(jax.jit(jax.grad(loss))(0 * pair[0], pair[1])).all()


def test_the_deep_feature_distance_matches_the_authors(shared_data):
    weights = deep_features.load_weights(str(shared_data / "jnd" / "weights.npz"))
    expected = np.load(shared_data / "jnd" / "expected.npz")
    found = jax.jit(losses.deep_feature_distance)(weights, expected["a"], expected["b"])
    np.testing.assert_allclose(found, expected["distance"], atol=1e-4, rtol=0)


def test_the_perceptual_loss_skips_missing_scores():
    scores = np.array([0.5, np.nan], np.float32)
    value, gradient = jax.value_and_grad(losses.perceptual_loss)(np.array([2.0, 7, 9]), scores)
    assert value == 2.25 and gradient.tolist() == [3, 0, 0]
