"""`metrics.jsonl` and TensorBoard events."""

import json
import os
from typing import Any

from etils import epath

from timbre_jax.engine import paths
from timbre_jax.report import page, plots

FILE_NAME = "metrics.jsonl"
TERM_GRADIENT = "gradient_norm_"  # Before the name of a loss term.


def read_metrics(folder: epath.Path) -> list[dict[str, Any]]:
    """The logged lines, up to one that a crash cut short."""
    path, rows = folder / FILE_NAME, []
    for line in path.read_bytes().splitlines() if path.exists() else ():
        try:
            rows.append(json.loads(line))
        except ValueError:
            break
    return rows


class Log:
    """Logs from `first_step` on, and forgets what a crashed run had logged past it."""

    def __init__(self, folder: epath.Path, first_step: int):
        import tensorboardX  # Slow to import, and not needed to use a model.

        self._path = folder / FILE_NAME
        kept = [row for row in read_metrics(folder) if row["step"] <= first_step]
        self._lines = [json.dumps(row) + "\n" for row in kept]
        paths.write_whole(self._path, "".join(self._lines))
        self._events = tensorboardX.SummaryWriter(
            os.fspath(folder), purge_step=first_step + 1, filename_suffix=f".{first_step}"
        )

    def write(self, step: int, stage: str, metrics: dict[str, float]) -> None:
        self._lines.append(json.dumps({"step": step, "stage": stage, **metrics}) + "\n")
        if paths.is_local(self._path):  # Objects in buckets cannot be appended to.
            with self._path.open("a") as stream:
                stream.write(self._lines[-1])
        for name, value in metrics.items():
            self._events.add_scalar(f"{stage}/{name}", value, step)

    def flush(self) -> None:
        if not paths.is_local(self._path):
            paths.write_whole(self._path, "".join(self._lines))
        self._events.flush()

    def close(self) -> None:
        self._events.close()


def read_curves(folder: epath.Path) -> dict[str, dict[str, tuple[list[int], list[float]]]]:
    """The steps and values of every logged metric, in each stage."""
    curves: dict[str, dict[str, tuple[list[int], list[float]]]] = {}
    rows = read_metrics(folder)
    for row in rows[1:] or rows:  # The untrained first step would flatten the rest.
        for name in [name for name in row if name not in ("step", "stage")]:
            steps, values = curves.setdefault(name, {}).setdefault(row["stage"], ([], []))
            steps.append(row["step"])
            values.append(row[name])
    return curves


def training_section(folder: epath.Path) -> list[page.Section]:
    curves = read_curves(folder)
    gradients: dict[str, dict[str, tuple[list[int], list[float]]]] = {}
    for name in [name for name in curves if name.startswith(TERM_GRADIENT)]:
        for stage, curve in curves.pop(name).items():
            gradients.setdefault(f"stage {stage}", {})[name.removeprefix(TERM_GRADIENT)] = curve
    blocks: list[page.Block] = (
        [page.Plot("Training curves", plots.curves(curves, "step"))] if curves else []
    )
    if gradients:
        blocks += [
            "The norm of each weighted loss term's gradient, on one training batch. A term that "
            "lies far under the others hardly acts on the weights that they share.",
            page.Plot("Each term's gradient", plots.curves(gradients, "step", y_scale="log")),
        ]
    return [page.Section("Training", blocks)] if blocks else []
