"""The engine that every pipeline trains on. Its public names are imported on first use."""

from timbre_jax import lazy

_PUBLIC = {
    "configs": ("load_config", "new_config"),
    "model": ("NeuralModel",),
    "trainer.optimizers": ("make_optimizer",),
    "plan": ("Evaluation", "Examples", "Fit", "Plan", "SavedModel", "Stage", "Validation"),
    "registry": ("Pipeline",),
    "runs": ("train",),
}
__all__ = [name for names in _PUBLIC.values() for name in names]
__getattr__ = lazy.getter(__name__, _PUBLIC)
