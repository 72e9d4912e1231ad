"""`sweep`."""

import argparse
import signal
from pathlib import Path
from typing import TYPE_CHECKING

from timbre_jax.cli import devices
from timbre_jax.commands import flags
from timbre_jax.commands.command import combined, command, example, expanded_path, flag, set_up
from timbre_jax.errors import InputError

if TYPE_CHECKING:
    from timbre_jax.engine.storage.workdirs import Workdir


scheduler_flags = combined(
    flag(
        "--at-once", type=int, default=0, help="trials at a time (one a GPU, else 1; 64 on Slurm)"
    ),
    flag("--slurm", action="append", metavar="KEY=VALUE", help="run on Slurm; needs time=HH:MM:SS"),
    set_up(devices.keep_to_cpu),
)


def shared_workdir(path: str) -> "Workdir":
    from timbre_jax.engine import paths
    from timbre_jax.engine.storage.workdirs import Workdir

    if not hasattr(signal, "SIGUSR2"):  # submitit stops and requeues its jobs by it.
        raise InputError("this command needs Unix signals, so it cannot run on Windows; use WSL")
    if not paths.is_local(path):
        raise InputError(f"{path}: a sweep needs a folder that its jobs share, not a bucket")
    return Workdir(path)


@command("sweep", "Train over a grid or a random search, and rank the results.")
@example(
    "sweep --config=spinvae:quick --over=loss.beta=1e-4,1e-3 --over=seed=0,1 --workdir=runs/beta"
)
@flags.config
@flag("--workdir", required=True, help="where the trials and the ranking go")
@flag("--over", action="append", metavar="KEY=A,B", help="or KEY=LOW..HIGH; repeatable")
@flag("--trials", type=int, help="draw this many at random instead of the grid")
@scheduler_flags
def run(arguments: argparse.Namespace) -> None:

    from timbre_jax.engine import configs
    from timbre_jax.engine.sweeps import rankings, scheduler, slurm
    from timbre_jax.engine.sweeps.trials import plan_trials

    on_slurm = slurm.parse(arguments.slurm) if arguments.slurm else None
    workdir = shared_workdir(arguments.workdir)
    config = configs.load_config(arguments.config, arguments.overrides)
    folder, metric = Path(workdir.path), config.sweep.rank_by
    count = config.sweep.trials if arguments.trials is None else arguments.trials
    source = expanded_path(configs.split_spec(arguments.config)[0])
    code = [file.resolve() for file in (*arguments.code, source) if file.suffix == ".py"]
    trials = plan_trials(config, arguments.over or config.sweep.over, count, folder, code)
    with workdir.locked():
        workdir.refuse_a_run()
        rankings.check_folder(folder)
        failed = scheduler.run_missing(trials, folder, on_slurm, max(0, arguments.at_once))
        if ranked := rankings.rank(trials, metric, config.sweep.maximize):
            rankings.write_ranking(ranked, failed, metric, folder)
            for setting in ranked:
                print(f"{metric} {setting.summary(metric)[0]:.4g}  {setting.label}")
            print(f"Report: {folder / 'report.html'}")
    scheduler.raise_for_failures(failed, len(trials))
