"""The concatenative synthesizer (section 4.3.3), and the choice among a leaf's candidates."""

import numpy as np
from jaxtyping import Float, Int
from ml_collections import ConfigDict

from timbre_jax.pipelines.xamrt import mappings
from timbre_jax.pipelines.xamrt.corpus import Corpus
from timbre_jax.pipelines.xamrt.grains import SAMPLE_RATE, Grains
from timbre_jax.pipelines.xamrt.growing import fit

_CANDIDATES = 12
_PEAK = 0.95


def choose(control: Grains, corpus: Corpus, config: ConfigDict) -> Int[np.ndarray, " grains"]:
    """For each grain of the control, a grain of the corpus."""
    x, y, settings = control.features, corpus.grains.features, config.mosaic
    if settings.method != "xamrt":
        return mappings.match(x, y, settings.method, seed=config.seed)
    x, y = mappings.standardized(x), mappings.standardized(y)
    tree = fit(x, y, settings.prune, max_depth=config.train.steps)
    if not (settings.continuity or settings.pitch or settings.loudness):
        return tree.query(x)
    leaves = tree.leaf(x)
    wanted = x - tree.centres[0][leaves] - tree.origins[0] + tree.centroid(x)
    control = control._replace(rms=control.rms * corpus.grains.rms.mean() / control.rms.mean())
    candidates, costs = [], []
    for row, members in enumerate(tree.members(x)):
        own = ((y[members] - wanted[row]) ** 2).mean(1)
        own += _mismatch(control, row, corpus.grains, members, settings)
        best = np.argsort(own, kind="stable")[:_CANDIDATES]
        candidates.append(members[best])
        costs.append(own[best])
    return _cheapest_path(candidates, costs, corpus.grains, settings.continuity)


def _mismatch(
    control: Grains, row: int, corpus: Grains, members: np.ndarray, settings: ConfigDict
) -> np.ndarray:
    """Octaves between pitches, and tens of dB between levels."""
    f0_hz, theirs = control.f0_hz[row], corpus.f0_hz[members]
    octaves = abs(np.log2((theirs + 1e-3) / (f0_hz + 1e-3))).clip(max=1)
    ratio = corpus.rms[members] / control.rms[row]
    return settings.pitch * octaves + settings.loudness * abs(2 * np.log10(ratio))


def _cheapest_path(
    candidates: list[np.ndarray], costs: list[np.ndarray], corpus: Grains, continuity: float
) -> np.ndarray:
    """A join costs `continuity`, unless the second grain follows the first in the corpus."""
    total, sources = costs[0], []
    for before, now, own in zip(candidates, candidates[1:], costs[1:], strict=False):
        follows = corpus.starts[now, None] == corpus.starts[before] + corpus.lengths[before]
        ways = total + continuity * ~follows
        sources.append(ways.argmin(1))
        total = ways.min(1) + own
    path = [int(total.argmin())]
    for source in reversed(sources):
        path.append(source[path[-1]])
    return np.array([members[place] for members, place in zip(candidates, path[::-1], strict=True)])


def render(
    control: Grains,
    choices: np.ndarray,
    corpus: Corpus,
    length: int,
    settings: ConfigDict,
    cut: str,
) -> Float[np.ndarray, " samples"]:
    """Plays the choices at the control's times, with linear cross-fades, under full scale."""
    fade = max(1, round(settings.fade_seconds * SAMPLE_RATE))
    output, files = np.zeros(length + 2 * fade, np.float32), corpus.file_of_grain
    for start, wanted, rms, choice in zip(
        control.starts, control.lengths, control.rms, choices, strict=True
    ):
        file, first = files[choice], corpus.grains.starts[choice]
        # A grain cut at onsets must not run on into the next hit.
        lasts = min(wanted, corpus.grains.lengths[choice]) if cut == "onsets" else wanted
        piece = corpus.read(file, first - fade // 2, lasts + fade)
        heard = np.array([first - fade // 2, first + lasts + fade - fade // 2])
        lead, tail = np.maximum(
            [corpus.edges[file] - heard[0], heard[1] - corpus.edges[file + 1]], 0
        )
        piece *= _trapezoid(len(piece), fade, fade if lasts == wanted else max(fade, lasts // 3))
        inside = piece[lead : len(piece) - tail]
        if lead or tail:  # The file itself may start or end on a step.
            inside *= _trapezoid(len(inside), 44 if lead else 0, 220 if tail else 0)
        if settings.follow_loudness:
            played = np.sqrt(np.sum(piece**2) / wanted)  # Of the part that is heard.
            piece *= rms / max(played, 0.3 * corpus.grains.rms[choice])
        output[start : start + len(piece)] += piece
    output = output[fade // 2 :][:length]
    output *= _trapezoid(length, 44, 220)
    return output * np.float32(_PEAK / max(output.max(), -output.min(), _PEAK))


def _trapezoid(length: int, rise: int, fall: int) -> np.ndarray:
    shape = np.ones(length, np.float32)
    shape[:rise] = ((np.arange(rise) + 0.5) / max(rise, 1))[:length]
    shape[::-1][:fall] *= ((np.arange(fall) + 0.5) / max(fall, 1))[:length]
    return shape
