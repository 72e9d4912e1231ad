"""The docs' batch script and a sweep, on a real Slurm of one node."""

import functools
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests import support
from tests.support import LINE_FIT, ROOT, finish, logged, start, tiny_flags
from timbre_jax.engine.storage.workdirs import Workdir
from timbre_jax.synths import dx7

wait_for = functools.partial(support.wait_for, pause=0.3)
# The node claims the CPUs, memory and GPUs that the docs ask for. Its GPUs are empty files.
SLURM_CONF = """
ClusterName=tests
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=10
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
GresTypes=gpu
NodeName=localhost NodeAddr=127.0.0.1 CPUs=32 RealMemory=200000 Gres=gpu:4
PartitionName=usual Nodes=localhost Default=YES PriorityTier=1
PartitionName=graceful Nodes=localhost PriorityTier=1 GraceTime=60
PartitionName=urgent Nodes=localhost PriorityTier=2
"""


def ask(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


@pytest.fixture
def slurm(loopback_only, monkeypatch):
    """Starts the daemons with their own config and key. Returns the controller's process."""
    if not all(map(shutil.which, ("munged", "slurmctld", "slurmd", "sbatch"))):
        pytest.skip("needs Debian's munge, slurmctld, slurmd and slurm-client")
    daemons = []

    def serve(*command):
        with (folder / f"{command[0]}.log").open("w") as log:
            daemons.append(subprocess.Popen(command, stdout=log, stderr=subprocess.STDOUT))
        return daemons[-1]

    with tempfile.TemporaryDirectory() as name:  # pytest's paths are too long for a socket.
        (folder := Path(name)).chmod(0o755)
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        for gpu in range(4):
            (folder / f"gpu{gpu}").touch()
        (folder / "gres.conf").write_text(f"Name=gpu File={folder}/gpu[0-3]\n")
        (folder / "slurm.conf").write_text(SLURM_CONF.format(folder=folder))
        monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        places = [f"--{part}-file={folder}/munge.{part}" for part in ("key", "pid", "seed")]
        try:
            munge = serve("munged", "--foreground", f"--socket={folder}/munge.socket", *places)
            wait_for((folder / "munge.socket").exists, munge)
            controller, node = serve("slurmctld", "-D"), serve("slurmd", "-D", "-N", "localhost")
            wait_for(lambda: subprocess.getoutput("sinfo --noheader --format=%T") == "idle", node)
            try:
                yield controller
            finally:
                ask("scancel", "--user=root")
                wait_for(lambda: not ask("squeue", "--noheader"), controller)
        finally:
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.wait()
            print(*(log.read_text() for log in folder.glob("*.log")))


@pytest.fixture
def page(tmp_path, monkeypatch):
    """The docs' text, with a folder in which its batch script runs."""
    page = (ROOT / "docs" / "training.md").read_text()
    (tmp_path / "train.sbatch").write_text(re.search(r"(#!/bin/bash\n.*?)```", page, re.DOTALL)[1])
    for name in ("launch", "configs"):
        (tmp_path / name).symlink_to(ROOT / name)
    dx7.write_bank(dx7.DX7().generate(32, seed=1), tmp_path / "voices.bin")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SCRATCH", str(tmp_path))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    return page


def is_over():
    return not ask("squeue", "--noheader")


TWO_TASKS = ["--nodes=1", "--ntasks-per-node=2", "--output=log"]


def test_the_docs_three_jobs_prepare_train_and_evaluate(slurm, page, tmp_path):
    tiny = " ".join(tiny_flags("spinvae"))
    script = re.search(r"```sh\n(export TIMBRE_JAX_CACHE.*?)```", page, re.DOTALL)[1]
    script = script.replace("--config=spinvae:paper", tiny)
    script = script.replace("train.sbatch", f"{' '.join(TWO_TASKS)} train.sbatch {tiny}")
    ask("bash", "-ec", script)
    wait_for(is_over, slurm)
    preparing, evaluating = (log.read_text() for log in sorted(tmp_path.glob("slurm-*.out")))
    assert "Analysing" in preparing and "Analysing" not in Path("log").read_text()
    assert "Report:" in evaluating and "Report:" not in Path("log").read_text()
    assert json.loads((tmp_path / "spinvae" / "results.json").read_text())["step"] == 40


def test_the_docs_batch_script_saves_when_warned_and_resumes(slurm, page, tmp_path):
    workdir = tmp_path / "spinvae"

    def submit(steps):
        flags = tiny_flags("spinvae", {"train.steps": steps})
        return ask("sbatch", "--parsable", *TWO_TASKS, "train.sbatch", *flags, "--noevaluate")

    job = submit(10**6)
    wait_for(lambda: Workdir(workdir).checkpoints.steps() or is_over(), slurm)
    assert not is_over(), Path("log").read_text()
    ask("scancel", "--signal=TERM", f"{job}.0")  # As `--signal` does near the time limit.
    wait_for(is_over, slurm)
    step = Workdir(workdir).checkpoints.steps()[0]
    assert Path("log").read_text().count(f"stopped and saved at step {step};") == 2
    job = submit(step + 4)
    wait_for(is_over, slurm)
    assert "JobState=COMPLETED" in ask("scontrol", "show", "job", job), Path("log").read_text()
    assert Path("log").read_text().count(f"Saved step {step + 4}.") == 1


def test_a_sweep_survives_a_requeue_a_preemption_and_a_cancelled_trial(slurm, tmp_path):
    (gate := tmp_path / "gate").touch()
    command = [
        "sweep",
        f"--config={LINE_FIT}",
        "--over=seed=0,1",
        f"--workdir={tmp_path / 'sweep'}",
    ]
    command += ["--config.train.steps=1000", "--config.train.checkpoint_every=1000"]
    command += ["--slurm=time=00:30:00", f"--slurm=setup=export LINE_FIT_GATE={gate}"]
    command += ["--slurm=mem=1G"]
    kept = tmp_path / "sweep" / "trials" / "seed=0"

    def wait_until_training(seed):
        (mark := tmp_path / f"training-{seed}").unlink(missing_ok=True)
        wait_for(mark.exists, sweep)

    def saved_steps():
        return Workdir(kept).checkpoints.steps()

    sweep = start(*command)
    try:
        wait_until_training(1)
        first, second = ask("squeue", "--noheader", "--format=%i", "--sort=i").split()
        ask("scancel", second)
        wait_until_training(0)
        ask("scancel", "--signal=USR2", f"{first}.0")  # As Slurm does near the time limit.
        wait_for(lambda: "Restarts=1" in ask("scontrol", "show", "job", first), sweep)
        assert len(saved_steps()) == 1
        wait_until_training(0)
        ask("sbatch", "--partition=urgent", "--exclusive", "--output=/dev/null", "--wrap=true")
        wait_for(lambda: "=PREEMPTED" in ask("scontrol", "show", "job", first), sweep)
        assert len(saved_steps()) == 2
        gate.unlink()
        output = finish(sweep, 1)
    finally:
        sweep.kill()
    assert f"1 of 2 trials failed (seed=1: Slurm ended job {second} as CANCELLED)" in output
    assert [row["step"] for row in logged(kept)] == list(range(1, 1001))
    assert json.loads((kept / "results.json").read_text())["loss"] < 1e-3
    assert "Report:" in finish(start(*command))
    assert len(list(tmp_path.glob("sweep/logs/*_submission.sh"))) == 4


def one_trial(folder, *options):
    flags = [f"--config={LINE_FIT}", "--over=seed=0", f"--workdir={folder / 'sweep'}"]
    return ["sweep", *flags, *(f"--slurm={x}" for x in ("time=00:30:00", "mem=1G", *options))]


def test_a_trial_that_is_preempted_with_a_grace_time_resumes(slurm, tmp_path):
    (gate := tmp_path / "gate").touch()
    command = one_trial(tmp_path, "partition=graceful", f"setup=export LINE_FIT_GATE={gate}")
    sweep = start(*command, "--config.train.steps=1000", "--config.train.checkpoint_every=1000")
    trial = tmp_path / "sweep" / "trials" / "seed=0"
    try:
        wait_for((tmp_path / "training-0").exists, sweep)
        ask("sbatch", "--partition=urgent", "--exclusive", "--output=/dev/null", "--wrap=true")
        wait_for(Workdir(trial).checkpoints.steps, sweep)
        gate.unlink()
        finish(sweep)
    finally:
        sweep.kill()
    assert [row["step"] for row in logged(trial)] == list(range(1, 1001))
    assert len(list(tmp_path.glob("sweep/logs/*_submission.sh"))) == 2


def test_a_trials_tasks_train_together_from_inside_another_job(slurm, tmp_path):
    command = [*one_trial(tmp_path, "ntasks_per_node=2"), "--config.mesh.data=2"]
    inside = ["srun", "--ntasks=1", "--mem=1G", sys.executable, "-m", "timbre_jax"]
    assert "Report:" in ask(*inside, *command)
    errors = [log.read_text() for log in tmp_path.glob("sweep/logs/*_log.err")]
    assert len(errors) == 2 and not any("Traceback" in text for text in errors)
    assert len(logged(tmp_path / "sweep" / "trials" / "seed=0")) == 20


def test_a_refused_job_waits_and_the_running_trials_go_on(slurm, tmp_path):
    (gate := tmp_path / "gate").touch()
    command = one_trial(tmp_path, f"setup=export LINE_FIT_GATE={gate}")
    command[command.index("--over=seed=0")] += ",1,2"
    sweep = start(*command, "--at-once=2", "--config.train.steps=1000")
    try:
        wait_for(lambda: len(list(tmp_path.glob("training-*"))) == 2, sweep)
        first, second = ask("squeue", "--noheader", "--format=%i", "--sort=i").split()
        ask("scontrol", "update", "partition=usual", "state=drain")  # It then refuses new jobs.
        ask("scancel", second)
        assert any("will be submitted again" in line for line in sweep.stdout)
        assert "JobState=RUNNING" in ask("scontrol", "show", "job", first)
        ask("scontrol", "update", "partition=usual", "state=up")
        gate.unlink()
        assert "1 of 3 trials failed (seed=1" in finish(sweep, 1)
    finally:
        sweep.kill()
    assert len(list(tmp_path.glob("sweep/trials/seed=[02]/results.json"))) == 2
