"""The concatenative synthesizer (section 4.3.3)."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from . import default, mappings, paper
from .corpus import Corpus
from .grains import SAMPLE_RATE, Grains, Segmenter

_PEAK = 0.95


@dataclasses.dataclass(frozen=True)
class Settings:
    """The keys of the config's `mosaic`, which explains them, and its `seed`."""

    method: str
    prune: float
    max_depth: int
    continuity: float
    pitch: float
    loudness: float
    follow_loudness: bool
    fade_seconds: float
    seed: int


def choose(control: Grains, corpus: Grains, settings: Settings) -> Int[np.ndarray, " grains"]:
    """For each grain of the control, a grain of the corpus."""
    if (method := settings.method) != "xamrt":
        return mappings.match(control.features, corpus.features, method, seed=settings.seed)
    weights = settings.continuity, settings.pitch, settings.loudness
    if any(weights):
        return default.PathLookup(settings.prune, settings.max_depth, *weights)(control, corpus)
    return paper.Lookup(settings.prune, settings.max_depth)(control, corpus)


def render(
    control: Grains,
    choices: np.ndarray,
    corpus: Corpus,
    length: int,
    settings: Settings,
    segment: Segmenter,
) -> Float[np.ndarray, " samples"]:
    """Plays the choices at the control's times, with linear cross-fades, under full scale."""
    fade = max(1, round(settings.fade_seconds * SAMPLE_RATE))
    output, files = np.zeros(length + 2 * fade, np.float32), corpus.file_of_grain
    for start, wanted, rms, choice in zip(
        control.starts, control.lengths, control.rms, choices, strict=True
    ):
        file, first = files[choice], corpus.grains.starts[choice]
        lasts = segment.lasts(wanted, corpus.grains.lengths[choice])
        read_from = first - fade // 2
        piece = corpus.read(file, read_from, lasts + fade)
        lead = max(corpus.edges[file] - read_from, 0)
        tail = max(read_from + len(piece) - corpus.edges[file + 1], 0)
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
