"""A run's folder: who may use it, what it was started with, and the model in it."""

import contextlib
import json
import os
import secrets
from collections.abc import Iterator
from typing import Any

import filelock
from ml_collections import ConfigDict

from timbre_jax.compat import earlier_runs, migrations
from timbre_jax.engine import configs, paths
from timbre_jax.engine.devices import hosts
from timbre_jax.engine.plan import Fit, Plan, SavedModel
from timbre_jax.engine.storage.checkpoints import Checkpoints
from timbre_jax.errors import InputError, naming

FORMAT_VERSION = 3  # Earlier formats open as they are; see docs/files.md.
_OUR_NAMES = ("checkpoints", "config.json", "metrics.jsonl", "results.json", "report.html")
# Sections that say how a trained model is used or scored.
AFTER_TRAINING = ("evaluation.", "morph.", "match.", "adjust.", "vary.", "mosaic.", "edit.")
# Settings that leave the weights as they would be. The data is checked by content, not by path.
_MAY_CHANGE = (
    *("train.steps", "train.checkpoint_every", "train.keep_checkpoints", "train.log_every"),
    *("train.validate_every", "train.prefetch", "train.profile", "train.remat"),
    *("mesh.", "hosts.", "sweep.", *AFTER_TRAINING),
)


def require_known_format(record: dict[str, Any], newest: int, label: object) -> None:
    if not isinstance(record.get("format_version"), int):
        raise InputError(f"{label}: is damaged: it states no format")
    if record["format_version"] > newest:
        raise InputError(
            f"{label}: is in format {record['format_version']}, and this version reads up to "
            f"{newest}; upgrade timbre-jax"
        )


class Workdir:
    def __init__(self, path: os.PathLike[str] | str):
        self.path = paths.absolute(path)
        self.checkpoints = Checkpoints(self.path / "checkpoints")

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keeps other processes out. The system frees the lock however this one ends."""
        if not paths.is_local(self.path):
            yield
            return
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path}: is a file, where a work directory is needed")
        is_new = not self.path.exists()
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            lock = filelock.FileLock(self.path / ".lock").acquire(blocking=False)
        except filelock.Timeout:
            raise InputError(f"{self.path}: another process is using this work directory") from None
        with lock:
            try:
                yield
            finally:
                if is_new and [entry.name for entry in self.path.iterdir()] == [".lock"]:
                    self.path.rmtree()  # The run was refused before it began.

    def read(self, name: str) -> dict[str, Any]:
        try:
            return {**json.loads((self.path / name).read_bytes())}
        except (FileNotFoundError, IsADirectoryError, ValueError, TypeError) as error:
            raise InputError(f"{self.path / name}: missing or damaged") from error

    def write(self, name: str, content: Any) -> None:
        paths.write_whole(self.path / name, json.dumps(content, indent=2) + "\n")

    def has(self, name: str) -> bool:
        return paths.exists(self.path / name)

    def refuse_a_run(self) -> None:
        """For a folder of trials, whose page would replace the run's."""
        if self.has("run.json"):
            raise InputError(f"{self.path}: holds a training run; choose another --workdir")

    def check_config(self, config: ConfigDict) -> None:
        """Refuses a config that would make a different model from the one begun here.

        Keys that are newer than the run are set to the values that keep its behaviour.
        """
        if not self.has("run.json") and (taken := list(filter(self.has, _OUR_NAMES))):
            raise InputError(
                f"{self.path}: holds {taken[0]} but no run of ours; choose another --workdir"
            )
        if not self.checkpoints.steps():
            return
        require_known_format(self.read("run.json"), FORMAT_VERSION, self.path)
        before = self.settings()
        configs.override(config, self.newer_keys(configs.flatten(config)))
        now = configs.flatten(config)
        changes = [
            f"{key} was {before.get(key)!r} and is now {now.get(key)!r}"
            for key in before | now
            if before.get(key) != now.get(key)
            and not key.startswith(_MAY_CHANGE)
            and not (key.startswith("data.") and key.endswith("path"))
        ]
        if changes:
            listed = "; ".join(changes[:3]) + (
                f"; and {len(changes) - 3} more" * (len(changes) > 3)
            )
            raise InputError(
                f"{self.path}: holds another run ({listed}); choose another --workdir, "
                f"or resume it with --config={self.path / 'config.json'}"
            )

    def settings(self) -> dict[str, Any]:
        """The run's config as dotted keys, under their present names."""
        stored = self.read("config.json")
        with naming(f"{self.path / 'config.json'}: is damaged"):
            return configs.flatten(configs.migrated(stored))

    def newer_keys(self, now: dict[str, Any]) -> dict[str, Any]:
        """What lets the command that began a run in an earlier release go on with it."""
        stored = migrations.renamed(now["pipeline"], configs.flatten(self.read("config.json")))
        found = earlier_runs.settings_to_resume(stored, now, configs.defaults(now["pipeline"]))
        free = (*_MAY_CHANGE, migrations.DESIGN)
        return {k: v for k, v in found.items() if k.startswith("edit.") or not k.startswith(free)}

    def check_data(self, config: ConfigDict, plan: Plan | Fit) -> None:
        if self.read("run.json").get("data_fingerprint") != plan.data_fingerprint:
            raise InputError(
                f"{self.path}: was trained on other data than data.path={config.data.path!r}; "
                "choose another --workdir"
            )

    def begin(self, config: ConfigDict, plan: Plan | Fit) -> None:
        """Records what the run is, after checking that it continues what is here."""
        if saved := self.checkpoints.steps():
            self.check_data(config, plan)
            if isinstance(plan, Plan) and saved[0] > sum(stage.steps for stage in plan.stages):
                raise InputError(f"{self.path}: is at step {saved[0]}, past train.steps")
        if hosts.is_lead():
            self.path.mkdir(parents=True, exist_ok=True)
        self._require_shared()
        if hosts.is_lead():
            if not saved or self.settings() != configs.flatten(config):
                (self.path / "results.json").unlink(missing_ok=True)
            record = {"format_version": FORMAT_VERSION, "data_fingerprint": plan.data_fingerprint}
            statistics = {"generated": not config.data.path, **plan.statistics}
            self.write("run.json", record | {"statistics": statistics})
            self.write("config.json", config.to_dict())

    def _require_shared(self) -> None:
        """Hosts with a folder each would each write a part of every checkpoint."""
        if len(tokens := hosts.gather(secrets.randbits(31))) == 1:
            return
        probe = self.path / f".probe-{tokens[0]}"
        if hosts.is_lead():
            paths.write_whole(probe, "")
        hosts.wait("work directory marked")
        is_seen = hosts.gather(paths.exists(probe))
        if hosts.is_lead():
            probe.unlink()
        if not all(is_seen):
            raise InputError(
                f"{self.path}: host {is_seen.index(False)} does not see what host 0 writes there; "
                "give --workdir a shared file system or a bucket"
            )

    def open_model(self) -> SavedModel:
        if not self.has("run.json"):
            raise InputError(f"{self.path}: is not a work directory: it has no run.json")
        record = self.read("run.json")
        require_known_format(record, FORMAT_VERSION, self.path)
        restored = self.checkpoints.restore_params()
        if restored is None:
            raise InputError(f"{self.path}: has no checkpoint yet")
        step, params = restored
        results = self.read("results.json") if self.has("results.json") else {}
        config, results = self.read("config.json"), results if results.get("step") == step else {}
        try:
            statistics, fingerprint = record["statistics"], record["data_fingerprint"]
            return SavedModel(ConfigDict(config), params, statistics, fingerprint, step, results)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{self.path}: is damaged: {error!r}") from error
