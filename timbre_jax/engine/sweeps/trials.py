"""The trials of a grid or a random search over config keys."""

import contextlib
import copy
import dataclasses
import hashlib
import itertools
import json
import math
import re
import signal
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import submitit
from ml_collections import ConfigDict

from timbre_jax import plugins
from timbre_jax.data import files
from timbre_jax.engine import configs, extensions, registry, runs
from timbre_jax.engine.storage.workdirs import Workdir
from timbre_jax.errors import InputError

MAX_TRIALS = 10_000


@dataclasses.dataclass(frozen=True)
class Trial(submitit.helpers.Checkpointable):
    """`changes` are the swept keys, and `config` is the whole config with them.

    `code` names the user's files, which the trial's process runs again for what they register.
    """

    changes: dict[str, Any]
    config: dict[str, Any]
    folder: Path
    code: tuple[Path, ...] = ()
    split: str = "validation"

    def results(self) -> dict[str, Any] | None:
        """Its results, if it has finished with this very config."""
        workdir = Workdir(self.folder)
        if not workdir.has("results.json"):
            return None
        finished = workdir.read("results.json")
        before, now = workdir.settings(), configs.flatten(self.config)
        if now.get("train.init_from"):
            now |= registry.inherited(self.config, workdir.read("config.json"))
        now |= workdir.newer_keys(now)
        is_whole = finished["step"] >= now.get("train.steps", 0)
        return finished if before == now and is_whole else None

    def error(self) -> str:
        path = self.folder / "error.txt"
        return path.read_text() if path.exists() else "ended without a result; see logs/"

    def note_error(self, cause: str) -> None:
        files.write_whole(self.folder / "error.txt", cause)

    def __call__(self) -> None:
        (self.folder / "error.txt").unlink(missing_ok=True)
        try:
            for file in self.code:
                plugins.run_file(file)
            with _saving_before_a_requeue():
                runs.train(configs.migrated(self.config), self.folder, split=self.split)
        except Exception as error:
            self.note_error(str(error).partition("\n")[0] or repr(error))
            raise


@contextlib.contextmanager
def _saving_before_a_requeue() -> Iterator[None]:
    """Near the time limit, submitit requeues and exits at once. This stops the run first."""
    warning = signal.Signals[f"SIG{submitit.JobEnvironment.USR_SIG}"]
    requeue: Any = signal.getsignal(warning)
    is_warned = False

    def stop(*_: object) -> None:
        nonlocal is_warned
        if not is_warned:
            is_warned = True
            signal.raise_signal(signal.SIGINT)

    # A job may inherit a SIGINT that is ignored.
    on_interrupt = signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(warning, stop)
    try:
        yield
    except KeyboardInterrupt:
        if is_warned:
            requeue(warning, None)
        raise
    finally:
        signal.signal(warning, requeue)
        signal.signal(signal.SIGINT, on_interrupt)


def plan_trials(
    config: ConfigDict, over: Sequence[str], count: int, folder: Path, code: Sequence[Path] = ()
) -> list[Trial]:
    """Every combination of `KEY=A,B,...`, or `count` random draws, each with every seed."""
    axes = dict(map(_parse_axis, over))
    if not axes or len(axes) < len(over):
        raise InputError("name each key to sweep once, as --over=KEY=A,B or in sweep.over")
    seeds = [{"seed": seed} for seed in axes.pop("seed")] if "seed" in axes else [{}]
    if not 0 <= (count or math.prod(map(len, axes.values()))) * len(seeds) <= MAX_TRIALS:
        raise InputError(f"a sweep has from 1 to {MAX_TRIALS:,} trials")
    if count:
        rng = np.random.default_rng(config.seed)
        points = [{k: _draw(v, config.get(k), rng) for k, v in axes.items()} for _ in range(count)]
    elif any(_range(values) for values in axes.values()):
        raise InputError("a range such as 1e-4..1e-2 needs --trials=N")
    else:
        grid = itertools.product(*axes.values())
        points = [dict(zip(axes, point, strict=True)) for point in grid]
    trials = [plan_trial(config, a | b, folder, code) for a, b in itertools.product(points, seeds)]
    return list({trial.folder: trial for trial in trials}.values())


def plan_trial(
    config: ConfigDict, changes: dict[str, Any], folder: Path, code: Sequence[Path] = ()
) -> Trial:
    own = copy.copy(config)
    configs.override(own, changes | {"sweep.over": (), "sweep.trials": 0})
    registry.check(own)
    extensions.extra_losses(own)
    runs.make_paths_absolute(own)
    typed = {key: own[key] for key in changes}
    return Trial(typed, own.to_dict(), folder / "trials" / _folder_name(typed), tuple(code))


def _parse_axis(text: str) -> tuple[str, list[str]]:
    key, _, values = text.removeprefix("config.").partition("=")
    if not values:
        raise InputError(f"--over={text}: write it as KEY=A,B or KEY=LOW..HIGH")
    return key, values.split(",")


def _range(values: list[str]) -> tuple[float, float] | None:
    try:
        (only,) = values
        low, high = only.split("..")
        return float(low), float(high)
    except ValueError:
        return None


def _draw(values: list[str], example: object, rng: np.random.Generator) -> str | float:
    """One of the values. A range of positive numbers is drawn on a log scale."""
    if not (limits := _range(values)):
        return values[rng.integers(len(values))]
    (low, high), share = limits, rng.random()
    value = low * (high / low) ** share if min(limits) > 0 else low + share * (high - low)
    return round(value) if isinstance(example, int) else float(f"{value:.3g}")


def _folder_name(changes: Mapping[str, Any]) -> str:
    readable = ",".join(f"{key}={value}" for key, value in sorted(changes.items()))
    safe = re.sub(r"[^\w.,=+-]", "_", readable)[:100]
    digest = hashlib.sha256(json.dumps(readable).encode()).hexdigest()[:8]
    return safe if safe == readable else f"{safe}-{digest}"
