"""The VAE of section 4.2. The default size has dense layers in place of its convolutions."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float
from ml_collections import ConfigDict, FrozenConfigDict

from timbre_jax.pipelines.descriptor_vae.representation import WIDTH, Notes

Latents = Float[Array, "batch latent"]


class NoteVAE(nn.Module):
    settings: Any
    frames: int
    dtype: Any

    def setup(self) -> None:
        filters, widths, dtype = self.settings.filters, self.settings.hidden_widths, self.dtype
        self.down = [nn.Conv(filters, (3, 3), 2, dtype=dtype) for _ in range(2 * bool(filters))]
        self.encoder = [nn.Dense(width, dtype=dtype) for width in widths]
        self.posterior = nn.Dense(2 * self.settings.latent_size, dtype=dtype)
        self.decoder = [nn.Dense(width, dtype=dtype) for width in reversed(widths)]
        self.spread = nn.Dense(self.frames * WIDTH * (filters or 16) // 16, dtype=dtype)
        self.up = [
            nn.ConvTranspose(n, (3, 3), (2, 2), dtype=dtype) for n in (filters, 1) if filters
        ]

    def encode(self, notes: Notes) -> list[Latents]:
        """The posterior's mean and log-variance."""
        hidden = notes[..., None] if self.down else 2 * notes - 1
        for layer in self.down:
            hidden = nn.relu(layer(hidden))
        hidden = hidden.reshape(len(notes), -1)
        for dense in self.encoder:
            hidden = nn.gelu(dense(hidden))
        return jnp.split(self.posterior(hidden).astype(jnp.float32), 2, -1)

    def logits(self, latents: Latents) -> Notes:
        """Each value's log-odds, from which the cross-entropy is exact for both outputs."""
        hidden = latents
        for dense in self.decoder:
            hidden = nn.gelu(dense(hidden))
        hidden = self.spread(hidden)
        if self.up:
            hidden = hidden.reshape(len(latents), self.frames // 4, WIDTH // 4, -1)
        for layer in self.up:
            hidden = layer(nn.relu(hidden))
        logits = hidden.reshape(len(latents), self.frames, WIDTH).astype(jnp.float32)
        if self.settings.output == "sigmoid":
            return logits
        log_shares = jnp.minimum(nn.log_softmax(logits), -1e-6)
        return log_shares - jnp.log(-jnp.expm1(log_shares))

    def decode(self, latents: Latents) -> Notes:
        return nn.sigmoid(self.logits(latents))

    def __call__(self, notes: Notes) -> Notes:
        return self.decode(self.encode(notes)[0])

    @nn.nowrap
    def initialize(self, key: jax.Array) -> Any:
        return self.init(key, jnp.zeros((1, self.frames, WIDTH)))["params"]

    @nn.nowrap
    def run(self, method: str, params: Any, inputs: Any) -> Any:
        return self.apply({"params": params}, inputs, method=method)


def build_network(config: ConfigDict, dtype: str = "float32") -> NoteVAE:
    return NoteVAE(FrozenConfigDict(config.model), config.data.frames, jnp.dtype(dtype))
