"""XAMRT (Stowell and Plumbley 2010): timbre analogies between two sets of points, and mosaics."""

from timbre_jax.pipelines.xamrt.growing import fit
from timbre_jax.pipelines.xamrt.mappings import efficiency, match
from timbre_jax.pipelines.xamrt.trained import index
from timbre_jax.pipelines.xamrt.tree import Tree

__all__ = ["Tree", "efficiency", "fit", "index", "match"]
