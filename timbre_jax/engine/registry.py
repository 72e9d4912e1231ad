"""Finds the pipeline that a config or a saved model belongs to."""

import dataclasses
import importlib
import os
from collections.abc import Sequence
from typing import Any, cast

from ml_collections import ConfigDict

from timbre_jax import plugins
from timbre_jax.compat import earlier_runs
from timbre_jax.data import cache
from timbre_jax.engine import configs
from timbre_jax.engine.configs import checks
from timbre_jax.engine.devices import mesh
from timbre_jax.engine.plan import Evaluation, Fit, Plan, SavedModel
from timbre_jax.engine.storage import locating
from timbre_jax.errors import InputError, naming

Model = str | os.PathLike[str]


class Pipeline:
    """What the engine calls. Yours is a subclass, which needs only `plan`.

    Each of ours is a module, `pipelines/NAME/pipeline.py`, with functions of these names.
    """

    def get_config(self, size: str = "default") -> ConfigDict:
        """Gives the config of `--config=NAME`, for an installed pipeline.

        Args:
            size: What follows the colon in `NAME:SIZE`.

        Returns:
            The config.
        """
        raise InputError("this pipeline brings no config; name a file with --config")

    def check_settings(self, config: ConfigDict) -> None:
        """Raises `InputError` for values that cannot work, in new runs and in stored models.

        Args:
            config: The run's config.
        """

    def plan(self, config: ConfigDict) -> Plan | Fit:
        """Prepares the data, and says how to train.

        Args:
            config: The run's config.

        Returns:
            A `Plan`, or the finished `Fit` of a method without gradients.
        """
        raise NotImplementedError

    def plan_for_check(self, config: ConfigDict) -> Plan | Fit:
        """Plans for `check`, without the user's data, weights or extras.

        Args:
            config: The run's config, with a little generated data in place of its own.

        Returns:
            A plan with the shapes of the real one.
        """
        return self.plan(config)

    def cpu_seconds(self, config: ConfigDict) -> tuple[float, float] | None:
        """Estimates for `check` how long one CPU core needs for the work around training.

        Args:
            config: The run's config. Its `data.generated` stands for the size of the data.

        Returns:
            The seconds to prepare the data and to evaluate the model, if they are known.
        """
        return None

    def settings_to_inherit(self, config: ConfigDict, source: ConfigDict) -> Sequence[str]:
        """Names the keys that fine-tuning takes from the model that it starts from.

        Args:
            config: The new run's config.
            source: That model's config.

        Returns:
            Dotted keys. Those that the user has changed keep the user's values.
        """
        return ()

    def restore(self, saved: SavedModel) -> Any:
        """Makes a stored model usable.

        Args:
            saved: Its config, weights and statistics.

        Returns:
            What `timbre_jax.load` hands to the user.
        """
        return saved

    def evaluate(self, saved: SavedModel, split: str) -> Evaluation:
        """Scores a model. This one scores the plan's validation, whatever the split.

        Args:
            saved: The model.
            split: `validation` or `test`.

        Returns:
            The scores, and the body of the report.
        """
        from timbre_jax.engine.trainer import steps  # Using a model does not wait for Grain.

        plan = self.plan(saved.config)
        validation = plan.validation if isinstance(plan, Plan) else None
        if validation is None:
            return Evaluation({}, summary=["Not scored: the plan has no validation."])
        batch_size = saved.config.train.batch_size
        scores = steps.make_validator(validation, batch_size, mesh.one_device())(saved.params)
        lines = [f"{name} on the validation data: {value:.4g}." for name, value in scores.items()]
        return Evaluation(scores | {"data": {"split": "validation"}}, summary=lines)


def names() -> list[str]:
    """Our own pipelines."""
    return list(configs.shipped())


def get_pipeline(name: str) -> Pipeline:
    if name in names():
        return cast(Pipeline, importlib.import_module(f"timbre_jax.pipelines.{name}.pipeline"))
    return plugins.PIPELINES.get(name, names())()


def check(config: ConfigDict) -> None:
    checks.shared(config)
    get_pipeline(config.pipeline).check_settings(config)


def inherited(config: ConfigDict, source: ConfigDict) -> dict[str, Any]:
    """The settings that let `config` train on weights from another release's design."""
    if source.get("pipeline") != config.pipeline:
        return {}
    own, theirs = configs.flatten(config), configs.flatten(source := configs.migrated(source))
    choose = getattr(get_pipeline(config.pipeline), "settings_to_inherit", None)
    keys = choose(config, source) if choose else earlier_runs.design_keys(own, theirs)
    return earlier_runs.settings_to_fine_tune(own, theirs, configs.defaults(config.pipeline), keys)


def open_saved(model: Model, sha256: str | None = None, expect: str = "") -> SavedModel:
    """Reads a model and checks its settings. With `expect`, another pipeline's is refused."""
    cache.keep_compiled_code()
    saved = locating.open_saved(model, sha256)
    name = saved.config.get("pipeline")
    if expect and name not in expect.split(" or "):
        raise InputError(f"{model}: is a {name} model, not a {expect} model")
    with naming(model):
        get_pipeline(str(name))
    with naming(f"{model}: its settings are damaged"):
        check(config := configs.migrated(saved.config))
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
