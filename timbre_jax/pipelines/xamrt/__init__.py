"""XAMRT (Stowell and Plumbley 2010): timbre analogies between two sets of points, and mosaics."""

import importlib
from typing import Any

# Imported on first use, so that `timbre-jax --help` can list this pipeline's commands without JAX.
_PUBLIC = {
    "Tree": "tree",
    "efficiency": "mappings",
    "fit": "growing",
    "index": "pipeline",
    "match": "mappings",
}
__all__ = list(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_PUBLIC[name]}"), name)
