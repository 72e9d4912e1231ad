"""Where arrays live: the device mesh, and the sharding of batches and weights."""

from collections.abc import Sequence

import jax
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree
from ml_collections import ConfigDict

from timbre_jax.errors import InputError

_AXES = ("data", "params")
_SMALLEST_SHARDED = 4096  # Smaller arrays cost more to gather than to copy.


def make_mesh(settings: ConfigDict, devices: Sequence[jax.Device] = ()) -> Mesh:
    """A mesh of `data` × `params` devices. A `data` of -1 takes all that are left."""
    devices = devices or jax.devices()
    available = len(devices)
    data = available // max(settings.params, 1) if settings.data == -1 else settings.data
    used = data * settings.params
    if min(data, settings.params) < 1 or used > available:
        raise InputError(
            f"mesh.data={settings.data} by mesh.params={settings.params} "
            f"does not fit the {available} devices here"
        )
    if jax.process_count() > 1 and used != available:
        raise InputError(f"with several hosts the mesh must use all {available} devices")
    return jax.make_mesh(
        (data, settings.params), _AXES, (AxisType.Auto,) * 2, devices=devices[:used]
    )


def least_devices(settings: ConfigDict) -> int:
    return max(settings.data, 1) * max(settings.params, 1)


def one_device() -> Mesh:
    """For what one host does alone."""
    return jax.make_mesh((1, 1), _AXES, (AxisType.Auto,) * 2, devices=jax.local_devices()[:1])


def batch_sharding(mesh: Mesh) -> NamedSharding:
    """Every device gets its own examples, whichever axis it is on."""
    return NamedSharding(mesh, PartitionSpec(_AXES))


def padded_size(batch_size: int, mesh: Mesh) -> int:
    """The rows that a batch travels in, since every device must be handed as many."""
    return batch_size + -batch_size % mesh.size


def replicated(mesh: Mesh) -> NamedSharding:
    return NamedSharding(mesh, PartitionSpec())


def weight_shardings(shapes: PyTree[jax.ShapeDtypeStruct], mesh: Mesh) -> PyTree[NamedSharding]:
    """Splits each large array over the `params` axis, along its longest side that divides."""
    parts = mesh.shape["params"]

    def sharding(leaf: jax.ShapeDtypeStruct) -> NamedSharding:
        sides = [side * (side % parts == 0) for side in leaf.shape]
        if parts == 1 or leaf.size < _SMALLEST_SHARDED or not any(sides):
            return replicated(mesh)
        return NamedSharding(mesh, PartitionSpec(*[None] * sides.index(max(sides)), "params"))

    return jax.tree.map(sharding, shapes)
