"""`reproduce`."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from timbre_jax.cli import sweep
from timbre_jax.commands.command import command, example, expanded_path, flag, takes_config_keys
from timbre_jax.engine.reproduce.experiments import Exhibit
from timbre_jax.errors import InputError

if TYPE_CHECKING:
    from timbre_jax.engine.reproduce.verdicts import Reproduction


@command("reproduce", "Rebuild a paper's tables and figures, and test its claims.")
@example("reproduce spinvae --size=quick --only=table2 --workdir=runs/table2")
@flag("pipeline", help="such as spinvae")
@flag("--list", action="store_true", help="show its tables, runs and times")
@flag(
    "--size",
    choices=("quick", "default", "paper"),
    default="default",
    help="quick only shows that all works; default suits two cores",
)
@flag("--only", action="append", help="run for these alone, as table2,figure6")
@flag("--data", type=expanded_path, help="as data.path (generated data)")
@flag("--seeds", type=int, default=3, help="for each run (3)")
@flag("--workdir", help="where the runs, the page and the CSV files go")
@sweep.scheduler_flags
@takes_config_keys
def run(arguments: argparse.Namespace) -> None:

    from timbre_jax.data import downloads, files
    from timbre_jax.engine.reproduce import report, verdicts
    from timbre_jax.engine.sweeps import scheduler, slurm

    on_slurm = slurm.parse(arguments.slurm) if arguments.slurm else None
    overrides = arguments.overrides | ({"data.path": str(arguments.data)} if arguments.data else {})
    if (path := overrides.get("data.path", "")) and not downloads.is_data_set(path):
        files.existing(path)
    study = verdicts.load_study(arguments.pipeline, arguments.size, path)
    chosen = _chosen(study.exhibits, arguments.only)
    if arguments.list:
        _list(verdicts.Reproduction(study, overrides, arguments.seeds, Path()), chosen)
        return
    if not arguments.workdir:
        raise InputError("give --workdir=DIR to run it, or --list to see what it would run")
    workdir = sweep.shared_workdir(arguments.workdir)
    folder = Path(workdir.path)
    reproduction = verdicts.Reproduction(study, overrides, arguments.seeds, folder)
    trials = reproduction.trials(chosen)
    if path:
        downloads.local_copy(path)  # Once, and here: a cluster's nodes may be offline.
    else:
        print("No --data: using generated data, which says little about the paper's claims.")
    with workdir.locked():
        workdir.refuse_a_run()
        report.check_folder(reproduction)
        failed = scheduler.run_missing(trials, folder, on_slurm, max(0, arguments.at_once))
        # With nothing to show, the page of an earlier command stays.
        if not trials or len(failed) < len(trials):
            for name, text, word, reason in report.write(reproduction):
                if name in [exhibit.name for exhibit in chosen]:
                    print(f"{word:15}{name}: {text} ({reason})")
            print(f"Report: {folder / 'report.html'}")
    scheduler.raise_for_failures(failed, len(trials))


def _chosen(exhibits: Sequence[Exhibit], only: list[str] | None) -> list[Exhibit]:
    by_name = {exhibit.name: exhibit for exhibit in exhibits}
    names = [name.strip().lower() for flag in only or () for name in flag.split(",")]
    if unknown := [name for name in names if name not in by_name]:
        raise InputError(f"--only={unknown[0]}: the paper has {', '.join(by_name)}")
    return [by_name[name] for name in names or by_name]


def _list(reproduction: "Reproduction", chosen: list[Exhibit]) -> None:
    study = reproduction.study

    def steps(exhibits: Sequence[Exhibit]) -> list[int]:
        return [x.config.get("train", {}).get("steps", 1) for x in reproduction.trials(exhibits)]

    longest = max(steps(study.exhibits), default=1)

    def cost(exhibits: list[Exhibit]) -> str:
        if not (count := len(each := steps(exhibits))):
            return "no runs: published values only"
        if study.minutes is None:
            return f"{count} runs of hours or days, on an accelerator"
        minutes = max(1, round(study.minutes * sum(each) / longest))
        return f"{count} runs, about {minutes} minutes on one core"

    print(f"{study.paper}\n{study.design}\n")
    for exhibit in chosen:
        print(f"{exhibit.name:10}{exhibit.title} ({cost([exhibit])})")
    print(f"\nIn all, with shared runs counted once: {cost(chosen)}.")
