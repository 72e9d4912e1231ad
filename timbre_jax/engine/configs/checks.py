"""Refusing a config's values now, rather than after minutes of preparation or training."""

from collections.abc import Collection

from ml_collections import ConfigDict

from timbre_jax.compat import migrations
from timbre_jax.engine.configs.keys import flatten
from timbre_jax.errors import InputError, require_one_of

MOST_LAYERS = 64
MOST_WIDTH = 2**16
_LARGEST = 2**32 - 1
_MOST_GENERATED = 1_000_000
_SIGNED = ("_db", "mesh.data")
_SPLIT = ("data.validation_share", "data.test_share")


def shared(config: ConfigDict) -> None:
    """What holds for every pipeline's keys, as far as they are ours: only dB may be negative."""
    ours = migrations.frozen_defaults(config.pipeline)
    for key, value in flatten(config).items():
        if key in ours and isinstance(value, int | float):
            least = -_LARGEST if key.endswith(_SIGNED) else 0
            within(config, least, 1 if key.endswith("_share") else _LARGEST, key)
    if "data.generated" in ours:
        within(config, 1, _MOST_GENERATED, "data.generated")
    if "train.steps" in ours:
        at_least(config, 1, "train.steps", "train.checkpoint_every")
    if migrations.DESIGN in ours:
        one_of(config, migrations.DESIGN, ("default", "paper"))
    if "data.test_share" in ours:
        shares = [config[key] for key in _SPLIT]
        if min(shares) <= 0 or sum(shares) >= 1:
            raise InputError(f"{' and '.join(_SPLIT)} must be above 0, and under 1 in sum")


def within(config: ConfigDict, least: float, most: float, *keys: str) -> None:
    for key in keys:
        if config[key] > most:
            raise InputError(f"{key} must be at most {most:,}, not {config[key]}")
        at_least(config, least, key)


def at_least(config: ConfigDict, least: float, *keys: str) -> None:
    for key in keys:
        if not config[key] >= least:
            raise InputError(f"{key} must be at least {least:,}, not {config[key]}")


def widths(config: ConfigDict, key: str, fewest: int = 1) -> None:
    """A list with the width of each layer."""
    fits = all(type(width) is int and 1 <= width <= MOST_WIDTH for width in config[key])
    if not fits or not fewest <= len(config[key]) <= MOST_LAYERS:
        raise InputError(
            f"{key} must list {fewest} to {MOST_LAYERS} widths, each from 1 to {MOST_WIDTH:,}"
        )


def one_of(config: ConfigDict, key: str, names: Collection[str]) -> None:
    require_one_of(key, config[key], names)
