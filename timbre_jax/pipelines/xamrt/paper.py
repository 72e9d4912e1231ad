"""The mosaic of Stowell and Plumbley (section 4.3): fixed grains, looked up in the tree.

The tree itself, GROW and PRUNE of Figure 2, is in `growing.py`.
"""

import dataclasses

import numpy as np
from jaxtyping import Int

from . import mappings
from .grains import FRAME, HOP, SAMPLE_RATE, Cuts, Grains
from .growing import fit
from .tree import Tree


@dataclasses.dataclass(frozen=True)
class FixedGrains:
    seconds: float = 0.1

    def __call__(self, audio: np.ndarray, power: np.ndarray, loudness: np.ndarray) -> Cuts:
        """Where grains start, and each frame's weight: those across an edge do not count."""
        size = round(self.seconds * SAMPLE_RATE)
        starts = np.arange(0, max(len(audio) - size // 2, 1), size)
        edges = HOP * np.arange(len(power)) + np.array([[-HOP // 2], [FRAME - HOP // 2 - 1]])
        first, last = np.searchsorted(starts, edges, "right")
        return starts, np.where(first == last, 1, 1e-6)

    def lasts(self, wanted: int, own: int) -> int:
        """How many samples are played of a grain of length `own`, in the place of `wanted`."""
        return wanted


@dataclasses.dataclass(frozen=True)
class Lookup:
    """For each grain of the control, a grain of the corpus in its leaf."""

    prune: float = 0.0
    max_depth: int | None = None

    def __call__(self, control: Grains, corpus: Grains) -> Int[np.ndarray, " grains"]:
        x, y = mappings.standardized(control.features), mappings.standardized(corpus.features)
        return self.choose(fit(x, y, self.prune, max_depth=self.max_depth), x, y, control, corpus)

    def choose(
        self, tree: Tree, x: np.ndarray, y: np.ndarray, control: Grains, corpus: Grains
    ) -> np.ndarray:
        return tree.query(x)
