"""Losses as pure functions of arrays. None reduces over the batch unless it must."""

from timbre_jax.losses.alignment import attribute_cross_entropy, attribute_loss, contrastive_loss
from timbre_jax.losses.likelihoods import discretized_logistic_mixture_nll, gaussian_nll, kl_loss

__all__ = [
    "attribute_cross_entropy",
    "attribute_loss",
    "contrastive_loss",
    "discretized_logistic_mixture_nll",
    "gaussian_nll",
    "kl_loss",
]
