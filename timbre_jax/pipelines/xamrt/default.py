"""Our mosaic: grains cut at onsets, and a path through each leaf's candidates."""

import dataclasses

import numpy as np
import scipy  # It loads `ndimage` and `signal` on first use, which spares `find` a second.

from timbre_jax.dsp import viterbi

from . import paper
from .grains import HOP, SAMPLE_RATE, Cuts, Grains, first_frames
from .tree import Tree

_ONSET_RISE = 0.12
_SHORTEST_SECONDS = 0.06
_ONSET_LEAD = 128
_CANDIDATES = 12


@dataclasses.dataclass(frozen=True)
class OnsetGrains:
    longest_seconds: float = 0.4

    def __call__(self, audio: np.ndarray, power: np.ndarray, loudness: np.ndarray) -> Cuts:
        """Where grains start, and each frame's weight: a hit's timbre is that of its loud part."""
        longest = round(self.longest_seconds * SAMPLE_RATE)
        starts = _starts_at_onsets(audio, power, loudness, longest)
        weights, firsts = np.sqrt(power) + 1e-12, first_frames(starts, len(power))
        weights[np.subtract.outer(firsts[1:], [1, 2]).ravel()] *= 1e-6  # These reach the next hit.
        return starts, weights

    def lasts(self, wanted: int, own: int) -> int:
        """A grain must not run on into the next hit."""
        return min(wanted, own)


def _starts_at_onsets(
    audio: np.ndarray, power: np.ndarray, loudness: np.ndarray, longest: int
) -> np.ndarray:
    """Peaks of the spectrum's rise, each moved to where the waveform jumps most."""
    before = np.pad(loudness, ((2, 0), (0, 0)))[:-2]
    level = loudness.sum(1)
    nearby = scipy.ndimage.maximum_filter1d(level, 41) + 0.1 * level.max() + 1e-20
    rise = np.maximum(loudness - before, 0).sum(1) / nearby
    # A sound that is cut off spreads over the spectrum too, but its power falls.
    rise *= np.append(power[1:], 0) >= 0.7 * np.pad(power, (1, 0))[:-1]
    gap = round(_SHORTEST_SECONDS * SAMPLE_RATE / HOP)
    peaks = scipy.signal.find_peaks(np.pad(rise, 1), distance=gap, prominence=_ONSET_RISE)[0] - 1
    places = (peaks[:, None] - 2) * HOP + np.arange(4 * HOP)
    around = audio[places.clip(0, len(audio) - 1)] * (places >= 0)
    blocks = np.maximum.accumulate(abs(around).reshape(len(peaks), 32, HOP // 8).max(-1), 1)
    jumps = (blocks > (3 * blocks[:, :1] + blocks[:, -1:]) / 4).argmax(1)
    onsets = (places[:, 0] + jumps * (HOP // 8) - _ONSET_LEAD).clip(0)
    edges = np.unique([0, *onsets[(onsets > HOP) & (onsets < len(audio) - HOP)], len(audio)])
    parts = [
        np.linspace(a, b, -(-(b - a) // longest), endpoint=False, dtype=int)
        for a, b in zip(edges[:-1], edges[1:], strict=True)
    ]
    return np.concatenate(parts)


@dataclasses.dataclass(frozen=True)
class PathLookup(paper.Lookup):
    """Weighs the members of each leaf by these three, beside 1 for their timbre.

    Attributes:
        continuity: The cost of a join, unless the second grain follows the first in the corpus.
        pitch: The cost of an octave between a grain and the control's, or of more.
        loudness: The cost of 10 dB between them.
    """

    continuity: float = 0.3
    pitch: float = 0.3
    loudness: float = 0.1

    def choose(
        self, tree: Tree, x: np.ndarray, y: np.ndarray, control: Grains, corpus: Grains
    ) -> np.ndarray:
        wanted = x - tree.centres[0][tree.leaf(x)] - tree.origins[0] + tree.centroid(x)
        levels = control.rms * corpus.rms.mean() / control.rms.mean()
        candidates, costs = [], []
        for row, members in enumerate(tree.members(x)):
            octaves = abs(np.log2((corpus.f0_hz[members] + 1e-3) / (control.f0_hz[row] + 1e-3)))
            tens_of_db = abs(2 * np.log10(corpus.rms[members] / levels[row]))
            own = ((y[members] - wanted[row]) ** 2).mean(1)
            own += self.pitch * octaves.clip(max=1) + self.loudness * tens_of_db
            best = np.argsort(own, kind="stable")[:_CANDIDATES]
            candidates.append(members[best])
            costs.append(own[best])

        def joins(row: int) -> np.ndarray:
            before, now = candidates[row - 1], candidates[row]
            ends = corpus.starts[before] + corpus.lengths[before]
            return self.continuity * (corpus.starts[now, None] != ends)

        path = viterbi.cheapest_path(costs, joins)
        return np.array([members[place] for members, place in zip(candidates, path, strict=True)])
