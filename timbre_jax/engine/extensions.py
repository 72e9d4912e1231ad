"""What a config may change in any pipeline's network and loss."""

import dataclasses
import math
from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
from ml_collections import ConfigDict

from timbre_jax import plugins
from timbre_jax.engine.plan import Batch, Loss, Losses, Outputs, Params, Plan
from timbre_jax.errors import InputError

Term = Callable[[Params, Batch, Outputs], jax.Array]


def rematerialized(loss: Loss, remat: bool) -> Loss:
    """With `remat`, the backward pass keeps the matrix products and recomputes the rest."""
    policy = jax.checkpoint_policies.dots_saveable
    return jax.checkpoint(loss, policy=policy) if remat else loss


def own_encoder(config: ConfigDict, latent_size: int) -> nn.Module | None:
    """The user's encoder that `model.encoder` names, if it names one."""
    name, options = config.model.encoder, config.model.encoder_options.to_dict()
    if not name:
        return None
    try:
        return plugins.ENCODERS.get(name)(latent_size=latent_size, **options)
    except TypeError as error:
        raise InputError(
            f"the encoder {name} must take latent_size and model.encoder_options: {error}"
        ) from error


def extra_losses(config: ConfigDict) -> dict[str, tuple[Term, float]]:
    """The user's terms in `loss.extra`, each with its weight."""
    weights = config.get("loss", {}).get("extra", {})
    for name, weight in weights.items():
        if not isinstance(weight, int | float) or not math.isfinite(weight):
            raise InputError(f"loss.extra.{name} must be the term's weight, not {weight!r}")
    return {name: (plugins.LOSSES.get(name), weight) for name, weight in weights.items()}


def with_extra_losses(plan: Plan, terms: dict[str, tuple[Term, float]]) -> Plan:
    """Adds the terms to the last stage. Each is logged under its name, without its weight."""
    *earlier, last = plan.stages

    def loss(params: Params, batch: Batch, key: jax.Array, step: jax.Array) -> Losses:
        total, metrics, *rest = last.loss(params, batch, key, step)
        outputs = rest[0] if rest else {}
        weighted = dict(outputs.get("terms", {"loss": total}))
        for name, (term, weight) in terms.items():
            if name in ("loss", "step", "stage", "gradient_norm", *metrics):
                raise InputError(f"loss.extra.{name}: the log has a {name} already; rename it")
            value = jnp.mean(term(params, batch, outputs))
            weighted[name] = weight * value
            total, metrics = total + weighted[name], metrics | {name: value}
        return total, metrics, outputs | {"terms": weighted}

    stages = [*earlier, dataclasses.replace(last, loss=loss)]
    return dataclasses.replace(plan, stages=stages) if terms else plan
