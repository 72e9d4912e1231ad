"""The engine that every pipeline trains on. Its public names are imported on first use."""

import importlib
from typing import Any

_PUBLIC = {
    "configs": ("load_config", "new_config"),
    "model": ("NeuralModel",),
    "trainer.optimizers": ("make_optimizer",),
    "plan": ("Evaluation", "Examples", "Fit", "Plan", "SavedModel", "Stage", "Validation"),
    "registry": ("Pipeline",),
    "runs": ("train",),
}
__all__ = [name for names in _PUBLIC.values() for name in names]


def __getattr__(name: str) -> Any:
    for module, names in _PUBLIC.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
