"""Loading a config by name or path, and changing its keys from text."""

import ast
import difflib
import inspect
import runpy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from timbre_jax.errors import InputError

_PACKAGE = Path(__file__).parents[1]
# In a wheel the folder is inside the package; in a checkout it is beside it.
_SHIPPED = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


def split_spec(spec: str) -> tuple[str, str]:
    """Splits `spinvae:quick` into the config and its size."""
    source, _, size = spec.rpartition(":")
    return (source, size) if source and size.isidentifier() else (spec, "default")


def load_config(spec: str, overrides: Mapping[str, Any] | None = None) -> ConfigDict:
    """Loads `NAME[:SIZE]` or `PATH[:SIZE]`, and sets dotted keys such as `train.steps`."""
    source, size = split_spec(spec)
    shipped = {path.stem: path for path in sorted(_SHIPPED.glob("[a-z]*.py"))}
    path = shipped.get(source, Path(source).expanduser())
    if not path.is_file():
        raise InputError(f"{source}: no such config; the shipped ones are {', '.join(shipped)}")
    get_config = runpy.run_path(str(path)).get("get_config") if path.suffix == ".py" else None
    if get_config is None:
        raise InputError(f"{path}: a config is a Python file that defines get_config(size)")
    has_sizes = bool(inspect.signature(get_config).parameters)
    if size != "default" and not has_sizes:
        raise InputError(f"{path}: has no sizes, since its get_config takes no argument")
    try:
        config = get_config(size) if has_sizes else get_config()
    except ValueError as error:
        raise InputError(f"{source}: {error}") from error
    override(config, overrides or {})
    return config


def flatten(config: ConfigDict | Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, ConfigDict | Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = list(value) if isinstance(value, tuple) else value
    return flat


def override(config: ConfigDict, overrides: Mapping[str, Any]) -> None:
    """Sets existing keys. Text is read as the type that the key already has."""
    current = flatten(config)
    for key, value in overrides.items():
        if key not in current:
            close = difflib.get_close_matches(key, current, 1)
            close = [name for name in current if name.endswith(f".{key}")] or close
            hint = f"; did you mean {close[0]}?" if close else ""
            raise InputError(f"the config has no key {key}{hint}")
        config.update_from_flattened_dict({key: _as_type_of(current[key], value, key)})


def _as_type_of(example: Any, value: Any, key: str) -> Any:
    text = str(value)
    try:
        if isinstance(example, bool):
            return {"true": True, "1": True, "false": False, "0": False}[text.lower()]
        if isinstance(example, int):
            return int(text) if text.isdigit() or not float(text).is_integer() else int(float(text))
        if isinstance(example, list):
            parsed = ast.literal_eval(text)
            return tuple(parsed) if isinstance(parsed, list | tuple) else (parsed,)
        return float(text) if isinstance(example, float) else text
    except (KeyError, ValueError, SyntaxError):
        kinds = {bool: "true or false", int: "a whole number", float: "a number", list: "a list"}
        raise InputError(f"{key} must be {kinds[type(example)]}, not {text!r}") from None


def choice(config: ConfigDict, key: str, options: Mapping[str, Any]) -> Any:
    """Returns the option that a key names."""
    if config[key] not in options:
        raise InputError(f"{key} must be one of {', '.join(options)}, not {config[key]!r}")
    return options[config[key]]


def require_at_least(config: ConfigDict, least: float, *keys: str) -> None:
    for key in keys:
        if not config[key] >= least:
            raise InputError(f"{key} must be at least {least}, not {config[key]}")


def require_shares(config: ConfigDict, *keys: str) -> None:
    if min(config[key] for key in keys) <= 0 or sum(config[key] for key in keys) >= 1:
        raise InputError(f"{' and '.join(keys)} must be above 0, and under 1 in sum")


def add_engine_settings(config: ConfigDict, **train: int) -> None:
    """Adds `train`, `mesh` and `hosts`, which docs/training.md explains."""
    switches = dict(accumulate=1, dtype="float32", remat=False, init_from="", profile=False)
    config.train = train | switches | dict(log_every=50, keep_checkpoints=2, prefetch=2)
    config.mesh = dict(data=-1, params=1)
    config.hosts = dict(coordinator="", count=1, index=0, detect=False)


def sized(config: ConfigDict, size: str, **sizes: Mapping[str, Any]) -> ConfigDict:
    """Applies the changes of one of a config's sizes."""
    if size != "default" and size not in sizes:
        raise InputError(f"there is no size {size!r}; the sizes are {', '.join(sizes)}")
    override(config, sizes.get(size, {}))
    return config
