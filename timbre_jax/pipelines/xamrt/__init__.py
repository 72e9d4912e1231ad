"""XAMRT (Stowell and Plumbley 2010): timbre analogies between two sets of points, and mosaics."""

from timbre_jax import lazy

_PUBLIC = dict(tree=["Tree"], mappings=["efficiency", "match"], growing=["fit"], pipeline=["index"])
__all__ = [name for names in _PUBLIC.values() for name in names]
__getattr__ = lazy.getter(__name__, _PUBLIC)
