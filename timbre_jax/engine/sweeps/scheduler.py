"""Runs the trials that have not finished, on this machine or on Slurm."""

import collections
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import submitit
from ml_collections import ConfigDict

from timbre_jax.data import parallel
from timbre_jax.engine.devices import mesh
from timbre_jax.engine.sweeps import local_jobs, slurm
from timbre_jax.engine.sweeps.trials import Trial
from timbre_jax.errors import RunError


def run_missing(
    trials: Sequence[Trial], folder: Path, on_slurm: dict[str, Any] | None, at_once: int
) -> list[Trial]:
    """Returns the trials that failed. One that fails does not stop the others.

    Args:
        at_once: How many may run at a time; with 0, as many as suit the place.
    """
    missing = [trial for trial in trials if trial.results() is None]
    if not (waiting := missing.copy()):
        return []
    place: slurm.Cluster | local_jobs.Machine
    if on_slurm is None:
        meshes = [ConfigDict(trial.config["mesh"]) for trial in waiting if "mesh" in trial.config]
        devices_each = max(map(mesh.least_devices, meshes), default=1)
        place = local_jobs.Machine(folder / "logs", at_once, devices_each)
    else:
        place = slurm.Cluster(folder / "logs", on_slurm, at_once)
    running: dict[submitit.Job, Trial] = {}
    restarts: collections.Counter[Path] = collections.Counter()
    finished = len(trials) - len(waiting)
    with parallel.progress_bar("Sweeping", len(trials), "trials", finished) as bar:
        try:
            while waiting or running:
                while waiting and len(running) < place.at_once:
                    running[place.submit(waiting[0])] = waiting[0]
                    del waiting[0]
                time.sleep(place.seconds_between_looks)
                for job, state in place.ended(list(running)).items():
                    trial = running.pop(job)
                    if state == "PREEMPTED" and restarts[trial.folder] < slurm.MOST_RESTARTS:
                        restarts[trial.folder] += 1  # This cluster does not requeue by itself.
                        waiting.append(trial)
                        continue
                    if state not in ("", "COMPLETED", "FAILED"):
                        trial.note_error(f"Slurm ended job {job.job_id} as {state}")
                    bar.update()
        finally:
            for job in running:
                job.cancel(check=False)
    return [trial for trial in missing if trial.results() is None]


def raise_for_failures(failed: Sequence[Trial], count: int) -> None:
    if failed:
        causes = "; ".join(f"{trial.folder.name}: {trial.error()}" for trial in failed[:3])
        raise RunError(f"{len(failed)} of {count} trials failed ({causes})")
