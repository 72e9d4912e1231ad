"""Lets users' configs import `timbre_jax.training.configs`, an earlier name of `engine.configs`."""

import sys

from timbre_jax.engine import configs

sys.modules[f"{__name__}.configs"] = configs
