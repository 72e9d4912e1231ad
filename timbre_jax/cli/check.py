"""`check`."""

import argparse

from timbre_jax.cli import devices
from timbre_jax.commands import flags
from timbre_jax.commands.command import command, example, flag, set_up

_ROW = "{:12}{:>10}{:>14}{:>16}{:>18}{:>14}"
_HEADINGS = "Stage", "Steps", "Weights", "FLOPs a step", "Memory a device", "Compiled in"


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


@command("check", "Tell whether a run will work on some hardware, and its cost.")
@example("check --config=spinvae:paper --target=tpu-v5e:2x2")
@flags.config
@flag("--target", default="cpu", help="cpu, cuda, or a TPU such as tpu-v5e:2x2")
@set_up(_set_up)
def run(arguments: argparse.Namespace) -> None:
    from timbre_jax.engine import configs, dry_run, registry
    from timbre_jax.engine.devices import mesh, targets

    config = configs.load_config(arguments.config, arguments.overrides)
    least_devices = mesh.least_devices(config.mesh) if "mesh" in config else 1
    target = targets.find(arguments.target, least_devices)
    costs: list[dry_run.Cost] = []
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
    estimate = getattr(registry.get_pipeline(config.pipeline), "cpu_seconds", None)
    if around := estimate and estimate(config):
        size = f"data.generated={config.data.generated}" if "generated" in config.data else "this"
        print(f"Prepare: about {_duration(around[0])} of one CPU core, for as much data as {size}.")
    training = _duration(sum(cost.seconds(target.platform) for cost in costs))
    speed = _with_unit(dry_run.FLOPS_A_SECOND[target.platform], (1e12, "TFLOP/s"), (1e9, "GFLOP/s"))
    print(f"Train: about {training}, if each device sustains {speed}.")
    if around:
        print(f"Evaluate: about {_duration(around[1])} of one CPU core.")
    where = f"{arguments.target}, on {costs[0].devices} device{'s' * (costs[0].devices > 1)}"
    if target.is_stand_in:
        print(f"Every stage lowers for {where}. Compiling needs a GPU, so the memory is a CPU's.")
    else:
        print(f"Every stage compiles for {where}.")
