"""A sweep's table and plot: each setting's mean and spread over seeds, best first."""

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from timbre_jax.data import files, tables
from timbre_jax.errors import InputError
from timbre_jax.jobs.sweeps import Trial
from timbre_jax.report import page, plots
from timbre_jax.training import configs

_PAGE_KIND = "sweep"


@dataclasses.dataclass
class Setting:
    changes: dict[str, Any]
    scores: list[float] = dataclasses.field(default_factory=list)

    @property
    def label(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.changes.items()) or "all seeds"


def rank(trials: Sequence[Trial], metric: str, maximize: bool) -> list[Setting]:
    """Groups the finished trials that differ only in their seed."""
    settings: dict[str, Setting] = {}
    for trial in trials:
        if (results := trial.results()) is not None:
            numbers = {k: v for k, v in configs.flatten(results).items() if isinstance(v, float)}
            if metric not in numbers:
                offered = ", ".join(name for name in numbers if "." not in name)
                raise InputError(f"results.json has no {metric} to rank by; it has {offered}")
            changes = {key: value for key, value in trial.changes.items() if key != "seed"}
            settings.setdefault(json.dumps(changes), Setting(changes)).scores.append(
                numbers[metric]
            )
    return sorted(
        settings.values(), key=lambda setting: float(np.mean(setting.scores)), reverse=maximize
    )


def check_folder(folder: Path) -> None:
    """Refuses before the trials run what could not be written after them."""
    page.refuse_replacing(_PAGE_KIND, folder / "report.html", ())


def write_ranking(
    ranked: Sequence[Setting], failed: Sequence[Trial], metric: str, folder: Path
) -> None:
    """Writes `sweep.csv`, `sweep.png` and `report.html`."""
    header = ["rank", *ranked[0].changes, f"{metric}_mean", f"{metric}_std", "seeds"]
    rows = [
        [place, *s.changes.values(), float(np.mean(s.scores)), _spread(s.scores), len(s.scores)]
        for place, s in enumerate(ranked, 1)
    ]
    with tables.writing_rows(folder / "sweep.csv", header) as write:
        for row in rows:
            write(row)
    shown = ranked[:60]
    with plots.panels(1, size=(9, 1.2 + 0.3 * len(shown))) as figure:
        axes = figure.axes[0]
        for place, setting in enumerate(shown):
            axes.errorbar(
                np.mean(setting.scores), place, xerr=_spread(setting.scores) or 0, fmt="C0o"
            )
            axes.plot(setting.scores, [place] * len(setting.scores), "k|", alpha=0.5)
        axes.set_yticks(range(len(shown)), [setting.label for setting in shown])
        axes.set(xlabel=f"{metric} on validation data", ylim=(len(shown) - 0.5, -0.5))
    files.write_whole(folder / "sweep.png", figure.png)
    sections = [page.Section("Ranking", [page.Plot(metric, figure.png), page.Table(header, rows)])]
    if failed:
        causes = [[trial.folder.name, trial.error()] for trial in failed]
        sections.append(page.Section("Failed trials", [page.Table(["Trial", "Cause"], causes)]))
    files.write_whole(folder / "report.html", page.render_page(_PAGE_KIND, "Sweep", sections))


def _spread(scores: list[float]) -> float | str:
    return float(np.std(scores, ddof=1)) if len(scores) > 1 else ""
