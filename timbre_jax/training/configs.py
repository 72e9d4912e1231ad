"""Loading a config by name or path, and changing its keys from text."""

import ast
import difflib
import inspect
import runpy
import traceback
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from timbre_jax.errors import InputError, InputWarning

_PACKAGE = Path(__file__).parents[1]
# In a wheel the folder is inside the package; in a checkout it is beside it.
_SHIPPED = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
# Earlier names of keys, which stored models and users' scripts still hold.
_RENAMED = {
    ("spinvae", "data.held_out_share"): ("data.validation_share", "data.test_share"),
    ("perceptual_vae", "data.window"): ("data.window_shape",),
}


def split_spec(spec: str) -> tuple[str, str]:
    """Splits `spinvae:quick` into the config and its size."""
    source, _, size = spec.rpartition(":")
    return (source, size) if source and size.isidentifier() else (spec, "default")


def load_config(spec: str, overrides: Mapping[str, Any] | None = None) -> ConfigDict:
    """Loads `NAME[:SIZE]` or `PATH[:SIZE]`, and sets dotted keys such as `train.steps`."""
    source, size = split_spec(spec)
    path = _shipped().get(source, Path(source).expanduser())
    if not path.is_file():
        raise InputError(f"{source}: no such config; the shipped ones are {', '.join(_shipped())}")
    own = _run_file(path, size)
    try:
        config = completed(own)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    known = flatten(_defaults(config.pipeline))
    for key in [key for key in flatten(config) if key not in known]:
        message = f"{path}: {config.pipeline} has no key {key}{_hint(key, known)}"
        warnings.warn(message, InputWarning, stacklevel=2)
    override(config, _renamed(config.pipeline, overrides or {}))
    return config


def completed(own: ConfigDict | Mapping[str, Any]) -> ConfigDict:
    """Gives a config the keys that it lacks, and each key its type, from its pipeline's own.

    So a user's config, or a stored one, keeps working when a pipeline gains a key.
    """
    config = _defaults(own.get("pipeline"))
    known = flatten(config)
    given = {key: value for key, value in flatten(own).items() if value is not None}
    given = _renamed(config.pipeline, given)
    override(config, {key: value for key, value in given.items() if key in known})
    for key in [key for key in given if key not in known]:
        *sections, name = key.split(".")
        place = config
        for section in sections:
            place[section] = place.get(section, ConfigDict())
            place = place[section]
        if not isinstance(place, ConfigDict) or name in place:
            raise InputError(f"{key} is a value where a section belongs, or the reverse")
        place[name] = given[key]
    return config


def _renamed(pipeline: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {
        new: value for key, value in values.items() for new in _RENAMED.get((pipeline, key), [key])
    }


def _shipped() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_SHIPPED.glob("[a-z]*.py"))}


def _defaults(pipeline: Any) -> ConfigDict:
    if pipeline not in list(_shipped()):
        raise InputError(f"unknown pipeline {pipeline!r}; this version has {', '.join(_shipped())}")
    return _run_file(_shipped()[pipeline], "default")


def _run_file(path: Path, size: str) -> Any:
    try:
        get_config = runpy.run_path(str(path)).get("get_config") if path.suffix == ".py" else None
        if get_config is None:
            raise InputError("a config is a Python file that defines get_config(size)")
        has_sizes = bool(inspect.signature(get_config).parameters)
        if size != "default" and not has_sizes:
            raise InputError("has no sizes, since its get_config takes no argument")
        config = get_config(size) if has_sizes else get_config()
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except Exception as error:  # The file is the user's own code.
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        raise InputError(f"{path}{''.join(lines[-1:])}: {type(error).__name__}: {error}") from error
    if not isinstance(config, ConfigDict | Mapping):
        raise InputError(f"{path}: its get_config must return the config")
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
            raise InputError(f"the config has no key {key}{_hint(key, current)}")
        config.update_from_flattened_dict({key: _as_type_of(current[key], value, key)})


def _hint(key: str, known: Mapping[str, Any]) -> str:
    close = [name for name in known if name.endswith(f".{key}")]
    close = close or difflib.get_close_matches(key, known, 1)
    return f"; did you mean {close[0]}?" if close else ""


def _as_type_of(example: Any, value: Any, key: str) -> Any:
    is_listed_text = isinstance(example, str) and isinstance(value, list | tuple)
    text = ",".join(map(str, value)) if is_listed_text else str(value)
    try:
        if isinstance(example, bool):
            return {"true": True, "1": True, "false": False, "0": False}[text.lower()]
        if isinstance(example, int):
            return int(text) if text.isdigit() or not float(text).is_integer() else int(float(text))
        if isinstance(example, list):
            return _as_list(text, type(example[0]) if example else None)
        return float(text) if isinstance(example, float) else text
    except (KeyError, ValueError):
        kinds = {bool: "true or false", int: "a whole number", float: "a number"}
        kinds[list] = f"a list like {example}"
        raise InputError(f"{key} must be {kinds[type(example)]}, not {text!r}") from None


def _as_list(text: str, kind: type | None) -> tuple[Any, ...]:
    """Takes Python's notation, or bare words with commas between."""
    try:
        parsed = ast.literal_eval(text)
    except (ValueError, SyntaxError):
        parsed = [word.strip() for word in text.split(",") if word.strip()]
    items = tuple(parsed) if isinstance(parsed, list | tuple) else (parsed,)
    if kind and not all(isinstance(item, kind) for item in items):
        raise ValueError(text)
    return items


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
