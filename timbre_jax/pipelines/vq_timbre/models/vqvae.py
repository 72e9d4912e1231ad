"""What all designs share: the codebook (Eq. 3) and the recurrent decoder (section 3.3)."""

from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Array, Float, Int

from timbre_jax import losses
from timbre_jax.engine.plan import Params
from timbre_jax.layers import variables
from timbre_jax.layers.recurrent import GRU

from ..signal.analysis import Framing
from ..signal.synthesis import Tone

Windows = Float[Array, "batch frames window"]
Latents = Float[Array, "batch frames size"]
PerFrame = Float[Array, "batch frames"]
Controls = Float[Array, "batch frames controls"]

SLOPE = 0.2  # Of every leaky ReLU.


class Encoding(NamedTuple):
    latents: Latents
    gain: PerFrame


class Pitch(NamedTuple):
    """`tone` has the oscillator's phases, if it goes on from earlier frames."""

    f0_hz: PerFrame
    voicing: PerFrame
    tone: Tone | None = None


class Decoder(nn.Module):
    """Section 3.3: linear layers, a GRU, and linear layers."""

    outputs: int
    width: int = 768
    layers: int = 4
    dtype: DTypeLike = jnp.float32
    kernel_init: nn.initializers.Initializer = nn.linear.default_kernel_init

    @nn.compact
    def __call__(self, inputs: Array, state: Array) -> tuple[Array, Array]:
        block = self.layers, self.width, self.dtype, self.kernel_init
        hidden, state = self.recur(dense_layers(inputs, *block), state)
        output = nn.Dense(self.outputs, dtype=self.dtype)  # Stored models number this one first.
        return output(dense_layers(hidden, *block)).astype(jnp.float32), state

    def recur(self, hidden: Array, state: Array) -> tuple[Array, Array]:
        return GRU(self.width, self.dtype)(hidden, state)


def dense_layers(
    hidden: Array,
    count: int,
    width: int,
    dtype: DTypeLike,
    kernel_init: nn.initializers.Initializer = nn.linear.default_kernel_init,
) -> Array:
    for _ in range(count):
        hidden = nn.leaky_relu(nn.Dense(width, dtype=dtype, kernel_init=kernel_init)(hidden), SLOPE)
    return hidden


def unit_length(latents: Latents) -> Latents:
    return latents * jax.lax.rsqrt((latents**2).sum(-1, keepdims=True) + 1e-8)


class VQVAE(nn.Module):
    """Frames become codes, and the codes become a synthesizer's controls.

    A `codebook_size` of 0 gives the continuous baseline of section 4.5. A design that is not told
    the pitch ignores it.
    """

    encoder: nn.Module
    decoder: Decoder
    framing: Framing
    codebook_size: int = 1024
    code_size: int = 128

    @property
    def grains(self) -> Framing:
        """The synthesizer's frames."""
        return self.framing

    def setup(self) -> None:
        if self.codebook_size:
            start = nn.initializers.normal(1 / np.sqrt(self.code_size * self.codebook_size))
            self.codebook = self.param("codebook", start, (self.codebook_size, self.code_size))

    @nn.nowrap
    def inputs(self, windows: Windows) -> Array:
        """What the encoder is given."""
        return windows

    def encode(self, inputs: Array) -> Encoding:
        """Unless a design predicts the gain, it is 1."""
        return Encoding(variables.call_encoder(self.encoder, inputs), jnp.ones(inputs.shape[:2]))

    def quantize(
        self, latents: Latents, distance_bias: ArrayLike = 0
    ) -> tuple[Latents, Int[Array, "batch frames"]]:
        """Eq. 3: the nearest codes, and their indices. The baseline gives its latents back."""
        if not self.codebook_size:
            return latents, jnp.zeros(latents.shape[:-1], int)
        indices = losses.nearest_code(latents, self.codebook, distance_bias)
        return self.codebook[indices], indices

    def decode(
        self, codes: Latents, f0_hz: ArrayLike = 220.0, voicing: ArrayLike = 1.0
    ) -> Controls:
        pitch = Pitch(jnp.full(codes.shape[:-1], f0_hz), jnp.full(codes.shape[:-1], voicing))
        return self.decode_from(self.initial_state(len(codes)), codes, pitch)[0]

    def decode_from(self, state: Array, codes: Latents, pitch: Pitch) -> tuple[Controls, Array]:
        """Also returns the GRU's last state."""
        raise NotImplementedError

    @nn.nowrap
    def synthesize(self, controls: Controls, gain: PerFrame, noise: Array, pitch: Pitch) -> Array:
        raise NotImplementedError

    def __call__(
        self, inputs: Array, f0_hz: ArrayLike = 220.0, voicing: ArrayLike = 1.0
    ) -> Controls:
        latents = self.encode(inputs).latents
        codes = losses.straight_through(latents, self.quantize(latents)[0])
        return self.decode(codes, f0_hz, voicing)

    @nn.nowrap
    def weights_from(self, audio: np.ndarray) -> Params:
        """The first weights that a design takes from its training sound."""
        return {}

    @nn.nowrap
    def initial_state(self, batch: int) -> Array:
        return jnp.zeros((batch, self.decoder.width))

    @nn.nowrap
    def initialize(self, key: jax.Array) -> Params:
        return variables.joined(self.init(key, self.inputs(jnp.zeros((1, 1, self.framing.window)))))
