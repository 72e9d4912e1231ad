"""The networks of SPINVAE-2 (section III-B and Fig. 4)."""

import math
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float
from ml_collections import ConfigDict, FrozenConfigDict

from timbre_jax.errors import InputError
from timbre_jax.layers.resizing import Downsample, PairConv, Upsample
from timbre_jax.layers.transformer import Transformer, sinusoidal_positions
from timbre_jax.pipelines.spinvae import mels
from timbre_jax.pipelines.spinvae.layout import Distribution, Layout
from timbre_jax.synths.interface import Note, Synthesizer
from timbre_jax.training import checks

Mel = Float[Array, "batch bands frames"]
Latent = Float[Array, "batch latent"]


class Posterior(NamedTuple):
    mean: Latent
    log_variance: Latent


class _Part(nn.Module):
    """`settings` is the config's `model` section."""

    settings: ConfigDict
    layout: Layout
    dtype: Any = jnp.float32
    remat: bool = False

    @nn.nowrap
    def transformer(self) -> Transformer:
        settings = self.settings
        shape = settings.layers, settings.heads, settings.hidden_width
        return Transformer(*shape, self.dtype, self.remat, name="transformer")

    @nn.nowrap
    def by_token_type(self, name: str, tokens: Array, features: int, scale: float) -> Array:
        """A linear map with weights for each type of token, and a bias for each token."""
        types = self.layout.token_types
        shape = (types.max() + 1, tokens.shape[-1], features)
        kernel = self.param(f"{name}_kernel", nn.initializers.normal(scale), shape)[types].astype(
            self.dtype
        )
        bias = self.param(f"{name}_bias", nn.initializers.zeros, (len(types), features))
        return jnp.einsum("btf,tfw->btw", tokens.astype(self.dtype), kernel) + bias.astype(
            self.dtype
        )

    @nn.nowrap
    def mel_sides(self, mel_shape: tuple[int, ...]) -> tuple[int, int]:
        """The doublings from 3 × 3 to a square that holds the spectrogram, and its side."""
        doublings = max(1, math.ceil(math.log2(max(mel_shape) - 1)) - 1)
        return doublings, 2 ** (doublings + 1) + 1

    @nn.nowrap
    def mel_channels(self, doublings_left: int) -> int:
        return min(self.settings.audio_channels * 2**doublings_left, 512)


class PresetEncoder(_Part):
    @nn.compact
    def __call__(self, features: Float[Array, "batch tokens in"]) -> Posterior:
        batch, width, size = len(features), self.settings.width, self.settings.latent_size
        tokens = self.by_token_type("embedding", features, width, 0.25)
        per_token = self.settings.token_latent_size
        extra = 0 if per_token else -(-2 * size // width)
        if extra:
            learned = self.param("latent_tokens", nn.initializers.normal(1.0), (extra, width))
            tokens = jnp.concatenate(
                [jnp.tile(learned.astype(self.dtype), (batch, 1, 1)), tokens], 1
            )
        tokens += sinusoidal_positions(tokens.shape[1], width).astype(self.dtype)
        tokens = self.transformer()(tokens)
        if extra:
            kept = nn.LayerNorm(name="norm")(tokens[:, :extra])
            outputs = nn.Dense(width, name="readout")(kept).reshape(batch, -1)[:, : 2 * size]
            outputs = outputs.reshape(batch, 2, size)
        else:
            # The dimensions that all tokens share come first, where the attributes are.
            own = self.by_token_type("readout", tokens, 2 * per_token, 0.3 / width**0.5)
            own = own.reshape(batch, -1, 2, per_token).swapaxes(1, 2).reshape(batch, 2, -1)
            hidden = nn.Dense(width, dtype=self.dtype, name="pool")(tokens.reshape(batch, -1))
            start = nn.initializers.normal(0.1 / width**0.5)
            readout = nn.Dense(2 * (size - own.shape[-1]), kernel_init=start, name="shared_readout")
            outputs = jnp.concatenate([readout(nn.relu(hidden)).reshape(batch, 2, -1), own], -1)
        outputs = outputs.astype(jnp.float32)
        # It starts narrow, so that the decoder sees the preset through the noise at once.
        return Posterior(outputs[:, 0], outputs[:, 1] - 8.0)


class PresetDecoder(_Part):
    @nn.compact
    def __call__(self, latent: Latent) -> Distribution:
        batch, width, count = len(latent), self.settings.width, len(self.layout.token_types)
        latent, per_token = latent.astype(self.dtype), self.settings.token_latent_size
        if per_token:
            shared, own = latent[:, : -count * per_token], latent[:, -count * per_token :]
            tokens = self.by_token_type(
                "embedding", own.reshape(batch, count, -1), width, per_token**-0.5
            )
            start = nn.initializers.normal(0.01)
            tokens += nn.Dense(width, dtype=self.dtype, kernel_init=start, name="shared")(shared)[
                :, None
            ]
            tokens = self.transformer()(tokens)
        else:
            memory = jnp.pad(latent, ((0, 0), (0, -latent.shape[1] % width))).reshape(
                batch, -1, width
            )
            memory += sinusoidal_positions(memory.shape[1], width).astype(self.dtype)
            queries = self.param("queries", nn.initializers.normal(1.0), (count, width))
            tokens = self.transformer()(jnp.tile(queries.astype(self.dtype), (batch, 1, 1)), memory)
            tokens = nn.LayerNorm(name="norm")(tokens)
        outputs = self.by_token_type("heads", tokens, self.layout.output_width, 0.1 / width**0.5)
        return self.layout.distribution(outputs)


class AudioDecoder(_Part):
    """From 2 × 2 maps to a mel spectrogram: nine layers for the paper's 257 bands."""

    @nn.compact
    def __call__(self, latent: Latent, mel_shape: tuple[int, int]) -> Mel:
        doublings, _ = self.mel_sides(mel_shape)
        maps = latent.astype(self.dtype).reshape(len(latent), -1, 2, 2).transpose(0, 2, 3, 1)
        image = Upsample(self.mel_channels(doublings), self.dtype)(maps)
        upsample = nn.remat(Upsample) if self.remat else Upsample
        for left in reversed(range(doublings)):
            channels = self.mel_channels(left)
            skip = image[..., :channels].repeat(2, 1).repeat(2, 2)[:, :-1, :-1]
            layer = upsample(channels, self.dtype, name=f"up_{left}")
            image = skip + layer(nn.leaky_relu(image, 0.1))
        image = nn.leaky_relu(image[:, : mel_shape[0], : mel_shape[1]], 0.1)
        start = nn.initializers.normal(0.01)
        return nn.Dense(1, dtype=self.dtype, kernel_init=start)(image)[..., 0].astype(jnp.float32)


class AudioEncoder(_Part):
    """The decoder's mirror, for pre-training and the two-modality variants."""

    @nn.compact
    def __call__(self, mel: Mel) -> Posterior:
        doublings, side = self.mel_sides(mel.shape[1:])
        image = jnp.pad(mel, ((0, 0), (0, side - mel.shape[1]), (0, side - mel.shape[2])))[
            ..., None
        ]
        for done in range(doublings):
            image = nn.leaky_relu(Downsample(self.mel_channels(done + 1), self.dtype)(image), 0.1)
        maps = PairConv(self.settings.latent_size // 2, self.dtype)(image).astype(jnp.float32)
        return Posterior(*jnp.split(maps.transpose(0, 3, 1, 2).reshape(len(mel), -1), 2, -1))


class SpinVAE(_Part):
    """All the parts. A run makes weights only for those that its settings use."""

    def setup(self) -> None:
        shared = self.settings, self.layout, self.dtype, self.remat
        self.preset_encoder = PresetEncoder(*shared)
        self.preset_decoder = PresetDecoder(*shared)
        self.audio_encoder = AudioEncoder(*shared)
        self.audio_decoder = AudioDecoder(*shared)

    def encode(self, presets: Array, mel: Mel | None = None) -> Posterior:
        """With `mel`, the two encoders' outputs are added (section III-E)."""
        posterior = self.preset_encoder(self.layout.features(presets))
        if mel is None:
            return posterior
        heard = self.audio_encoder(mel)
        return Posterior(posterior.mean + heard.mean, posterior.log_variance + heard.log_variance)

    def decode(self, latent: Latent) -> Distribution:
        return self.preset_decoder(latent)

    def encode_audio(self, mel: Mel) -> Posterior:
        return self.audio_encoder(mel)

    def decode_audio(self, latent: Latent, mel_shape: tuple[int, int]) -> Mel:
        return self.audio_decoder(latent, mel_shape)


def build_network(config: ConfigDict, synth: Synthesizer, dtype: str = "float32") -> SpinVAE:
    by_group = checks.choice(config, "model.tokens", {"group": True, "parameter": False})
    layout = Layout(synth, by_group, config.model.tuning_as_categories, config.model.fade_curve)
    taken = len(layout.token_types) * config.model.token_latent_size
    if taken >= config.model.latent_size:
        raise InputError(f"model.latent_size must be above the {taken} dimensions that tokens own")
    computes_in = jnp.dtype(dtype)
    return SpinVAE(FrozenConfigDict(config.model), layout, computes_in, config.train.remat)


def hears(config: ConfigDict) -> bool:
    """Whether any part of the network works on spectrograms."""
    return config.model.audio_decoder or _encodes_audio(config)


def _encodes_audio(config: ConfigDict) -> bool:
    is_pretrained = bool(config.pretrain.audio_steps or config.pretrain.bimodal_steps)
    return is_pretrained or config.model.audio_encoder != "none"


def initializer(network: SpinVAE, config: ConfigDict) -> Any:
    """Returns a function from a random key to the weights of the parts that the config uses."""
    mel_shape = mels.shape(config.data.mel, Note(**config.data.note))

    def touch(network: SpinVAE) -> None:
        presets = jnp.zeros((1, len(network.layout.sizes)), int)
        mel = jnp.zeros((1, *mel_shape)) if _encodes_audio(config) else None
        latent = network.encode(presets, mel).mean
        network.decode(latent)
        if hears(config):
            network.decode_audio(latent, mel_shape)

    def initialize(key: jax.Array) -> Any:
        return network.init(key, method=touch)["params"]

    return initialize
