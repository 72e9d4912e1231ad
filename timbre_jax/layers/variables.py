"""Running a Flax module on given weights."""

import functools
from typing import Any, TypeVar

import flax.linen as nn
import jax

Network = TypeVar("Network", bound=nn.Module)


def bind(network: Network, params: dict[str, Any]) -> Network:
    """The network with these weights, so that its methods can be called like any object's."""
    return network.bind({"params": params})


@functools.partial(jax.jit, static_argnums=(0, 1))
def call_jitted(network: nn.Module, method: str, params: dict[str, Any], *inputs: Any) -> Any:
    """Equal networks share the compiled code."""
    return getattr(bind(network, params), method)(*inputs)
