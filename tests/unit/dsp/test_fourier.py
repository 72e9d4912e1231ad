import jax
import numpy as np
import pytest

from timbre_jax.dsp import fourier
from timbre_jax.engine.devices import mesh


@pytest.mark.parametrize("size", [15, 128, 2048])
def test_the_products_are_numpys_transforms(size):
    real, imaginary = np.random.default_rng(0).normal(size=(2, 2, 3, size)).astype(np.float32)
    found = jax.jit(fourier.rfft_by_product)(real)
    np.testing.assert_allclose(found, np.fft.rfft(real), atol=1e-5 * size**0.5)
    for bins in (size // 2 + 1, 5):
        spectra = (real + 1j * imaginary)[..., :bins]
        found = jax.jit(fourier.irfft_by_product, static_argnums=1)(spectra, size)
        np.testing.assert_allclose(found, np.fft.irfft(spectra, size), atol=1e-5 / size**0.5)


@pytest.mark.parametrize(("platform", "has_fft"), [("cpu", True), ("cuda", True), ("tpu", False)])
def test_only_a_tpu_gets_the_product(platform, has_fft):
    with jax.sharding.use_abstract_mesh(mesh.one_device().abstract_mesh):
        traced = jax.jit(lambda x: fourier.irfft(fourier.rfft(x), 8)).trace(np.ones((2, 8), "f4"))
    assert ("stablehlo.fft" in traced.lower(lowering_platforms=(platform,)).as_text()) == has_fft
