"""Where a sweep's trials go. `tests/release/test_slurm.py` has a real Slurm."""

import functools
import os
import shlex
import subprocess
import sys

import pytest
import submitit

from tests.support import LINE_FIT
from timbre_jax import InputError
from timbre_jax.engine import configs
from timbre_jax.engine.sweeps import local_jobs, scheduler, slurm
from timbre_jax.engine.sweeps.trials import plan_trials


@pytest.mark.parametrize(
    ("text", "minutes"),
    [("240", 240), ("04:00:00", 240), ("10:30", 11), ("1-2", 1560), ("1-00:30", 1470)],
)
def test_every_form_of_a_time_is_read(text, minutes):
    assert slurm.parse([f"time={text}"]) == {"time": minutes}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("partition=gpu", "needs a time limit"),
        ("time=4h", "time must be minutes"),
        ("time=1", "over the 90 seconds"),
        ("time=9 nodes=two", "nodes must be a whole number"),
        ("time=9 exclusive", "KEY=VALUE"),
    ],
)
def test_slurm_mistakes_are_named_before_the_config_is_read(options, message, refused, tmp_path):
    flags = [f"--slurm={option}" for option in options.split()]
    assert message in refused("sweep", "--config=absent", f"--workdir={tmp_path}", *flags)


@pytest.fixture
def commands(tmp_path, monkeypatch):
    """Puts shell scripts in the place of Slurm's commands."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(slurm.Cluster, "seconds_between_looks", 0)

    def write(**scripts):
        for name, script in ({"srun": "", "scancel": ""} | scripts).items():
            (tmp_path / name).write_text(f"#!/bin/sh\ncd {shlex.quote(str(tmp_path))}\n{script}\n")
            (tmp_path / name).chmod(0o755)

    return write


def one_trial(folder):
    return plan_trials(configs.load_config(str(LINE_FIT)), ["seed=0"], 0, folder, [LINE_FIT])


def test_a_preempted_trial_is_submitted_again_and_a_cancelled_one_is_named(commands, tmp_path):
    commands(
        sbatch='cp "$1" script; echo >> jobs; echo "Submitted batch job $(wc -l < jobs)"',
        squeue="[ -e asked ] || { touch asked; exit 1; }; echo 1 PREEMPTED; echo 2 CANCELLED",
    )
    options = ["time=04:00:00", "setup=module load cuda", "setup=ulimit -n 4096", "exclusive=false"]
    options += ["srun_args=--cpu-bind none", "additional_parameters=reservation=lab"]
    (trial,) = one_trial(tmp_path)
    scheduler.run_missing([trial], tmp_path, slurm.parse(options), 0)
    assert trial.error() == "Slurm ended job 2 as CANCELLED"
    script = (tmp_path / "script").read_text()
    assert "\nmodule load cuda\nulimit -n 4096\n" in script and "exclusive" not in script
    assert all(part in script for part in ("--time=240", "--cpu-bind none", "--reservation=lab"))


def test_a_job_that_slurm_refuses_is_named(commands, tmp_path):
    commands(sbatch="echo 'Invalid partition name specified' >&2; exit 1")
    with pytest.raises(InputError, match="refused: Invalid partition"):
        scheduler.run_missing(one_trial(tmp_path), tmp_path, {"time": 9}, 0)


@pytest.mark.parametrize(
    ("visible", "at_once", "devices_each", "expected"),
    [
        (None, 0, 1, ["0", "1", "2", "3"]),
        ("4,5,6,7", 0, 2, ["4,5", "6,7"]),
        ("4,5,6,7", 1, 1, ["4,5,6,7"]),
        (None, 1, 1, ["all"]),
        (None, 3, 2, ["0,1 false", "2,3 false", "0,1 false"]),
    ],
)
def test_local_trials_get_their_own_gpus(
    visible, at_once, devices_each, expected, monkeypatch, tmp_path
):
    def start_trial(executor, function):
        *before, _ = shlex.split(executor.python)
        script = "echo ${CUDA_VISIBLE_DEVICES-all} $XLA_PYTHON_CLIENT_PREALLOCATE"
        hidden = {"PATH": os.environ["PATH"], "CUDA_VISIBLE_DEVICES": ""}  # As submitit has it.
        return subprocess.check_output([*before, "sh", "-c", script], env=hidden, text=True).strip()

    monkeypatch.setattr(local_jobs, "find_devices", lambda: ("gpu", 4))
    monkeypatch.setattr(submitit.LocalExecutor, "submit", start_trial)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible or "")
    if visible is None:
        monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    machine = local_jobs.Machine(tmp_path, at_once, devices_each)
    assert [machine.submit(print) for _ in range(machine.at_once)] == expected


@pytest.mark.parametrize(
    ("own", "expected"),
    [
        ("", "glibc.malloc.hugetlb=1"),
        ("glibc.malloc.hugetlb=0", "glibc.malloc.hugetlb=1:glibc.malloc.hugetlb=0"),
    ],
)
def test_a_cpu_trial_gets_huge_pages_before_the_users_tunables(
    own, expected, monkeypatch, tmp_path
):
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    monkeypatch.setenv("GLIBC_TUNABLES", own)
    ask = functools.partial(subprocess.check_output, ["printenv", "GLIBC_TUNABLES"], text=True)
    assert local_jobs.Machine(tmp_path, 1, 1).submit(ask).result().strip() == expected


def test_two_trials_on_one_tpu_are_refused(monkeypatch, tmp_path):
    monkeypatch.setattr(local_jobs, "find_devices", lambda: ("tpu", 4))
    assert local_jobs.Machine(tmp_path, 0, 1).at_once == 1
    with pytest.raises(InputError, match="one process at a time"):
        local_jobs.Machine(tmp_path, 2, 1)


@pytest.mark.slow
def test_the_sweeps_parent_claims_no_accelerator(tmp_path):
    """Its platform is one that cannot start, as a TPU cannot once it has an owner."""
    (tmp_path / "code.py").write_text("import jax; jax.numpy.zeros(1)")
    command = [sys.executable, "-m", "timbre_jax", "sweep", f"--config={LINE_FIT}", "--over=seed=0"]
    command += [f"--workdir={tmp_path / 'sweep'}", f"--code={tmp_path / 'code.py'}"]
    environment = os.environ | {"JAX_PLATFORMS": "taken"}
    errors = subprocess.run(command, env=environment, capture_output=True, text=True).stderr
    # Only the child that looks for devices meets it, so trials would get the accelerator.
    assert errors.startswith("error: JAX cannot start on this machine") and "'taken'" in errors


def test_a_full_queue_is_waited_for_and_no_job_is_cancelled(commands, tmp_path, monkeypatch):
    monkeypatch.setattr(slurm.Cluster, "seconds_after_a_refusal", 0)
    commands(
        sbatch="""echo >> asked; case $(wc -l < asked) in
            1) echo QOSMaxSubmitJobPerUserLimit >&2; exit 1;;
            3) echo 'Some other limit' >&2; exit 1;;
            *) echo "Submitted batch job $(wc -l < asked)";; esac""",
        squeue="[ $(wc -l < asked) = 4 ] && echo 2 TIMEOUT && echo 4 TIMEOUT || echo 2 RUNNING",
        scancel="touch cancelled",
    )
    trials = plan_trials(configs.load_config(str(LINE_FIT)), ["seed=0,1"], 0, tmp_path)
    scheduler.run_missing(trials, tmp_path, {"time": 9}, 0)
    assert [trial.error()[:17] for trial in trials] == ["Slurm ended job 2", "Slurm ended job 4"]
    assert not (tmp_path / "cancelled").exists()


def test_a_sweep_inside_a_job_passes_on_only_the_users_settings(commands, tmp_path, monkeypatch):
    names = "SLURM_JOB_ID", "SLURM_NTASKS", "SLURM_CONF", "SBATCH_ACCOUNT"
    for name in names:
        monkeypatch.setenv(name, "1")
    commands(sbatch="env > seen; echo Submitted batch job 2", squeue="")
    scheduler.run_missing(one_trial(tmp_path), tmp_path, {"time": 9}, 0)
    seen = (tmp_path / "seen").read_text().splitlines()
    assert [name for name in names if f"{name}=1" in seen] == ["SLURM_CONF", "SBATCH_ACCOUNT"]
    assert all(name in os.environ for name in names)
