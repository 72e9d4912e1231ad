import flax.linen as nn
import jax
import numpy as np
import pytest

from timbre_jax.layers import doubling, resizing, transformer

RNG = np.random.default_rng(0)
LAYOUT = ("NHWC", "HWIO", "NHWC")


def test_attention_matches_flax():
    queries, keys, values = RNG.normal(size=(3, 2, 5, 4, 8)).astype(np.float32)
    expected = nn.dot_product_attention(queries[:, :3], keys, values)
    np.testing.assert_allclose(
        transformer.attend(queries[:, :3], keys, values), expected, atol=1e-5
    )


def test_the_transformers_short_cuts_change_no_output(monkeypatch):
    network = transformer.Transformer(2, 2, 8)
    tokens, memory = RNG.normal(size=(1, 32, 8)), RNG.normal(size=(3, 2, 8))
    shapes = jax.eval_shape(network.init, jax.random.key(0), tokens, memory)
    weights = jax.tree.map(lambda leaf: RNG.normal(0, 0.5, leaf.shape).astype("f4"), shapes)
    fast = jax.jit(lambda: network.apply(weights, tokens, memory, outputs=3))()
    monkeypatch.setattr(transformer, "_FEW", np.inf)
    plain = jax.jit(lambda: network.apply(weights, tokens.repeat(3, 0), memory))()
    np.testing.assert_allclose(fast, plain[:, :3], atol=1e-4)


@pytest.mark.parametrize("side", [9, 67])
def test_downsample_is_a_strided_convolution(side):
    image = RNG.normal(size=(2, side, side, 3)).astype(np.float32)
    result, variables = resizing.Downsample(5).init_with_output(jax.random.key(0), image)
    kernel = variables["params"]["PairConv_0"]["Dense_0"]["kernel"]
    kernel = kernel.reshape(2, 2, 2, 2, 3, 5).swapaxes(1, 2).reshape(4, 4, 3, 5)
    expected = jax.lax.conv_general_dilated(
        image, kernel, (2, 2), [(1, 2)] * 2, dimension_numbers=LAYOUT
    )
    np.testing.assert_allclose(result, expected, atol=1e-5)


@pytest.mark.parametrize("side", [5, 33])
def test_upsample_is_a_transposed_convolution(side):
    image = RNG.normal(size=(2, side, side, 3)).astype(np.float32)
    result, variables = resizing.Upsample(4).init_with_output(jax.random.key(0), image)
    kernel = variables["params"]["PairConv_0"]["Dense_0"]["kernel"].reshape(2, 2, 3, 2, 2, 4)
    kernel = kernel[:, :, :, ::-1, ::-1].transpose(0, 3, 1, 4, 2, 5).reshape(4, 4, 3, 4)
    expected = jax.lax.conv_transpose(image, kernel, (2, 2), [(1, 2)] * 2, dimension_numbers=LAYOUT)
    np.testing.assert_allclose(result, expected, atol=1e-5)


def test_both_forms_of_doubling_match_flaxs_transposed_convolution():
    image, key = RNG.normal(size=(2, 5, 3, 4)).astype(np.float32), jax.random.key(0)
    expected, variables = nn.ConvTranspose(6, (3, 3), (2, 2)).init_with_output(key, image)
    result, _ = doubling.DoublingConv(6).init_with_output(key, image)
    for ours in (result, doubling.by_pixels(image, variables["params"]["kernel"])):
        np.testing.assert_allclose(ours, expected, atol=1e-5)


@pytest.mark.parametrize("side", [5, 35])
def test_the_forms_for_cpus_and_for_accelerators_agree(side):
    def draw(*shape):
        return RNG.normal(size=shape).astype(np.float32)

    image = draw(2, side, side, 3)
    up = image, draw(2, side, side, 2), draw(2, 2, 3, 8), draw(8)
    for forms, inputs in (
        ((resizing.upsample_cells, resizing.upsample_pixels), up),
        ((resizing.downsample_cells, resizing.downsample_pixels), (image, draw(2, 2, 12, 5))),
    ):
        np.testing.assert_allclose(*(jax.jit(form)(*inputs) for form in forms), atol=1e-4)
