"""XAMRT (Stowell and Plumbley 2010): timbre analogies between two sets of points, and mosaics."""

import lazy_loader

_PUBLIC = dict(tree=["Tree"], mappings=["efficiency", "match"], growing=["fit"], pipeline=["index"])
__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submod_attrs=_PUBLIC)
