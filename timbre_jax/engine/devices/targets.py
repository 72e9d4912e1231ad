"""Hardware that a step can be compiled for without being there."""

import contextlib
import importlib.util
import os
import re
from typing import NamedTuple

import jax
from jax.experimental import topologies

from timbre_jax.errors import InputError, first_line


class Target(NamedTuple):
    """A step is lowered for `platform`, and compiled for `devices`, which may stand in for it."""

    platform: str
    devices: list[jax.Device]

    @property
    def is_stand_in(self) -> bool:
        return self.platform != "cpu" and self.devices[0].platform == "cpu"


def find(name: str, least_devices: int) -> Target:
    """The target called `cpu`, `cuda` or `tpu-TOPOLOGY`."""
    if name == "cpu":
        return Target(name, jax.devices("cpu"))
    if name == "cuda":
        if least_devices > 1:
            jax.config.update("jax_num_cpu_devices", least_devices)
        with contextlib.suppress(RuntimeError):  # CUDA's compiler needs a GPU.
            return Target(name, jax.devices("cuda"))
        return Target(name, jax.devices("cpu"))
    if not re.fullmatch(r"tpu-\w+:\d+(x\d+)+", name):
        raise InputError(f"--target must be cpu, cuda or a TPU such as tpu-v5e:2x2, not {name!r}")
    return Target("tpu", _absent_tpus(name.removeprefix("tpu-")))


def keep_libtpu_offline() -> None:
    """libtpu asks a cloud's metadata server what machine it is on, unless it is told not to."""
    os.environ["TPU_SKIP_MDS_QUERY"] = "1"
    os.environ["ENABLE_RUNTIME_UPTIME_TELEMETRY"] = "0"


def _absent_tpus(topology: str) -> list[jax.Device]:
    if not importlib.util.find_spec("libtpu") and not os.environ.get("TPU_LIBRARY_PATH"):
        raise InputError('a TPU target needs its compiler; run: pip install "timbre-jax[tpu]"')
    keep_libtpu_offline()
    # It complains without these, though they describe this machine and not the target.
    os.environ.setdefault("TPU_ACCELERATOR_TYPE", "v5litepod-4")
    os.environ.setdefault("TPU_WORKER_HOSTNAMES", "localhost")
    try:
        return topologies.get_topology_desc(topology, "tpu").devices
    except RuntimeError as error:
        cause = first_line(error)
        if "lockfile" in cause:  # Its own advice, to delete the lock, would not stop the owner.
            cause = "libtpu is in use by another process, or its lock in /tmp is another user's"
        raise InputError(f"--target=tpu-{topology}: {cause}") from error
