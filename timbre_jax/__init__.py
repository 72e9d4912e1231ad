"""Analyse and control timbre with JAX."""

from __future__ import annotations

import os
import sys
from typing import Any

import lazy_loader

from timbre_jax import engine, plugins
from timbre_jax.errors import InputError, InputWarning, RunError

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "InputWarning",
    "RunError",
    "load",
    "register_encoder",
    "register_loss",
    "register_pipeline",
    "register_synthesizer",
]

register_encoder = plugins.ENCODERS.register
register_loss = plugins.LOSSES.register
register_pipeline = plugins.PIPELINES.register
register_synthesizer = plugins.SYNTHESIZERS.register


def _multiply_in_float32() -> None:
    """By default TPUs round float32 factors to bfloat16, and GPUs to TF32, which changes presets.

    It is set for the process, since JAX's scoped setting reaches neither our threads nor a user's
    `jit` around our functions. A precision that the user has chosen stays.
    """
    if "jax" not in sys.modules:  # `--help` does not wait for it.
        os.environ.setdefault("JAX_DEFAULT_MATMUL_PRECISION", "highest")
    elif (config := sys.modules["jax"].config).jax_default_matmul_precision is None:
        config.update("jax_default_matmul_precision", "highest")


_multiply_in_float32()


def load(
    model: str | os.PathLike[str],
    *,
    sha256: str | None = None,
    code: str | os.PathLike[str] | None = None,
) -> Any:
    """Opens a trained model.

    Args:
        model: A work directory, an exported file, a URL, or the name of a shipped model.
        sha256: The file's checksum, which a URL needs. It may also end the URL, as `#sha256=...`.
        code: A Python file to run first, which registers the model's own pipeline or encoder.

    Returns:
        The model, whose methods depend on its pipeline; see docs/interface.md.

    Examples:
        >>> import timbre_jax
        >>> timbre_jax.load("vq-cello").sample_rate
        44100
    """
    # Imported here so that `timbre-jax --help` does not wait for JAX.
    from timbre_jax.engine import registry

    if code is not None:
        plugins.run_file(code)
    return registry.load(model, sha256=sha256)


# The engine's public names, such as `train` and `Plan`, are ours too.
__getattr__ = lazy_loader.attach(__name__, submod_attrs={"engine": engine.__all__})[0]
