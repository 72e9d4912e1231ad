"""What every loaded model with a network offers to researchers."""

import copy
import functools
from collections.abc import Callable, Hashable
from typing import Any, Generic, Self

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from ml_collections import ConfigDict

from timbre_jax.engine.plan import Params, SavedModel
from timbre_jax.errors import InputError
from timbre_jax.layers.variables import Network, bind, separated


class NeuralModel(Generic[Network]):
    """A Flax module with trained weights.

    Args:
        saved: The stored model.
        network: Its module.
        params: The network's weights, if they are only a part of the saved ones.

    Attributes:
        network: The module. `network.apply(variables, ...)` runs it.
        params: Its weights, as nested dictionaries.
        config: The config that it was trained with.
        card: An exported model's description, in Markdown.
    """

    def __init__(self, saved: SavedModel, network: Network, params: Params = None):
        self.config: ConfigDict = saved.config
        self.card = saved.card
        self.network = network
        self.params = jax.device_put(saved.params if params is None else params)

    @classmethod
    def restore(cls, saved: SavedModel, network: Any, *arguments: Any) -> Self:
        """Builds the model, once its weights are known to fit `network.initialize(key)`."""
        require_fit(saved, type(network).initialize, network)
        return cls(saved, network, *arguments)

    @property
    def variables(self) -> dict[str, Any]:
        """What `network.apply` takes: the weights, and any batch statistics."""
        return separated(self.params)

    def with_params(self, params: Params) -> Self:
        """Swaps the weights. This model is left as it is.

        Args:
            params: Weights of the same shapes as `self.params`.

        Returns:
            A model whose every method uses them.
        """
        if mismatch := _first_mismatch(self.params, params):
            raise InputError(f"the weights do not fit the network: {mismatch}")
        model = copy.copy(self)
        model.params = jax.tree.map(jnp.asarray, params)
        return model

    def _apply(self, method: str, params: Params, rank: int, *inputs: ArrayLike) -> Any:
        """Runs a method on any batch shape. One example of the first input has `rank` axes."""
        arrays = [jnp.asarray(values) for values in inputs]
        if arrays[0].ndim < rank:
            raise InputError(f"the input needs {rank} axes or more, not shape {arrays[0].shape}")
        return _apply(self.network, method, rank, params, *arrays)


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _apply(network: nn.Module, method: str, rank: int, params: Params, *inputs: Any) -> Any:
    batch = inputs[0].shape[: inputs[0].ndim - rank]
    rows = [values.reshape(-1, *values.shape[len(batch) :]) for values in inputs]
    outputs = getattr(bind(network, params), method)(*rows)
    return jax.tree.map(lambda values: values.reshape(batch + values.shape[1:]), outputs)


@functools.lru_cache(16)
def _shapes(initialize: Callable[..., Params], *arguments: Hashable) -> Params:
    return jax.eval_shape(functools.partial(initialize, *arguments), jax.random.key(0))


def require_fit(saved: SavedModel, initialize: Callable[..., Params], *arguments: Hashable) -> None:
    """Raises unless the stored weights have the shapes that `initialize(*arguments, key)` makes."""
    if mismatch := _first_mismatch(_shapes(initialize, *arguments), saved.params):
        cause = "its encoder's code has changed" if saved.config.model.get("encoder") else ""
        raise InputError(
            f"{cause or 'the model is damaged'}: its weights do not fit its settings ({mismatch})"
        )


def _first_mismatch(wanted: Params, given: Params) -> str:
    def shapes(tree: Params) -> dict[str, Any]:
        return {
            jax.tree_util.keystr(path, simple=True, separator="/"): jnp.shape(leaf)
            for path, leaf in jax.tree.leaves_with_path(tree)
        }

    needed, found = shapes(wanted), shapes(given)
    for path in needed | found:
        if needed.get(path) != found.get(path):
            return f"{path} is {found.get(path, 'missing')}, not {needed.get(path, 'absent')}"
    return ""
