"""Finds the pipeline that a config or a saved model belongs to."""

import importlib
import os
import pkgutil
from typing import Any, Protocol, cast

from ml_collections import ConfigDict

from timbre_jax import pipelines
from timbre_jax.data import cache
from timbre_jax.errors import InputError
from timbre_jax.training import locating
from timbre_jax.training.plan import Evaluation, Fit, Plan, SavedModel


class Pipeline(Protocol):
    """What the `pipeline` module of each folder in `pipelines` defines."""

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


def load(model: str | os.PathLike[str], sha256: str | None = None, expect: str = "") -> Any:
    """Opens a model. With `expect`, one of another pipeline is refused."""
    cache.keep_compiled_code()
    saved = locating.open_saved(model, sha256)
    name = saved.config.get("pipeline")
    if expect and name not in expect.split(" or "):
        raise InputError(f"{model}: is a {name} model, not a {expect} model")
    try:
        return get_pipeline(name).restore(saved)
    except (AttributeError, KeyError, TypeError) as error:
        raise InputError(f"{model}: its settings are damaged: {error}") from error
