"""Loading a config by name, from a user's file or from a stored model."""

import functools
import importlib.resources
import inspect
import json
import os
import runpy
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, cast

from ml_collections import ConfigDict

from timbre_jax import plugins
from timbre_jax.compat import migrations
from timbre_jax.compat.migrations import DESIGN
from timbre_jax.engine.configs.building import new_config
from timbre_jax.engine.configs.keys import (
    OPEN_SECTIONS,
    Config,
    copy_links,
    flatten,
    hint,
    override,
)
from timbre_jax.errors import InputError, warn

_PACKAGE = Path(str(importlib.resources.files("timbre_jax")))
# In a wheel the folder is inside the package; in a checkout it is beside it.
_SHIPPED = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


def split_spec(spec: str) -> tuple[str, str]:
    """Splits `spinvae:quick` into the config and its size."""
    source, _, size = spec.rpartition(":")
    return (source, size) if source and size.isidentifier() else (spec, "default")


def shipped() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_SHIPPED.glob("[a-z]*.py"))}


def load_config(spec: str, overrides: Mapping[str, Any] | None = None) -> ConfigDict:
    """Loads a config, as `--config` does.

    Args:
        spec: `NAME[:SIZE]`, `FILE.py[:SIZE]`, or a run's `config.json`.
        overrides: Values for dotted keys. Text is read as the type that its key has.

    Returns:
        The whole config.

    Examples:
        >>> import timbre_jax
        >>> timbre_jax.load_config("spinvae:paper", {"loss.beta": "1e-4"}).loss.beta
        0.0001
    """
    source, size = split_spec(str(spec))
    path = Path(os.path.expanduser(source))
    if "://" in source and path.suffix == ".json":
        from timbre_jax.engine import paths

        path = cast(Path, paths.absolute(source))
    if source in shipped():
        config = _shipped_config(source, size)
    elif path.is_file():
        config = _users_config(path, size)
    elif source in plugins.PIPELINES.names():
        config = completed(_called(plugins.PIPELINES.get(source)().get_config, size))
    else:
        raise InputError(f"{source}: no such config; the shipped ones are {', '.join(shipped())}")
    override(config, overrides or {})
    return config


def completed(own: ConfigDict | Mapping[str, Any]) -> ConfigDict:
    """A config that lists only its changes gets today's values of the other keys.

    One that `sized` made is a whole one, perhaps a copy from an earlier release.
    """
    if isinstance(own, Config):
        return migrated(own)
    config, given = _default_config(own.get("pipeline")), _given(own)
    if given.get(DESIGN) == config.get("model", {}).get("design"):
        given.pop(DESIGN, None)  # Another key may choose the design.
    override(config, given, may_add=True)
    copy_links(own, config)
    return config


def migrated(stored: ConfigDict | Mapping[str, Any]) -> ConfigDict:
    """Gives a whole config from any release today's keys, at values that keep its behaviour."""
    config = _default_config(stored.get("pipeline"))
    override(config, migrations.frozen_defaults(config.pipeline))
    override(config, _given(stored), may_add=True, expands_design=False)
    copy_links(stored, config)
    return config


def defaults(pipeline: str) -> dict[str, Any]:
    """Today's value of each of a pipeline's dotted keys."""
    return flatten(_default_config(pipeline))


def _given(own: ConfigDict | Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in flatten(own).items() if value is not None}


def _default_config(pipeline: Any) -> ConfigDict:
    if pipeline in list(shipped()):
        return _shipped_config(pipeline, "default")
    name = pipeline if isinstance(pipeline, str | None) else repr(pipeline)
    plugins.PIPELINES.get(name, shipped())  # Refuses a pipeline that is not registered.
    return new_config(pipeline)


def _shipped_config(name: str, size: str) -> ConfigDict:
    with plugins.naming_the_line(shipped()[name]):
        return _get_config_of(shipped()[name])(size)


@functools.cache
def _get_config_of(path: Path) -> Callable[[str], ConfigDict]:
    return runpy.run_path(str(path))["get_config"]


def _users_config(path: Path, size: str) -> ConfigDict:
    get_config = plugins.run_file(path).get("get_config") if path.suffix == ".py" else None
    with plugins.naming_the_line(path):
        if path.suffix == ".json":
            config = migrated(json.loads(path.read_bytes()))
        elif get_config is None:
            raise InputError("a config is a Python file that defines get_config(size)")
        else:
            config = completed(_called(get_config, size))
    if config.pipeline in shipped():
        known = defaults(config.pipeline)
        for key in flatten(config):
            if key not in known and not key.startswith(OPEN_SECTIONS):
                warn(f"{path}: {config.pipeline} has no key {key}{hint(key, known)}")
    return config


def _called(get_config: Callable[..., object], size: str) -> ConfigDict | Mapping[str, Any]:
    has_sizes = bool(inspect.signature(get_config).parameters)
    if size != "default" and not has_sizes:
        raise InputError("has no sizes, since its get_config takes no argument")
    config = get_config(size) if has_sizes else get_config()
    if not isinstance(config, ConfigDict | Mapping):
        raise InputError("its get_config must return the config")
    return config
