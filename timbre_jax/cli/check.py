"""`check`."""

import argparse
from typing import TYPE_CHECKING

from timbre_jax.cli import devices
from timbre_jax.commands import flags
from timbre_jax.commands.command import command, example, flag, set_up

if TYPE_CHECKING:
    from ml_collections import ConfigDict

    from timbre_jax.engine.dry_run import Cost

_ROW = "{:12}{:>10}{:>14}{:>16}{:>18}{:>14}"
_HEADINGS = "Stage", "Steps", "Weights", "FLOPs a step", "Memory a device", "Compiled in"
# Of a device. The CPU's is measured on two cores. The others are assumed: a tenth of the peak of an
# A100 and of a v5e.
_FLOPS_A_SECOND = {"cpu": 60e9, "cuda": 15e12, "tpu": 20e12}
_LEAST_SECONDS_A_STEP = 0.002  # To read a batch and hand it over.


def _set_up(arguments: argparse.Namespace) -> None:
    from timbre_jax.engine.devices import targets

    targets.keep_libtpu_offline()
    if arguments.target != "cuda":
        devices.keep_to_cpu(arguments)


def _with_unit(value: float, *units: tuple[float, str]) -> str:
    size, name = next((unit for unit in units if value >= 0.9995 * unit[0]), units[-1])
    return f"{value / size:.3g} {name}"


def _duration(seconds: float) -> str:
    if seconds >= 5400:
        return f"{seconds / 3600:.2g} hours" if seconds < 36_000 else f"{seconds / 3600:,.0f} hours"
    return f"{seconds / 60:.0f} minutes" if seconds >= 90 else "a minute"


def _print_times(config: "ConfigDict", costs: "list[Cost]", platform: str) -> None:
    from timbre_jax.engine import registry

    estimate = getattr(registry.get_pipeline(config.pipeline), "cpu_seconds", None)
    around, rate = estimate and estimate(config), _FLOPS_A_SECOND[platform]
    training = sum(x.steps * max(x.flops / x.devices / rate, _LEAST_SECONDS_A_STEP) for x in costs)
    if around:
        size = f"data.generated={config.data.generated}" if "generated" in config.data else "this"
        print(f"Prepare: about {_duration(around[0])} of one CPU core, for as much data as {size}.")
    speed = _with_unit(rate, (1e12, "TFLOP/s"), (1e9, "GFLOP/s"))
    print(f"Train: about {_duration(training)}, if each device sustains {speed}.")
    if around:
        print(f"Evaluate: about {_duration(around[1])} of one CPU core.")


@command("check", "Tell whether a run will work on some hardware, and its cost.")
@example("check --config=spinvae:paper --target=tpu-v5e:2x2")
@flags.config
@flag("--target", default="cpu", help="cpu, cuda, or a TPU such as tpu-v5e:2x2")
@set_up(_set_up)
def run(arguments: argparse.Namespace) -> None:
    from timbre_jax.engine import configs, dry_run
    from timbre_jax.engine.devices import mesh, targets

    config = configs.load_config(arguments.config, arguments.overrides)
    least_devices = mesh.least_devices(config.mesh) if "mesh" in config else 1
    target = targets.find(arguments.target, least_devices)
    costs: list[Cost] = []
    for cost in dry_run.dry_run(config, target):
        if not costs:
            print(_ROW.format(*_HEADINGS))
        costs.append(cost)
        work = _with_unit(cost.flops, (1e12, "T"), (1e9, "G"), (1e6, "M"))
        memory = _with_unit(cost.memory, (1e9, "GB"), (1e6, "MB"))
        cells = (
            f"{cost.steps:,}",
            f"{cost.weights:,}",
            work,
            memory,
            f"{cost.compile_seconds:.0f} s",
        )
        print(_ROW.format(cost.stage, *cells), flush=True)
    if not costs:
        print(f"{arguments.config} has no gradient steps to compile; its settings are valid.")
        return
    _print_times(config, costs, target.platform)
    where = f"{arguments.target}, on {costs[0].devices} device{'s' * (costs[0].devices > 1)}"
    if target.is_stand_in:
        print(f"Every stage lowers for {where}. Compiling needs a GPU, so the memory is a CPU's.")
    else:
        print(f"Every stage compiles for {where}.")
