"""Adds a loss term of your own to one of our pipelines.

    timbre-jax train --config=own_loss.py
    timbre-jax sweep --config=own_loss.py --over=loss.extra.flicker=0,1000 --workdir=runs/flicker

The term is logged under its name. The trained model opens without this file.
"""

import jax.numpy as jnp

import timbre_jax


@timbre_jax.register_loss("flicker")
def flicker(params, batch, outputs):
    """How far each decoded note's levels move from one frame to the next."""
    levels = outputs["decoded"][..., 1:]  # (batch, frames, 11); column 0 is the pitch.
    return jnp.mean(jnp.diff(levels, axis=1) ** 2, axis=(1, 2))


def get_config():
    config = timbre_jax.load_config("descriptor_vae:quick")
    config.loss.extra.flicker = 1000.0  # The term's weight.
    return config
