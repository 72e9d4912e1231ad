"""Where arrays live: hosts, the device mesh, and the sharding of batches and weights."""

from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec
from ml_collections import ConfigDict

from timbre_jax.errors import InputError

_AXES = ("data", "params")
_SMALLEST_SHARDED = 4096  # Smaller arrays cost more to gather than to copy.


def join_hosts(hosts: ConfigDict) -> None:
    """Starts `jax.distributed` if the config asks. Detection queries cloud metadata servers."""
    if jax.distributed.is_initialized():
        return
    if hosts.coordinator:
        jax.distributed.initialize(
            hosts.coordinator,
            hosts.count,
            hosts.index,
            cluster_detection_method="deactivate",
            coordinator_bind_address=hosts.coordinator,
        )
    elif hosts.detect:
        jax.distributed.initialize()
    elif hosts.count != 1:
        raise InputError("hosts.count needs hosts.coordinator, as HOST:PORT")


def leave_hosts() -> None:
    """Lets the other hosts exit while the lead goes on alone, with its own devices."""
    if jax.distributed.is_initialized():
        jax.distributed.shutdown()


def is_lead() -> bool:
    """Whether this is the one process that writes logs and reports."""
    return jax.process_index() == 0


def wait_for_hosts(name: str) -> None:
    if jax.process_count() > 1:
        multihost_utils.sync_global_devices(name)


def on_any_host(flag: bool) -> bool:
    if jax.process_count() == 1:
        return flag
    return bool(multihost_utils.process_allgather(np.array(flag)).any())


def make_mesh(settings: ConfigDict) -> Mesh:
    """A mesh of `data` × `params` devices. A `data` of -1 takes all that are left."""
    available = jax.device_count()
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
        (data, settings.params), _AXES, (AxisType.Auto,) * 2, devices=jax.devices()[:used]
    )


def one_device() -> Mesh:
    """For what one host does alone."""
    return jax.make_mesh((1, 1), _AXES, (AxisType.Auto,) * 2, devices=jax.local_devices()[:1])


def batch_sharding(mesh: Mesh) -> NamedSharding:
    """Every device gets its own examples, whichever axis it is on."""
    return NamedSharding(mesh, PartitionSpec(_AXES))


def replicated(mesh: Mesh) -> NamedSharding:
    return NamedSharding(mesh, PartitionSpec())


def weight_shardings(shapes: Any, mesh: Mesh) -> Any:
    """Splits each large array over the `params` axis, along its longest side that divides."""
    parts = mesh.shape["params"]

    def sharding(leaf: jax.ShapeDtypeStruct) -> NamedSharding:
        sides = [side * (side % parts == 0) for side in leaf.shape]
        if parts == 1 or leaf.size < _SMALLEST_SHARDED or not any(sides):
            return replicated(mesh)
        return NamedSharding(mesh, PartitionSpec(*[None] * sides.index(max(sides)), "params"))

    return jax.tree.map(sharding, shapes)
