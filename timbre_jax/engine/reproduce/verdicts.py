"""The runs that a paper's experiments need, and what their results say of its claims."""

import dataclasses
import importlib
import importlib.resources
import itertools
import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.stats
from jaxtyping import Float

from timbre_jax.engine import configs, registry
from timbre_jax.engine.reproduce.experiments import Cell, Claim, Exhibit, Run, Study
from timbre_jax.engine.sweeps.trials import Trial, plan_trial
from timbre_jax.errors import InputError, require_within


def load_study(pipeline: str, size: str, data_path: str) -> Study:
    folders = importlib.resources.files("timbre_jax") / "pipelines"
    offered = [x for x in registry.names() if (folders / x / "evaluation/experiments.py").is_file()]
    if pipeline not in offered:
        raise InputError(f"{pipeline}: has no paper to reproduce; choose from {', '.join(offered)}")
    module = importlib.import_module(f"timbre_jax.pipelines.{pipeline}.evaluation.experiments")
    return module.study(size, data_path)


class Estimate(NamedTuple):
    """A mean, and half the width of its 95% interval, which one value does not have."""

    mean: float
    margin: float | None
    samples: int

    @classmethod
    def of(cls, values: Sequence[float]) -> "Estimate | None":
        if not values:
            return None
        count, margin = len(values), None
        if count > 1:
            error = statistics.stdev(values) / count**0.5  # Exactly 0 for equal values.
            margin = float(scipy.stats.t.ppf(0.975, count - 1) * error)
        return cls(float(np.mean(values)), margin, count)

    @classmethod
    def over_seeds_and_items(cls, values: Float[np.ndarray, "seeds items"]) -> "Estimate":
        """For new seeds and new items alike: two crossed random effects, by Satterthwaite."""
        seeds, items = values.shape
        if min(seeds, items) < 2:
            return cls(float(values.mean()), None, seeds)
        by_seed, by_item = values.mean(1), values.mean(0)
        residuals = values - by_seed[:, None] - by_item + values.mean()
        freedoms = np.array([seeds - 1, items - 1, (seeds - 1) * (items - 1)])
        shared = (residuals**2).sum() / freedoms[2] / values.size
        parts = np.array([by_seed.var(ddof=1) / seeds, by_item.var(ddof=1) / items, -shared])
        # No effect has a negative variance. One that seems to is taken to have none.
        parts = parts * [*(parts[:2] > shared), (parts[:2] > shared).sum() - 1]
        freedom = parts.sum() ** 2 / (parts**2 / freedoms).sum() if parts.any() else 1
        margin = scipy.stats.t.ppf(0.975, freedom) * parts.sum() ** 0.5
        return cls(float(values.mean()), float(margin), seeds)

    def __str__(self) -> str:
        return f"{self.mean:.4g}" + (f" ± {self.margin:.2g}" if self.margin else "")


class Verdict(NamedTuple):
    word: str
    reason: str


def judge(claim: Claim, differences: Sequence[Sequence[Any]]) -> Verdict:
    """`differences` has the values of each pair, over the seeds that have finished.

    A value is a number, or an array with a number for each test item.
    """
    if claim.untested_because:
        return Verdict("cannot tell", claim.untested_because)
    if not differences or not all(differences):
        return Verdict("cannot tell", "its runs have not given this score")
    is_one = len(differences) == 1
    if is_one and np.ndim(differences[0]) == 2:
        found: Estimate | None = Estimate.over_seeds_and_items(np.array(differences[0]))
    else:
        found = Estimate.of(
            [float(np.mean(x)) for x in (differences[0] if is_one else differences)]
        )
    if found is None or found.margin is None:
        return Verdict("cannot tell", f"{found}, but one seed gives no interval")
    wanted = " and ".join(
        f"{side} {limit:g}"
        for side, limit in (("above", claim.above), ("below", claim.below))
        if np.isfinite(limit)
    )
    reason = f"{found} over {found.samples} {'seeds' if is_one else 'pairs'}; needs {wanted}"
    low, high = found.mean - found.margin, found.mean + found.margin
    if claim.above < low and high < claim.below:
        return Verdict("holds", reason)
    is_outside = high <= claim.above or low >= claim.below
    return Verdict("does not hold" if is_outside else "cannot tell", reason)


class Reproduction:
    """A study in a folder. Runs with the same config are one trial, whichever tables they serve."""

    def __init__(self, study: Study, overrides: Mapping[str, Any], seeds: int, folder: Path):
        require_within("--seeds", seeds, 1, 100)
        self.study, self.folder, self.seeds = study, folder, seeds
        self.base = configs.load_config(study.config, {**study.changes, **overrides})
        self._trials: dict[str, list[Trial]] = {}
        self._results: dict[Path, dict[str, Any] | None] = {}

    def trials_of(self, run: Run) -> list[Trial]:
        changes = {key: value for key, value in sorted(run.items()) if self.base[key] != value}
        seeds = (
            [run["seed"]] if "seed" in run else range(self.base.seed, self.base.seed + self.seeds)
        )
        if (name := repr((changes, seeds))) not in self._trials:
            self._trials[name] = [
                dataclasses.replace(
                    plan_trial(self.base, changes | {"seed": seed}, self.folder),
                    split="test",
                )
                for seed in seeds
            ]
        return self._trials[name]

    def trials(self, exhibits: Sequence[Exhibit]) -> list[Trial]:
        """Every run's first seed comes first, so that an interrupted study has whole tables."""
        by_run = [self.trials_of(run) for exhibit in exhibits for run in exhibit.runs()]
        by_seed = [filter(None, trials) for trials in itertools.zip_longest(*by_run)]
        return list({trial.folder: trial for trials in by_seed for trial in trials}.values())

    def values(self, cell: Cell) -> dict[int, np.ndarray]:
        """For each seed that had finished when it was first asked for."""
        found = {}
        for trial in self.trials_of(cell.run) if cell.metric else ():
            if trial.folder not in self._results:
                self._results[trial.folder] = trial.results()
            value: Any = self._results[trial.folder]
            for key in cell.metric.split("."):
                value = value and (value[int(key)] if isinstance(value, list) else value.get(key))
            if value is not None and np.isfinite(value).all():
                found[trial.changes["seed"]] = np.array(value, float)
        return found

    def estimate(self, cell: Cell) -> Estimate | None:
        return Estimate.of([float(x.mean()) for x in self.values(cell).values()])

    def verdict(self, claim: Claim) -> Verdict:
        differences = []
        for first, second in claim.pairs:
            own = self.values(first)
            other = self.values(second) if second else dict.fromkeys(own, np.zeros(()))
            differences.append([own[seed] - other[seed] for seed in own if seed in other])
        return judge(claim, differences)
