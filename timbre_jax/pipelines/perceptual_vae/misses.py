"""Telling when a shift did nearly nothing, or the opposite of what was asked."""

from collections.abc import Callable

import numpy as np

from timbre_jax.dsp import arrays, gains
from timbre_jax.errors import warn

_SCORED_SECONDS = 10  # Around the loudest second, so that a long sound costs little more.
_LEAST_SHARE = 0.1  # Of an offset of up to 1. Most edits get less than they ask for.


def warn_if_unmoved(
    score: Callable[[np.ndarray, int], dict[str, float]],
    before: arrays.Channels,
    after: arrays.Channels,
    offsets: np.ndarray,
) -> None:
    """`offsets` has a value for each word that `score` gives."""
    mono, rate = before.mono(), before.rate
    start = max(int(gains.envelope(mono, rate).argmax()) - _SCORED_SECONDS // 2, 0) * rate
    span = slice(start, start + _SCORED_SECONDS * rate)
    old, new = (score(sound[span], rate) for sound in (mono, after.mono()))
    for word, asked in zip(old, offsets, strict=True):
        moved = new[word] - old[word]
        if moved * np.sign(asked) < _LEAST_SHARE * min(abs(asked), 1):
            warn(f"this sound's score for {word} moves by {moved:+.2g}, not {asked:+.2g}")
