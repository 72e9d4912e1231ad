"""The processes of one run: how they find each other, wait for each other, and agree."""

import contextlib
import ipaddress
import os
import re
import socket

import jax
import numpy as np
import orbax.checkpoint as ocp
from jax.experimental import multihost_utils
from ml_collections import ConfigDict

from timbre_jax.errors import InputError

_GREETING_MILLISECONDS = 300_000


def join(hosts: ConfigDict) -> None:
    """Starts `jax.distributed` if the config asks. Detection queries cloud metadata servers."""
    if jax.distributed.is_initialized():
        return
    if not hosts.coordinator and not hosts.detect:
        if hosts.count != 1:
            raise InputError("hosts.count needs hosts.coordinator, as HOST:PORT")
        return
    # That service takes SIGTERM for itself, and only notes it. Our loop does its job.
    jax.config.update("jax_enable_preemption_service", False)
    if hosts.coordinator:
        _join_by_address(hosts.coordinator, hosts.count, hosts.index)
        return
    try:
        jax.distributed.initialize()
    except ValueError as error:
        raise InputError(
            f"hosts.detect found no cluster ({error}); use srun, or set hosts.coordinator"
        ) from error


def _join_by_address(coordinator: str, count: int, index: int) -> None:
    if not re.fullmatch(r".+:\d+", coordinator):
        raise InputError(f"hosts.coordinator must be HOST:PORT, not {coordinator!r}")
    if not 0 <= index < count:
        raise InputError(f"hosts.index must be under hosts.count={count}, not {index}")
    jax.distributed.initialize(
        coordinator,
        count,
        index,
        cluster_detection_method="deactivate",
        coordinator_bind_address=_bind_address(coordinator),
    )
    if jax.config.values["jax_cuda_visible_devices"] == "all":
        _take_own_gpu(count, index)


def _bind_address(coordinator: str) -> str | None:
    """None, for every interface, if it is a name: a machine often resolves its own to loopback."""
    host = coordinator.rpartition(":")[0].strip("[]")
    with contextlib.suppress(ValueError):
        if host == "localhost" or ipaddress.ip_address(host):
            return os.environ.get("JAX_COORDINATOR_BIND_ADDRESS", coordinator)
    return None


def _take_own_gpu(count: int, index: int) -> None:
    """Processes that see the same GPUs get one each. A process that is alone keeps them all."""
    store = ocp.multihost.get_jax_distributed_client()  # The devices must not start yet.
    own = f"{socket.gethostname()} {os.environ.get('CUDA_VISIBLE_DEVICES')}"
    store.key_value_set(f"timbre-jax/gpus/{index}", own)
    sharing = [
        other
        for other in range(count)
        if store.blocking_key_value_get(f"timbre-jax/gpus/{other}", _GREETING_MILLISECONDS) == own
    ]
    if len(sharing) > 1:
        for vendor in ("cuda", "rocm"):
            jax.config.update(f"jax_{vendor}_visible_devices", str(sharing.index(index)))


def leave() -> None:
    """Lets the other hosts exit while the lead goes on alone, with its own devices."""
    if jax.distributed.is_initialized():
        jax.distributed.shutdown()


def is_lead() -> bool:
    """Whether this is the one process that writes logs and reports. Asking starts the devices."""
    return jax.process_index() == 0


def wait(name: str) -> None:
    if jax.process_count() > 1:
        multihost_utils.sync_global_devices(name)


def gather(value: int) -> list[int]:
    """Every host's value. All must call this together."""
    if jax.process_count() == 1:
        return [value]
    return multihost_utils.process_allgather(np.int32(value)).tolist()
