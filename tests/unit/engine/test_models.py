"""What every neural model offers: its network, its weights and pure functions of them."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import timbre_jax
from tests.support import SOUND, STORED, USES
from timbre_jax import InputError
from timbre_jax.synths import dx7

VOICES = dx7.DX7().generate(2, 0)
PIPELINES = ["spinvae", "perceptual_vae", "descriptor_vae", "vq_timbre"]
OUTPUTS = USES | {"spinvae": lambda model: model.encode(VOICES)}
PAPERS = [pytest.param(f"{name}-paper-1", marks=pytest.mark.slow) for name in PIPELINES]


@pytest.mark.parametrize("name", [*(f"{name}-1" for name in PIPELINES), *PAPERS])
def test_encode_and_decode_work_under_jit_grad_and_vmap(name):
    model = timbre_jax.load(STORED / f"{name}.timbre")
    inputs = model.inputs(VOICES)[0] if "spinvae" in name else model.inputs(SOUND, 16_000)
    batch, params = jnp.stack([inputs, 0.9 * inputs]), model.params

    def rebuilt(params, inputs):
        return model.decode_fn(params, model.encode_fn(params, inputs)[0])

    def size(scale):
        return jnp.mean(
            rebuilt(jax.tree.map(lambda leaf: scale * leaf, params), scale * batch) ** 2
        )

    mapped = jax.jit(jax.vmap(rebuilt, (None, 0)))(params, batch)
    np.testing.assert_allclose(mapped, rebuilt(params, batch), atol=1e-3)
    size_and_slope = jax.jit(jax.value_and_grad(size))
    # The slope's integral is the change in size. A short difference would drown in rounding.
    scales = np.linspace(0.9, 1.1, 41)
    sizes, slopes = np.array([size_and_slope(scale) for scale in scales], float).T
    assert slopes.any() and sizes[-1] - sizes[0] == pytest.approx(
        np.trapezoid(slopes, scales), rel=0.05
    )
    assert isinstance(model.network, nn.Module)
    encoded = jax.jit(lambda p: model.network.apply({"params": p}, batch, method="encode"))(params)
    np.testing.assert_allclose(encoded[0], model.encode_fn(params, batch)[0], atol=1e-5)


@pytest.mark.parametrize("pipeline", [*PIPELINES, "jnd"])
def test_other_weights_reach_every_use_and_leave_the_first_model_alone(pipeline):
    model, use = timbre_jax.load(STORED / f"{pipeline}-1.timbre"), OUTPUTS[pipeline]
    before = use(model)
    halved = model.with_params(jax.tree.map(lambda leaf: np.asarray(leaf) / 2, model.params))
    assert not np.allclose(use(halved), before, rtol=0.05)
    for same in (model, halved.with_params(model.params)):
        np.testing.assert_array_equal(use(same), before)
    with pytest.raises(InputError, match="do not fit the network: .* is missing"):
        model.with_params({})


def test_decoding_tells_a_wrong_shape_from_a_wrong_value():
    spinvae = timbre_jax.load("spinvae-dx7")
    codes = np.zeros((2, spinvae.config.model.latent_size))
    with pytest.raises(InputError, match=r"shape .* not \(2, 3\)"):
        spinvae.decode(codes[:, :3])
    with pytest.raises(InputError, match="NaN"):
        spinvae.decode(codes + np.nan)


def test_the_pure_functions_agree_with_the_methods():
    spinvae = timbre_jax.load("spinvae-dx7")
    codes = spinvae.encode_fn(spinvae.params, spinvae.inputs(VOICES)).mean
    np.testing.assert_allclose(codes, spinvae.encode(VOICES), atol=1e-4)
    assert np.median(abs(spinvae.decode_fn(spinvae.params, codes) - VOICES.params[:, :144])) < 0.2
    with pytest.raises(InputError, match="use decode_fn"):
        jax.grad(spinvae.decode)(codes)
    jnd, pair = (
        timbre_jax.load(STORED / "jnd-1.timbre"),
        (SOUND[:2205], SOUND[:2205].clip(-0.1, 0.1)),
    )
    distance, slope = jax.jit(jax.value_and_grad(jnd.distance_fn, 2))(jnd.params, *pair)
    assert float(distance) == pytest.approx(jnd.distance(*pair, 22_050), rel=0.05) and slope.any()
    noise = timbre_jax.load(STORED / "vq_timbre-paper-1.timbre")
    latents = noise.encode_fn(noise.params, noise.inputs(SOUND, 16_000)).latents
    np.testing.assert_array_equal(
        noise.quantize_fn(noise.params, latents)[1], noise.codes(SOUND, 16_000)
    )
