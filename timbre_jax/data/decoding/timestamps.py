"""Finds where a stream's timestamps leave a gap, as after a pause or lost packets."""

import collections
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeVar

_Frame = TypeVar("_Frame")
_CONTEXT_FRAMES = 32  # On each side. Jitter evens out within so many.
_LEAST_GAP_SECONDS = 0.015
_MOST_JITTER_SECONDS = 0.25


class Timing(NamedTuple):
    start: float | None
    seconds: float


def with_gaps(frames: Iterable[tuple[_Frame, Timing]]) -> Iterator[tuple[_Frame, float]]:
    """Each frame, with the seconds that are missing before it.

    A gap raises the lag for good, whereas jitter takes its rises back, and a drifting clock makes
    only small ones.
    """
    lagged = with_lags(frames)
    ahead = collections.deque(itertools.islice(lagged, _CONTEXT_FRAMES))
    behind: collections.deque[float] = collections.deque(maxlen=_CONTEXT_FRAMES)
    while ahead:
        frame, lag, _ = ahead[0]
        gap = 0.0
        if behind and lag - behind[-1] > _LEAST_GAP_SECONDS:
            _, lags, lengths = zip(*ahead, strict=True)
            gap = _lasting_rise(list(behind), list(lags), max(lengths))
        yield frame, gap
        behind.append(lag)
        ahead.popleft()
        ahead.extend(itertools.islice(lagged, 1))


def with_lags(frames: Iterable[tuple[_Frame, Timing]]) -> Iterator[tuple[_Frame, float, float]]:
    """Each frame, how much later it is stamped than the frames before it end, and its length."""
    played, lag, first = 0.0, 0.0, None
    for frame, (start, length) in frames:
        if start is not None:
            first = start - played if first is None else first
            lag = start - played - first
        yield frame, lag, length
        played += length


def _lasting_rise(before: list[float], after: list[float], frame_seconds: float) -> float:
    rise = min(after) - max(before)
    jitter = max(0, *(early - late for early, late in itertools.pairwise(before + after)))
    # Vorbis's stamps are off by up to half a frame where its block size changes.
    noise = min(max(2 * jitter, 0.75 * frame_seconds), _MOST_JITTER_SECONDS)
    return after[0] - before[-1] if rise > max(noise, _LEAST_GAP_SECONDS) else 0.0
