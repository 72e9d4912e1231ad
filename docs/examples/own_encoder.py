"""Swaps a pipeline's encoder for a Flax module of your own.

    timbre-jax train --config=own_encoder.py
    timbre-jax sample --model=runs/own_encoder --code=own_encoder.py --out=note.wav

A stored model holds the encoder's name and weights but no code, hence `--code`.
"""

import flax.linen as nn

import timbre_jax


@timbre_jax.register_encoder("temporal_convolutions")
class TemporalConvolutions(nn.Module):
    """From notes of shape (batch, frames, 12) to a mean and a log-variance."""

    latent_size: int  # The pipeline sets this field, and `model.encoder_options` the others.
    channels: int = 32

    @nn.compact
    def __call__(self, notes):
        hidden = 2 * notes - 1
        for _ in range(2):
            hidden = nn.gelu(nn.Conv(self.channels, kernel_size=5, strides=2)(hidden))
        hidden = hidden.reshape(len(notes), -1)
        return nn.Dense(self.latent_size)(hidden), nn.Dense(self.latent_size)(hidden)


def get_config():
    config = timbre_jax.load_config("descriptor_vae:quick")
    config.model.encoder = "temporal_convolutions"
    config.model.encoder_options.channels = 48
    return config
