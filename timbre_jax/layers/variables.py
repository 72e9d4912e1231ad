"""Running a Flax module on given weights, with its batch statistics and random streams.

A layer's statistics lie beside its weights, under `batch_stats`. So whatever stores, shards or
copies the weights takes them along.
"""

import functools
import inspect
from typing import Any, TypeVar

import flax.linen as nn
import jax
from flax import traverse_util

Network = TypeVar("Network", bound=nn.Module)
Tree = dict[str, Any]

STATISTICS = "batch_stats"


def joined(variables: Any) -> Tree:
    """One tree from Flax's collections, as `init` returns them."""
    if STATISTICS not in variables:
        return variables.get("params", {})
    flat = traverse_util.flatten_dict(variables.get("params", {}))
    for (*layer, name), values in traverse_util.flatten_dict(variables[STATISTICS]).items():
        flat[(*layer, STATISTICS, name)] = values
    return traverse_util.unflatten_dict(flat)


def separated(params: Tree) -> Tree:
    """Flax's collections, as `apply` takes them."""
    flat = {
        (STATISTICS, *path[:-2], path[-1]) if STATISTICS in path else ("params", *path): values
        for path, values in traverse_util.flatten_dict(params).items()
    }
    return traverse_util.unflatten_dict(flat)


def bind(network: Network, params: Tree, training_key: jax.Array | None = None) -> Network:
    """The network with these weights, so that its methods can be called like any object's.

    With a key it is training: it has random streams, and updates its statistics.
    """
    if training_key is None:
        return network.bind(separated(params))
    # Flax derives any other stream from that of `params`.
    streams = dict(
        zip(
            ("params", "dropout"),
            jax.random.split(jax.random.fold_in(training_key, 2)),
            strict=True,
        )
    )
    return network.bind(separated(params), rngs=streams, mutable=STATISTICS)


def is_training(module: nn.Module) -> bool:
    return module.has_rng("dropout")


def statistics(network: nn.Module) -> Tree:
    """Those of a bound network, after its calls so far, at their paths among the weights."""
    return joined({STATISTICS: dict(network.variables).get(STATISTICS, {})})


def replaced(params: Tree, changes: Tree) -> Tree:
    """`params` with the leaves of `changes` in place of its own."""
    for name, new in changes.items():
        params = {**params, name: replaced(params[name], new) if isinstance(new, dict) else new}
    return params


def call_encoder(encoder: nn.Module, inputs: jax.Array) -> Any:
    """Tells a module that has an argument for it whether it is training."""
    train, taken = is_training(encoder), inspect.signature(encoder.__call__).parameters
    modes = {"train": train, "training": train, "deterministic": not train}
    return encoder(inputs, **{name: mode for name, mode in modes.items() if name in taken})


@functools.partial(jax.jit, static_argnums=(0, 1))
def call_jitted(network: nn.Module, method: str, params: Tree, *inputs: Any) -> Any:
    """Equal networks share the compiled code."""
    return getattr(bind(network, params), method)(*inputs)
