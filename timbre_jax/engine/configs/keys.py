"""Reading and changing a config's dotted keys, under their present and earlier names."""

import ast
import copy
import dataclasses
import difflib
import re
from collections.abc import Mapping
from typing import Any, TypeVar

from ml_collections import ConfigDict, FieldReference

from timbre_jax.compat import migrations
from timbre_jax.compat.migrations import DESIGN
from timbre_jax.errors import InputError

# Sections whose keys are the user's to name.
OPEN_SECTIONS = ("loss.extra.", "model.encoder_options.")

T = TypeVar("T")


class Config(ConfigDict):
    """A whole config, or a section of one, that also answers to its keys' earlier names.

    Setting `model.design` also sets the keys that make up that design.
    """

    _root: Any = None
    _prefix = ""
    _designs: Mapping[str, Mapping[str, Any]] = {}

    @classmethod
    def of(cls, values: Mapping[str, Any], designs: Mapping[str, Mapping[str, Any]]) -> "Config":
        """From dotted keys, under their present names."""
        root = cls()
        root.__dict__.update(_root=root, _designs=designs)
        for key, value in values.items():
            _put(root, key, value)
        for key in migrations.RENAMED.get(values.get("pipeline", ""), ()):
            _section_of(root, key)
        _add_open_sections(root, values)
        return root

    def __getitem__(self, name: str) -> Any:
        if name in self or not (earlier := self._earlier(name)):
            return super().__getitem__(name)
        return earlier.read(self._root)

    def __setitem__(self, name: str, value: Any) -> None:
        key = f"{self._prefix}{name}"
        if self._root is not None and (key == DESIGN or self._earlier(name)):
            override(self._root, {key: value})
            return
        super().__setitem__(name, value)
        if self._root is not None and "pipeline" in self._root:
            for implied in migrations.implied_design(self._root.pipeline, {key: value}).items():
                _put(self._root, *implied)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ConfigDict) and self.to_dict() == other.to_dict()

    def __reduce__(self) -> Any:
        if self._root is self:
            return Config.of, (flatten(self) | copy.deepcopy(_links(self)), self._designs)
        return ConfigDict, (self.to_dict(),)

    def _earlier(self, name: str) -> migrations.Renamed | None:
        if self._root is None or "pipeline" not in self._root:
            return None
        return migrations.RENAMED.get(self._root.pipeline, {}).get(f"{self._prefix}{name}")


def _section_of(config: ConfigDict, key: str) -> ConfigDict:
    """The section that holds `key`, which is made if it is missing."""
    place, prefix = config, ""
    for name in key.split(".")[:-1]:
        prefix += f"{name}."
        if name not in place:
            ConfigDict.__setitem__(place, name, type(config)())
            if isinstance(config, Config):
                vars(place[name]).update(_root=config, _prefix=prefix)
        if not isinstance(place := place[name], ConfigDict):
            raise InputError(f"{key} is a value where a section belongs, or the reverse")
    return place


def _add_open_sections(config: ConfigDict, keys: Mapping[str, Any]) -> None:
    """An empty section has no dotted key, so the key that it belongs to brings it back."""
    for prefix, owner in zip(OPEN_SECTIONS, ("optimizer.name", "model.encoder"), strict=True):
        if owner in keys:
            _section_of(config, prefix)


def _put(config: ConfigDict, key: str, value: Any) -> None:
    place, name = _section_of(config, key), key.rpartition(".")[2]
    if name in place and isinstance(place[name], ConfigDict):
        raise InputError(f"{key} is a value where a section belongs, or the reverse")
    with place.ignore_type():
        ConfigDict.__setitem__(place, name, tuple(value) if isinstance(value, list) else value)


def flatten(config: ConfigDict | Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, ConfigDict | Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = list(value) if isinstance(value, tuple) else value
    return flat


def _links(config: ConfigDict | Mapping[str, Any], prefix: str = "") -> dict[str, FieldReference]:
    """The keys that `get_ref` has linked."""
    links: dict[str, FieldReference] = {}
    is_dict = not isinstance(config, ConfigDict)
    for key, value in config.items() if is_dict else config.items(True):  # type: ignore[call-arg]
        if isinstance(value, ConfigDict | Mapping):
            links |= _links(value, f"{prefix}{key}.")
        elif isinstance(value, FieldReference) and isinstance(
            value.get(), int | float | str | tuple
        ):
            links[prefix + key] = value
    return links


def copy_links(source: ConfigDict | Mapping[str, Any], config: ConfigDict) -> None:
    """Links the keys of `config` as they are in `source`, so that changing one moves the others."""
    known = flatten(config)
    for key, link in copy.deepcopy(_links(source)).items():
        if key in known:
            _put(config, key, link)


def settings(kind: type[T], section: ConfigDict, prefix: str = "", /, **more: Any) -> T:
    """Fills a dataclass's fields from the keys of the same names after `prefix`, or from `more`.

    A field that is a dataclass is filled from a section.
    """

    def value(field: dataclasses.Field[Any]) -> Any:
        given, own = section[prefix + field.name], field.type
        is_nested = isinstance(own, type) and dataclasses.is_dataclass(own)
        return settings(own, given) if is_nested else given  # type: ignore[arg-type]

    fields = dataclasses.fields(kind)  # type: ignore[arg-type]
    return kind(**{field.name: value(field) for field in fields if field.name not in more}, **more)


def override(
    config: ConfigDict,
    overrides: Mapping[str, Any],
    *,
    may_add: bool = False,
    expands_design: bool = True,
) -> None:
    """Sets existing keys, or with `may_add` any. Text is read as the type that the key has."""
    current, pipeline, changes = flatten(config), config.get("pipeline"), {}
    given = migrations.renamed(pipeline, overrides) if isinstance(config, Config) else overrides
    for key, value in given.items():
        if key.startswith(OPEN_SECTIONS):
            changes[key] = _literal(value)
        elif key in current:
            changes[key] = _as_type_of(current[key], value, key)
        elif (item := re.fullmatch(r"(.+)\[(-?\d+)\]", key)) and item[1] in current:
            items = changes.get(item[1], current[item[1]])
            changes[item[1]] = _with_item(items, int(item[2]), value, key)
        elif may_add:
            changes[key] = value
        else:
            raise InputError(f"the config has no key {key}{hint(key, current)}")
    if isinstance(config, Config):
        if expands_design and overrides.get(DESIGN, current.get(DESIGN)) != current.get(DESIGN):
            changes = {**config._designs.get(changes[DESIGN], {}), **changes}
        changes |= migrations.implied_design(pipeline, changes)
    for key, value in changes.items():
        _put(config, key, value)
    if may_add:
        _add_open_sections(config, changes)


def _with_item(items: Any, index: int, value: Any, key: str) -> list[Any]:
    if not isinstance(items, list | tuple) or not -len(items) <= index < len(items):
        raise InputError(f"{key}: there is no such item in {items!r}")
    changed = list(items)
    changed[index] = _as_type_of(items[index], value, key)
    return changed


def hint(key: str, known: Mapping[str, Any]) -> str:
    close = [name for name in known if name.endswith(f".{key}")]
    close = close or difflib.get_close_matches(key, known, 1)
    return f"; did you mean {close[0]}?" if close else ""


def _literal(value: Any) -> Any:
    try:
        return ast.literal_eval(value) if isinstance(value, str) else value
    except (ValueError, SyntaxError):
        return {"true": True, "false": False}.get(value, value)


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
