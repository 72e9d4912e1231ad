"""A listening test's config: a small TOML file."""

import difflib
import os
import tomllib
from pathlib import Path
from typing import Any

from timbre_jax.data import files, text
from timbre_jax.data.table_reading import plain
from timbre_jax.errors import InputError, naming

_WORDS = [
    "metallic",
    "warm",
    "breathy",
    "vibrating",
    "percussive",
    "resonating",
    "evolving",
    "aggressive",
]
_SHARED = {"kind": "", "sounds": "", "seed": 0, "title": "Listening test", "instructions": ""}
DEFAULTS: dict[str, dict[str, Any]] = {
    "words": {"stimuli": 50, "per_listener": 20},
    "ratings": {"words": _WORDS, "stimuli": 80, "training": 10, "per_listener": 25, "repeated": 5},
    "ab": {
        "words": ["metallic", "warm", "aggressive"],
        "stimuli": 12,
        "model": "perceptual-synth",
        "offsets": [0.1, 0.7],
    },
    "morphs": {"reference": "linear", "rated": 5, "compared": 5},
}
_RESERVED = ("listener", "sound", "training")  # Columns of the table of answers.
_KINDS = {str: "text in quotes", int: "a whole number from 0 up", list: "a list, such as {}"}


def read_settings(path: files.PathLike) -> dict[str, Any]:
    source = files.existing(path)
    content = text.read(source)
    with naming(f"{source}: is not TOML", tomllib.TOMLDecodeError):
        given = tomllib.loads(content)
    if given.get("kind") not in list(DEFAULTS):
        raise InputError(f"{source}: kind must be one of {', '.join(DEFAULTS)}")
    settings = _SHARED | DEFAULTS[given["kind"]]
    for key, value in given.items():
        if key not in settings:
            close = (difflib.get_close_matches(key, settings, 1) or [", ".join(settings)])[0]
            raise InputError(
                f"{source}: a {given['kind']} test has no {key}; did you mean {close}?"
            )
        if not _is_like(value, settings[key]):
            kind = _KINDS[type(settings[key])].format(settings[key])
            raise InputError(f"{source}: {key} must be {kind}")
    settings |= given
    if cause := _fault(settings):
        raise InputError(f"{source}: {cause}")
    return settings


def beside(config: Path, name: str) -> Path:
    """Paths in a config count from its folder."""
    return config.parent / os.path.expanduser(name)


def _is_like(value: Any, example: Any) -> bool:
    if isinstance(example, list) and isinstance(value, list):
        return bool(value) and all(_is_like(item, example[0]) for item in value)
    if isinstance(example, float):
        return type(value) in (int, float)
    return type(value) is type(example) and (isinstance(value, str) or value >= 0)


def _fault(settings: dict[str, Any]) -> str | None:
    words = list(map(plain, settings.get("words", [])))
    if not settings["sounds"]:
        return "sounds must name a folder"
    if len(set(words)) < len(words) or {"", *_RESERVED} & set(words):
        return f"words must differ from each other, and from {', '.join(_RESERVED)}"
    if min(settings.get("stimuli", 1), settings.get("per_listener", 1)) < 1:
        return "stimuli and per_listener must be at least 1"
    if settings.get("repeated", 0) > settings.get("training", 0):
        return "repeated sounds are training sounds, so repeated cannot be above training"
    if settings["kind"] == "morphs" and not settings["rated"] + settings["compared"]:
        return "rated and compared cannot both be 0"
    offsets = settings.get("offsets", [0, 1])
    if not (len(offsets) == 2 and offsets[0] < offsets[1]):
        return "offsets must be two rising numbers"
    return None
