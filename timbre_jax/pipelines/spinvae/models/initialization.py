"""First weights with which the paper's transformers pass values on from the first step.

With Flax's own, a latent token starts as nearly the mean of all tokens, and hardly varies with the
preset. Here a quarter of each token's width says which token it is, and attention's keys read only
that. The rest holds the value, which attention passes on and amplifies. Which token attends to
which is still random, and every weight is learned.
"""

import jax
import jax.numpy as jnp
import numpy as np
from flax import traverse_util
from jaxtyping import Array, Float

from timbre_jax.engine.plan import Params
from timbre_jax.layers.transformer import sinusoidal_positions

Weights = dict[str, Array]

_IDENTITY_SHARE = 0.25
_BRANCH_SCALE = 0.1  # Of the other residual branches, so that they add little at first.
_EMBEDDING_GAIN = 2.8
_POOLING_GAIN = 12.0  # About the root of the number of tokens that a latent token averages.
_ENCODER_SHARPNESS, _DECODER_SHARPNESS = 0.7, 0.5


def separated_encoder(params: Params, key: Array) -> Params:
    """Changes the fresh weights of a `paper.PresetEncoder`."""
    weights, (identity_key, attention_key) = _with_quiet_branches(params), jax.random.split(key)
    count, width = weights["latent_tokens"].shape
    is_identity, length = _is_identity(width), count + len(weights["embedding_bias"])
    identities = jax.random.normal(identity_key, (length, width)) * is_identity
    # The network adds the positions again, and they would spill into the values' part.
    identities = identities / _IDENTITY_SHARE**0.5 - sinusoidal_positions(length, width)
    weights["latent_tokens"], weights["embedding_bias"] = identities[:count], identities[count:]
    weights["embedding_kernel"] *= _EMBEDDING_GAIN * ~is_identity
    weights["readout/kernel"] = jnp.eye(width)
    pooling = f"transformer/layer_{len(params['transformer']) - 1}/self"
    weights |= _attention(pooling, width, _ENCODER_SHARPNESS, _POOLING_GAIN, attention_key)
    return traverse_util.unflatten_dict(weights, sep="/")


def separated_decoder(params: Params, key: Array) -> Params:
    """Changes the fresh weights of a `paper.PresetDecoder`."""
    weights, width = _with_quiet_branches(params), params["queries"].shape[1]
    weights |= _attention("transformer/layer_0/cross", width, _DECODER_SHARPNESS, 1.0, key)
    return traverse_util.unflatten_dict(weights, sep="/")


def _is_identity(width: int) -> np.ndarray:
    return np.arange(width) < _IDENTITY_SHARE * width


def _with_quiet_branches(params: Params) -> Weights:
    return {
        name: weight * _BRANCH_SCALE if name.endswith("output/kernel") else weight
        for name, weight in traverse_util.flatten_dict(params, sep="/").items()
    }


def _attention(name: str, width: int, sharpness: float, gain: float, key: Array) -> Weights:
    """Rotations, of which the output's undoes the values'."""
    rotations: Float[Array, "3 width width"] = jax.random.orthogonal(key, width, (3,))
    is_identity = _is_identity(width)[:, None]
    return {
        f"{name}_query/kernel": sharpness * rotations[0],
        f"{name}_key/kernel": sharpness * rotations[1] * is_identity,
        f"{name}_value/kernel": gain**0.5 * rotations[2] * ~is_identity,
        f"{name}_output/kernel": gain**0.5 * rotations[2].T,
    }
