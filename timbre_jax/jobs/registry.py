"""Finds the pipeline that a config or a saved model belongs to."""

import dataclasses
import importlib
import os
import pkgutil
from typing import Any, Protocol, cast

from ml_collections import ConfigDict

from timbre_jax import pipelines
from timbre_jax.data import cache
from timbre_jax.errors import InputError
from timbre_jax.training import checks, configs, locating
from timbre_jax.training.plan import Evaluation, Fit, Plan, SavedModel

Model = str | os.PathLike[str]


class Pipeline(Protocol):
    """What the `pipeline` module of each folder in `pipelines` defines."""

    def check_settings(self, config: ConfigDict) -> None:
        """Refuses values that it cannot use. The other three get only configs that passed."""

    def plan(self, config: ConfigDict) -> Plan | Fit:
        """Prepares the data, and says how to train."""

    def restore(self, saved: SavedModel) -> Any:
        """Returns the object that `timbre_jax.load` hands to the user."""

    def evaluate(self, saved: SavedModel, split: str) -> Evaluation:
        """Scores the model on the `validation` or `test` part of its config's data."""


def names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(pipelines.__path__) if module.ispkg]


def get_pipeline(name: str) -> Pipeline:
    if name not in names():
        raise InputError(f"unknown pipeline {name!r}; this version has {', '.join(names())}")
    return cast(Pipeline, importlib.import_module(f"{pipelines.__name__}.{name}.pipeline"))


def check(config: ConfigDict) -> None:
    checks.shared(config)
    get_pipeline(config.pipeline).check_settings(config)


def open_saved(model: Model, sha256: str | None = None, expect: str = "") -> SavedModel:
    """Reads a model and checks its settings. With `expect`, another pipeline's is refused."""
    cache.keep_compiled_code()
    saved = locating.open_saved(model, sha256)
    name = saved.config.get("pipeline")
    if name not in names():
        raise InputError(f"{model}: is of an unknown pipeline {name!r}; upgrade timbre-jax")
    if expect and name not in expect.split(" or "):
        raise InputError(f"{model}: is a {name} model, not a {expect} model")
    try:
        check(config := configs.completed(saved.config))
    except InputError as error:
        raise InputError(f"{model}: its settings are damaged: {error}") from error
    return dataclasses.replace(saved, config=config)


def restore(saved: SavedModel, model: Model) -> Any:
    try:
        return get_pipeline(saved.config.pipeline).restore(saved)
    except InputError as error:
        raise InputError(f"{model}: {error}") from error
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{model}: its statistics are damaged: {error!r}") from error


def load(model: Model, sha256: str | None = None, expect: str = "") -> Any:
    return restore(open_saved(model, sha256, expect), model)
