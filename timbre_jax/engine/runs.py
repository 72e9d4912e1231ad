"""Training, evaluating and exporting, from start to end."""

import contextlib
import dataclasses
import logging
import os
import shlex
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from etils import epath
from ml_collections import ConfigDict

from timbre_jax.data import cache, digests, downloads, files, pruning
from timbre_jax.engine import configs, extensions, paths, registry
from timbre_jax.engine.devices import hosts
from timbre_jax.engine.plan import Fit, Params, Plan, SavedModel
from timbre_jax.engine.storage import cards, exports, locating
from timbre_jax.engine.storage.workdirs import AFTER_TRAINING, Workdir
from timbre_jax.engine.trainer import logs, loop
from timbre_jax.errors import InputError
from timbre_jax.report import page

_logger = logging.getLogger(__name__)
RESULTS_FORMAT_VERSION = 1
_PAGE_KIND = "report"


def train(
    config: ConfigDict | Mapping[str, Any] | str,
    workdir: str | os.PathLike[str],
    *,
    evaluate: bool = True,
    split: str = "test",
) -> dict[str, Any]:
    """Trains or resumes a run, then scores it and writes its report.

    Args:
        config: A config, what `load_config` takes, or only the keys that differ from a pipeline's
            own.
        workdir: The folder for checkpoints, logs and the report. A run that it holds is resumed.
        evaluate: Whether to score the model and write the report.
        split: The data to score on: `test` or `validation`.

    Returns:
        What `results.json` holds. Without `evaluate`, only the step and the speed.

    Examples:
        >>> import tempfile
        >>> import timbre_jax
        >>> config = {"pipeline": "xamrt", "data": {"generated": 7}}
        >>> with tempfile.TemporaryDirectory() as workdir:
        ...     sorted(timbre_jax.train(config, workdir, evaluate=False))
        ['speed', 'step']
    """
    is_named = isinstance(config, str | os.PathLike)
    whole: Any = configs.load_config(str(config)) if is_named else configs.completed(config)
    return _train(whole, Workdir(workdir), split if evaluate else None)


def _train(config: ConfigDict, workdir: Workdir, split: str | None) -> dict[str, Any]:
    began = time.perf_counter()
    registry.check(config)
    extra_losses = extensions.extra_losses(config)
    if "mesh" in config:  # A `Fit` needs no devices.
        hosts.join(config.hosts)
        loop.check_settings(config)
    for named in data_paths(config).values():  # Refuses a missing path, and fetches a data set.
        downloads.local_copy(named)
    make_paths_absolute(config)
    with workdir.locked() if hosts.is_lead() else contextlib.nullcontext():
        initial = _start_fine_tuning(config, workdir)
        workdir.check_config(config)
        hosts.wait("config checked")
        if "generated" in config.data and not config.data.path and hosts.is_lead():
            _logger.info("No data.path: training on generated data.")
        plan = prepare(config)
        workdir.begin(config, plan)
        prepared = time.perf_counter()
        timing = loop.Timing()
        if isinstance(plan, Fit):
            loop.save_fit(plan, workdir)
        else:
            plan = extensions.with_extra_losses(plan, extra_losses)
            timing = loop.train(plan, config, workdir, initial)
        hosts.leave()
        if not hosts.is_lead():
            return {}
        saved = dataclasses.replace(workdir.open_model(), config=config)
        speed = {
            "preparing_seconds": prepared - began,
            "training_seconds": time.perf_counter() - prepared,
        }
        if timing.examples:
            speed["examples_per_second"] = timing.examples / timing.step_seconds
            speed["input_wait_share"] = timing.input_seconds / timing.step_seconds
        if split is None:
            _logger.info(
                "Saved step %d. To score it: timbre-jax evaluate --model=%s",
                saved.step,
                shlex.quote(str(workdir.path)),
            )
            return {"step": saved.step, "speed": speed}
        return _report(saved, split, workdir.path, workdir.path, {"speed": speed})


def prepare(config: ConfigDict) -> Plan | Fit:
    """Analyses the training data into the cache, where that has not been done."""
    registry.check(config)
    with pruning.postponed(cache.cache_folder()):
        cache.keep_compiled_code()
        return registry.get_pipeline(config.pipeline).plan(config)


def _start_fine_tuning(config: ConfigDict, workdir: Workdir) -> Params | None:
    """Fits `config` to the weights of `train.init_from`. Returns them, unless the run has begun."""
    if not config.get("train", {}).get("init_from"):
        return None
    if workdir.checkpoints.steps():
        configs.override(config, registry.inherited(config, workdir.read("config.json")))
        return None
    source = locating.open_saved(config.train.init_from)
    configs.override(config, registry.inherited(config, source.config))
    return source.params


def make_paths_absolute(config: ConfigDict) -> None:
    """So that `evaluate` finds the data from any folder."""
    for key, value in data_paths(config).items():
        if not downloads.is_data_set(value):
            configs.override(config, {key: os.path.abspath(os.path.expanduser(value))})


def data_paths(config: ConfigDict | Mapping[str, Any]) -> dict[str, str]:
    return {
        k: value
        for k, value in configs.flatten(config).items()
        if k.endswith("path") and value and isinstance(value, str)
    }


def evaluate(
    model: str, out: str | None, split: str = "test", overrides: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Scores a model again, on its own data or on `data.path`.

    A work directory's own report is replaced only by one of the same data and split.
    """
    overrides = overrides or {}
    for key in overrides:
        if not (key.startswith(AFTER_TRAINING) or _names_data(key)):
            sections = ", ".join(f"{section}*" for section in AFTER_TRAINING)
            raise InputError(f"{key}: only the data and {sections} can change after training")
    saved = registry.open_saved(model)
    registry.restore(saved, model)  # Names any damage before the data is prepared.
    if "data.path" in overrides:  # The other sources belonged with the old data.
        named = data_paths(saved.config)
        sources = [key for key in named if key.startswith("data.") and key.endswith("_path")]
        configs.override(saved.config, dict.fromkeys(sources, ""))
    configs.override(saved.config, overrides)
    registry.check(saved.config)
    source = paths.absolute(model)
    is_workdir = not model.startswith(("http://", "https://")) and (source / "run.json").exists()
    in_place = is_workdir and split == "test" and not any(map(_names_data, overrides))
    target = Workdir(out or (source if in_place else "evaluation"))
    if target.has("run.json") and not (in_place and target.path == source):
        raise InputError(f"{target.path}: holds a run's own results; choose another --out")
    if not in_place:
        page.refuse_replacing(
            _PAGE_KIND, target.path / "report.html", [target.path / "results.json"]
        )
    kept = {"speed": saved.results["speed"]} if "speed" in saved.results else {}
    with target.locked():
        return _report(saved, split, target.path, source if is_workdir else None, kept)


def _names_data(key: str) -> bool:
    return key.startswith("data.") and key.endswith(("path", "instrument"))


def _report(
    saved: SavedModel,
    split: str,
    out: epath.Path,
    logged_in: epath.Path | None,
    extra: dict[str, Any],
) -> dict[str, Any]:
    evaluation = registry.get_pipeline(saved.config.pipeline).evaluate(saved, split)
    was_held_out = saved.results.get("data", {}).get("split", "other") != "other"
    if (
        out == logged_in
        and was_held_out
        and evaluation.results.get("data", {}).get("split") == "other"
    ):
        raise InputError(
            f"{out}: its data has changed since training; keep its scores, and choose an --out"
        )
    results = {
        "format_version": RESULTS_FORMAT_VERSION,
        "step": saved.step,
        **evaluation.results,
        "summary": evaluation.summary,
        "limits": evaluation.limits,
        **extra,
    }
    settings = configs.flatten(exports.public_config(saved.config))
    sections = [
        page.Section("Summary", evaluation.summary),
        *evaluation.sections,
        page.Section("Limits", evaluation.limits),
        *(logs.training_section(logged_in) if logged_in else ()),
        page.Section("Settings", [page.Table(["Key", "Value"], list(settings.items()))]),
    ]
    title = f"{saved.config.pipeline} at step {saved.step:,}"
    paths.write_whole(out / "report.html", page.render_page(_PAGE_KIND, title, sections))
    Workdir(out).write("results.json", results)
    _logger.info("%s\nReport: %s", "\n".join(evaluation.summary), out / "report.html")
    return results


def export(model: str, out: str | os.PathLike[str], credit: str = "") -> str:
    """Writes a model as one file, with a card that names its data, command, scores and limits.

    Returns the file's SHA-256.
    """
    if not paths.is_local(out):
        if (target := paths.absolute(out)).suffix != ".timbre":  # So it replaces no part of a run.
            raise InputError(f"{out}: in a bucket, its name must end in .timbre")
        with tempfile.TemporaryDirectory() as scratch:
            checksum = export(model, Path(scratch, target.name), credit)
            target.write_bytes(Path(scratch, target.name).read_bytes())
        return checksum
    saved = registry.open_saved(model)
    source, out = Path(os.path.expanduser(model)), Path(os.path.expanduser(out))
    files.refuse_overwriting([out], [source, Path(saved.config.data.path)])
    if out.exists() and source.resolve() in out.resolve().parents:
        exports.read_model(out)  # Raises unless it is an earlier export, rather than the run's own.
    card = saved.card if saved.card and not credit else cards.write_card(saved, out.stem, credit)
    exports.write_model(dataclasses.replace(saved, card=card), out)
    return digests.of_file(out)
