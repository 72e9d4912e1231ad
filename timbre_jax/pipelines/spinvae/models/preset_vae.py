"""The VAE of Fig. 4, into which each design puts its own preset encoder and decoder."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from timbre_jax.engine.plan import Params
from timbre_jax.layers import variables
from timbre_jax.layers.vae import Posterior
from timbre_jax.layers.variables import call_encoder

from .mel_networks import AudioDecoder, AudioEncoder, Mel
from .tokenizer import Distribution, Tokenizer

Tokens = Float[Array, "batch tokens features"]
Latent = Float[Array, "batch latent"]


class PresetVAE(nn.Module):
    """A model may do without the audio decoder, and without its encoder."""

    tokenizer: Tokenizer
    preset_encoder: nn.Module
    preset_decoder: nn.Module
    audio_encoder: AudioEncoder | None = None
    audio_decoder: AudioDecoder | None = None

    def encode(self, tokens: Tokens, mel: Mel | None = None) -> Posterior:
        """With `mel`, the two encoders' outputs are added (section III-E)."""
        posterior = Posterior(*call_encoder(self.preset_encoder, tokens))
        if mel is None:
            return posterior
        return jax.tree.map(jnp.add, posterior, self.encode_audio(mel))

    def encode_presets(
        self, presets: Int[Array, "batch parameters"], mel: Mel | None = None
    ) -> Posterior:
        return self.encode(self.tokenizer.tokenize(presets), mel)

    def decode(self, latent: Latent) -> Distribution:
        return self.preset_decoder(latent)

    def likeliest(self, latent: Latent) -> Int[Array, "batch parameters"]:
        return self.tokenizer.mode(self.decode(latent))

    def expected_values(self, latent: Latent) -> Array:
        return self.tokenizer.mean(self.decode(latent))

    def encode_audio(self, mel: Mel) -> Posterior:
        assert self.audio_encoder, "this model has no audio encoder"
        return self.audio_encoder(mel)

    def decode_audio(self, latent: Latent) -> Mel:
        assert self.audio_decoder, "this model has no audio decoder"
        return self.audio_decoder(latent)

    def __call__(self, tokens: Tokens) -> Distribution:
        return self.decode(self.encode(tokens).mean)

    def run_every_part(self) -> None:
        tokens = self.tokenizer.tokenize(jnp.zeros((1, len(self.tokenizer.sizes)), int))
        self.decode(latent := self.encode(tokens).mean)
        if self.audio_decoder:
            mel = self.decode_audio(latent)
            if self.audio_encoder:
                self.encode_audio(mel)

    @nn.nowrap
    def initialize(self, key: jax.Array) -> Params:
        return variables.joined(self.init(key, method="run_every_part"))
