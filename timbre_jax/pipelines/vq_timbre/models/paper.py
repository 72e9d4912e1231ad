"""The network of Bitton et al. (section 3) and its objective (Eq. 10)."""

import dataclasses
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from timbre_jax import losses
from timbre_jax.dsp import spectra, stft
from timbre_jax.dsp.convolution import strided_convolution
from timbre_jax.engine.plan import Batch, Losses, Metrics, Outputs, Params
from timbre_jax.layers.recurrent import GRU
from timbre_jax.pipelines.vq_timbre.signal import synthesis
from timbre_jax.pipelines.vq_timbre.signal.analysis import Framing

Windows = Float[Array, "batch frames window"]
Latents = Float[Array, "batch frames size"]
PerFrame = Float[Array, "batch frames"]
Controls = Float[Array, "batch frames controls"]

SLOPE = 0.2  # Of every leaky ReLU.
_TAPS = 13


class Encoding(NamedTuple):
    latents: Latents
    gain: PerFrame


class Encoder(nn.Module):
    """Section 3.2: strided convolutions over each window, to a latent vector and a gain."""

    latent_size: int = 128
    channels: tuple[int, ...] = (32, 64, 64, 128, 128, 256, 256)
    predicts_gain: bool = True  # The baseline of section 4.5 does not.
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, windows: Windows) -> Encoding:
        hidden = (windows * spectra.hann(windows.shape[-1])).reshape(-1, windows.shape[-1], 1)
        hidden = hidden.astype(self.dtype)
        for index, channels in enumerate(self.channels):
            shape = (_TAPS, hidden.shape[-1], channels)
            kernel = self.param(f"conv_{index}_kernel", nn.initializers.he_normal(), shape)
            bias = self.param(f"conv_{index}_bias", nn.initializers.zeros, (channels,))
            hidden = strided_convolution(hidden, kernel.astype(self.dtype), 2)
            hidden = nn.leaky_relu(hidden + bias.astype(self.dtype), SLOPE)
        hidden = hidden.reshape(*windows.shape[:2], -1)
        latents = nn.Dense(self.latent_size, dtype=self.dtype)(hidden).astype(jnp.float32)
        if not self.predicts_gain:
            return Encoding(latents, jnp.ones(windows.shape[:2]))
        hidden = nn.leaky_relu(nn.Dense(self.latent_size, dtype=self.dtype)(hidden), SLOPE)
        gain = nn.Dense(1, dtype=self.dtype)(hidden)[..., 0].astype(jnp.float32)
        return Encoding(latents, nn.softplus(gain))


class Decoder(nn.Module):
    """Section 3.3: linear layers, a GRU, and linear layers."""

    outputs: int
    width: int = 768
    layers: int = 4
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, inputs: Array, state: Array) -> tuple[Array, Array]:
        hidden, state = self.recur(dense_layers(inputs, self.layers, self.width, self.dtype), state)
        output = nn.Dense(self.outputs, dtype=self.dtype)  # Stored models number this one first.
        hidden = dense_layers(hidden, self.layers, self.width, self.dtype)
        return output(hidden).astype(jnp.float32), state

    def recur(self, hidden: Array, state: Array) -> tuple[Array, Array]:
        return GRU(self.width, self.dtype)(hidden, state)


def dense_layers(hidden: Array, count: int, width: int, dtype: Any) -> Array:
    for _ in range(count):
        hidden = nn.leaky_relu(nn.Dense(width, dtype=dtype)(hidden), SLOPE)
    return hidden


class VQTimbre(nn.Module):
    """Windows of the waveform become codes, and the codes become filters on noise.

    A `codebook_size` of 0 gives the continuous baseline of section 4.5. `pitch` is for decoders
    that are told f0 and voicing; this one is not.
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
        return Encoding(*self.encoder(inputs))

    def quantize(
        self, latents: Latents, distance_bias: Any = 0
    ) -> tuple[Latents, Int[Array, "batch frames"]]:
        """Eq. 3: the nearest codes, and their numbers. The baseline gives its latents back."""
        if not self.codebook_size:
            return latents, jnp.zeros(latents.shape[:-1], int)
        numbers = losses.nearest_code(latents, self.codebook, distance_bias)
        return self.codebook[numbers], numbers

    def decode(self, codes: Latents, *pitch: PerFrame) -> Controls:
        return self.decode_from(self.initial_state(len(codes)), codes, *pitch)[0]

    def decode_from(self, state: Array, codes: Latents, *pitch: PerFrame) -> tuple[Controls, Array]:
        """A coefficient for each bin's real and imaginary part, and the GRU's last state."""
        outputs, state = self.decoder(codes, state)
        return jnp.log1p(nn.sigmoid(outputs)), state

    @nn.nowrap
    def synthesize(self, controls: Controls, gain: PerFrame, noise: Array, *pitch: Any) -> Array:
        """Eq. 9."""
        filtered = synthesis.filter_noise(controls, noise, self.framing)
        return synthesis.overlap_add(gain[..., None] * filtered, self.framing)

    def __call__(self, inputs: Array, *pitch: PerFrame) -> Controls:
        latents = self.encode(inputs).latents
        return self.decode(losses.straight_through(latents, self.quantize(latents)[0]), *pitch)

    @nn.nowrap
    def initial_state(self, batch: int) -> Array:
        return jnp.zeros((batch, self.decoder.width))

    @nn.nowrap
    def initialize(self, key: jax.Array) -> Params:
        inputs, ones = self.inputs(jnp.zeros((1, 1, self.framing.window))), jnp.ones((1, 1))
        return self.init(key, inputs, 220 * ones, ones)["params"]


@dataclasses.dataclass(frozen=True)
class Objective:
    """Eq. 10. The network's weights are `params["network"]`, beside the codes' statistics.

    Attributes:
        distance: The weights of the deep feature distance (Eq. 8).
    """

    network: VQTimbre
    spectrogram_weight: float
    deep_feature_weight: float
    latent_weight: float
    commitment_weight: float
    distance: Any

    def loss(self, params: Params, batch: Batch, key: jax.Array, step: Array) -> Losses:
        batch = self.augmented(batch, key)
        terms, outputs = self.terms(params, batch, self.training_inputs(batch, key), key)
        metrics = {name: term.mean() for name, term in terms.items()}
        if size := self.network.codebook_size:
            shares = jnp.bincount(outputs["numbers"].ravel(), length=size) / outputs["numbers"].size
            metrics["perplexity"] = jnp.exp(jax.scipy.special.entr(shares).sum())
        return metrics.pop("loss"), metrics, outputs

    def score(self, params: Params, batch: Batch) -> Metrics:
        return self.terms(params, batch, self.inputs(batch), jax.random.key(0))[0]

    def terms(
        self, params: Params, batch: Batch, inputs: Array, key: jax.Array
    ) -> tuple[Metrics, Outputs]:
        """Each example's terms, and their weighted sum as `loss`."""
        latents, gain = self.apply(params, "encode", inputs)
        codes, numbers = self.apply(params, "quantize", latents)
        passed = losses.straight_through(latents, codes)
        controls = self.apply(params, "decode", passed, *self.pitch(batch))
        audio = self._play(controls, gain * batch.get("rms", 1), batch, key)
        terms = {}
        if self.network.codebook_size:  # Eq. 4 and 5
            commitment = self.commitment_weight * losses.commitment_loss(latents, codes)
            terms["latent"] = self.per_example(losses.codebook_loss(latents, codes) + commitment)
        if self.spectrogram_weight:
            terms["spectrogram"] = losses.multiscale_spectrogram_loss(batch["audio"], audio)
        if self.deep_feature_weight:
            terms["deep_feature"] = losses.deep_feature_distance(
                self.distance, batch["audio"], audio
            )
        total = jnp.asarray(sum(getattr(self, f"{name}_weight") * t for name, t in terms.items()))
        outputs = {"latent": latents, "codes": passed, "numbers": numbers, "decoded": controls}
        return {"loss": total, **terms}, outputs | {"audio": audio}

    def inputs(self, batch: Batch) -> Array:
        framing = self.network.framing
        return stft.centred_frames(batch["audio"], framing.window, framing.hop)

    def augmented(self, batch: Batch, key: jax.Array) -> Batch:
        return batch

    def training_inputs(self, batch: Batch, key: jax.Array) -> Array:
        return self.inputs(batch)

    def pitch(self, batch: Batch) -> tuple[PerFrame, ...]:
        return ()

    def per_example(self, squared_distances: PerFrame) -> Array:
        """A mean over frames and latent dimensions."""
        return squared_distances.mean(1) / self.network.code_size

    def apply(self, params: Params, method: str, *inputs: Any) -> Any:
        return self.network.apply({"params": params["network"]}, *inputs, method=method)

    def _play(self, controls: Controls, gain: PerFrame, batch: Batch, key: jax.Array) -> Array:
        framing, samples = self.network.grains, batch["audio"].shape[-1]
        shape = len(gain), samples + framing.window - framing.hop
        noise = jax.random.uniform(key, shape, minval=-1)
        played = self.network.synthesize(controls, gain, noise, *self.pitch(batch))
        return played[:, stft.margin(framing.window, framing.hop) :][:, :samples]
