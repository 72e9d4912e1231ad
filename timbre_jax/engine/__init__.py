"""The engine that every pipeline trains on. Its public names are imported on first use."""

import lazy_loader

_PUBLIC = {
    "configs": ("load_config", "new_config"),
    "model": ("NeuralModel",),
    "trainer.optimizers": ("make_optimizer",),
    "plan": ("Evaluation", "Examples", "Fit", "Plan", "SavedModel", "Stage", "Validation"),
    "registry": ("Pipeline",),
    "runs": ("train",),
}
__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submod_attrs=_PUBLIC)
