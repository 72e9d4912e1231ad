"""Analyse and control timbre with JAX."""

from __future__ import annotations

import os
from typing import Any

from timbre_jax.errors import InputError, InputWarning, RunError

__version__ = "0.1.0"
__all__ = ["InputError", "InputWarning", "RunError", "load"]


def load(model: str | os.PathLike[str], *, sha256: str | None = None) -> Any:
    """Opens a work directory, an exported file, a URL or a shipped model by name.

    A URL needs its checksum, as `sha256` or as a `#sha256=...` ending.
    """
    # Imported here so that `timbre-jax --help` does not wait for JAX.
    from timbre_jax.jobs import registry

    return registry.load(model, sha256=sha256)
