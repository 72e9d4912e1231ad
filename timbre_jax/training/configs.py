"""An earlier name of `timbre_jax.engine.configs`."""

from timbre_jax.engine.configs import add_engine_settings, flatten, load_config, override, sized

__all__ = ["add_engine_settings", "flatten", "load_config", "override", "sized"]
