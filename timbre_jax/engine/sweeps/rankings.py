"""A sweep's table and page: every metric's mean and spread over seeds, and every trial's curves."""

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from timbre_jax.data import files, tables
from timbre_jax.engine import configs
from timbre_jax.engine.storage.workdirs import Workdir
from timbre_jax.engine.sweeps.trials import Trial
from timbre_jax.engine.trainer import logs
from timbre_jax.errors import InputError
from timbre_jax.report import page, plots

_PAGE_KIND = "sweep"
_MOST_SHOWN = 60
_CURVES_IN_A_PLOT = 10  # As many as there are colours.


@dataclasses.dataclass
class Setting:
    """The finished trials that differ only in their seed, and each metric's value in each."""

    changes: dict[str, Any]
    trials: list[Trial] = dataclasses.field(default_factory=list)
    scores: dict[str, list[float]] = dataclasses.field(default_factory=dict)

    @property
    def label(self) -> str:
        return _label(self.changes) or "all seeds"

    def summary(self, metric: str) -> tuple[float | str, float | str]:
        """The mean and the standard deviation, or empty cells where there are too few values."""
        values = self.scores.get(metric, [])
        mean = float(np.mean(values)) if values else ""
        return mean, float(np.std(values, ddof=1)) if len(values) > 1 else ""


def _label(changes: dict[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in changes.items())


def _metrics(trial: Trial, results: dict[str, Any]) -> dict[str, float]:
    """Every number in `results.json`, and the last logged value of each metric."""
    numbers = {
        name: value
        for name, value in configs.flatten(results).items()
        if type(value) in (int, float) and name != "format_version"
    }
    for name, stages in logs.read_curves(Workdir(trial.folder).path).items():
        numbers[f"final.{name}"] = list(stages.values())[-1][1][-1]
    return numbers


def rank(trials: Sequence[Trial], metric: str, maximize: bool) -> list[Setting]:
    settings: dict[str, Setting] = {}
    for trial in trials:
        if (results := trial.results()) is not None:
            numbers = _metrics(trial, results)
            if not np.isfinite(numbers.get(metric, np.nan)):
                raise InputError(_why_unranked(trial, results, metric))
            changes = {key: value for key, value in trial.changes.items() if key != "seed"}
            setting = settings.setdefault(json.dumps(changes), Setting(changes))
            setting.trials.append(trial)
            for name, value in numbers.items():
                setting.scores.setdefault(name, []).append(value)
    return sorted(settings.values(), key=lambda one: one.summary(metric)[0], reverse=maximize)


def _why_unranked(trial: Trial, results: dict[str, Any], metric: str) -> str:
    usual = configs.defaults(trial.config["pipeline"]).get("sweep.rank_by")
    if metric == usual or metric in configs.flatten(results):
        summary = " ".join(results["summary"])
        return f"{trial.folder.name} has too little data to score its {metric}. {summary}"
    offered = ", ".join(name for name in _metrics(trial, results) if "." not in name)
    return f"sweep.rank_by: results.json has no {metric}; it has {offered}"


def check_folder(folder: Path) -> None:
    """Refuses before the trials run what could not be written after them."""
    page.refuse_replacing(_PAGE_KIND, folder / "report.html", ())


def write_ranking(
    ranked: Sequence[Setting], failed: Sequence[Trial], metric: str, folder: Path
) -> None:
    """Writes `sweep.csv`, `sweep.png` and `report.html`."""
    others = list({name: 0 for one in ranked for name in one.scores if name != metric})
    header = ["rank", *ranked[0].changes, f"{metric}_mean", f"{metric}_std", "seeds"]
    rows = [
        [place, *one.changes.values(), *one.summary(metric), len(one.trials)]
        for place, one in enumerate(ranked, 1)
    ]
    columns = [f"{name}_{statistic}" for name in others for statistic in ("mean", "std")]
    whole_rows = [
        row + [cell for name in others for cell in one.summary(name)]
        for row, one in zip(rows, ranked, strict=True)
    ]
    tables.write(folder / "sweep.csv", header + columns, whole_rows)
    shown = ranked[:_MOST_SHOWN]
    files.write_whole(folder / "sweep.png", picture := _ranking_plot(shown, metric))
    every = [[name, *(_cell(*one.summary(name)) for one in shown)] for name in (metric, *others)]
    sections = [
        page.Section("Ranking", [page.Plot(metric, picture), page.Table(header, rows)]),
        page.Section("Training curves", _curves([t for one in shown for t in one.trials])),
        page.Section("Every metric", [page.Table(["Metric", *(s.label for s in shown)], every)]),
    ]
    if failed:
        causes = [[trial.folder.name, trial.error()] for trial in failed]
        sections.append(page.Section("Failed trials", [page.Table(["Trial", "Cause"], causes)]))
    files.write_whole(folder / "report.html", page.render_page(_PAGE_KIND, "Sweep", sections))


def _cell(mean: float | str, deviation: float | str) -> float | str:
    return mean if deviation == "" else f"{mean:.4g} ± {deviation:.2g}"


def _ranking_plot(ranked: Sequence[Setting], metric: str) -> bytes:
    with plots.panels(1, size=(9, 1.2 + 0.3 * len(ranked))) as figure:
        axes = figure.axes[0]
        for place, setting in enumerate(ranked):
            mean, deviation = setting.summary(metric)
            axes.errorbar(mean, place, xerr=deviation or 0, fmt="C0o")
            axes.plot(setting.scores[metric], [place] * len(setting.trials), "k|", alpha=0.5)
        axes.set_yticks(range(len(ranked)), [setting.label for setting in ranked])
        axes.set(xlabel=f"{metric} on validation data", ylim=(len(ranked) - 0.5, -0.5))
    return figure.png


def _curves(trials: Sequence[Trial]) -> list[page.Plot]:
    """A panel for each logged metric of each stage, with a line for each trial."""
    blocks = []
    for first in range(0, len(trials), _CURVES_IN_A_PLOT):
        panels: dict[str, dict[str, plots.Line]] = {}
        for trial in trials[first : first + _CURVES_IN_A_PLOT]:
            for name, stages in logs.read_curves(Workdir(trial.folder).path).items():
                for stage, curve in stages.items():
                    panels.setdefault(f"{stage}: {name}", {})[_label(trial.changes)] = curve
        if panels:
            blocks.append(page.Plot("Each trial's curves", plots.curves(panels, "step")))
    return blocks
