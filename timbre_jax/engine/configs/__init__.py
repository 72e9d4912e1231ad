"""Configs: building and loading them, changing their keys, and checking their values."""

from timbre_jax.engine.configs.building import add_engine_settings, new_config, sized
from timbre_jax.engine.configs.keys import flatten, override, settings
from timbre_jax.engine.configs.loading import (
    completed,
    defaults,
    load_config,
    migrated,
    shipped,
    split_spec,
)
