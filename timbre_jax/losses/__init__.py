"""Losses as pure functions of arrays. None reduces over the batch unless it must."""

from timbre_jax.losses.alignment import (
    attribute_cross_entropy,
    attribute_loss,
    contrastive_loss,
    perceptual_loss,
)
from timbre_jax.losses.likelihoods import discretized_logistic_mixture_nll, gaussian_nll, kl_loss
from timbre_jax.losses.quantization import (
    codebook_loss,
    commitment_loss,
    nearest_code,
    straight_through,
)
from timbre_jax.losses.waveforms import (
    deep_feature_distance,
    multiscale_hellinger_loss,
    multiscale_spectrogram_loss,
)

__all__ = [
    "attribute_cross_entropy",
    "attribute_loss",
    "codebook_loss",
    "commitment_loss",
    "contrastive_loss",
    "deep_feature_distance",
    "discretized_logistic_mixture_nll",
    "gaussian_nll",
    "kl_loss",
    "multiscale_hellinger_loss",
    "multiscale_spectrogram_loss",
    "nearest_code",
    "perceptual_loss",
    "straight_through",
]
