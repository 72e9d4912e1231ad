"""Moves a voice's operators to other slots and algorithms while keeping its sound.

Two voices blend badly when an operator is a carrier in one and a modulator in the other.
`align` finds an algorithm that can hold the loudest parts of both, and seats the operators so
that like meets like.
"""

import functools
import itertools

import dexed
import numpy as np
from jaxtyping import Float, Int

from timbre_jax.synths.dx7.parameters import IN_OPERATOR, IN_VOICE, operators

# Each row sends operator i to slot row[i].
_SEATINGS = np.array(list(itertools.permutations(range(6))))
_IN_SLOT = np.eye(6)[_SEATINGS].swapaxes(1, 2)  # [seating, slot, operator]
_OUTPUT = 6  # The mixer, as a seventh target after the six operators.
_LEVEL = IN_OPERATOR["output_level"]
_TUNING = [IN_OPERATOR[name] for name in ("fixed_frequency", "coarse", "fine")]
_SEATINGS_COMPARED = 24
_MISMATCH_WEIGHT = 0.25


@functools.cache
def _wiring() -> tuple[np.ndarray, np.ndarray]:
    """`feeds[algorithm, source, target]`, and the operator of each algorithm with feedback."""
    feeds = np.zeros((32, 6, 7), bool)
    for algorithm in range(32):
        feeds[algorithm, :, :6] = dexed.get_mod_matrix(algorithm).T
        feeds[algorithm, dexed.get_carriers(algorithm), _OUTPUT] = True
    return feeds, np.array([dexed.get_feedback_edge(algorithm)[1] for algorithm in range(32)])


@functools.cache
def _seated_wiring() -> np.ndarray:
    """`feeds[algorithm, seating, source, target]`, in the voice's own operator numbers."""
    targets = np.pad(_SEATINGS, ((0, 0), (0, 1)), constant_values=_OUTPUT)
    return _wiring()[0][:, _SEATINGS[:, :, None], targets[:, None, :]]


def connections() -> tuple[np.ndarray, np.ndarray]:
    """The `feeds` and the `carriers` of `Operators`. Operator 6 comes first."""
    feeds, looped = _wiring()
    links = feeds[:, :, :6] | (np.eye(6, dtype=bool) & (np.arange(6) == looped[:, None, None]))
    return links[:, ::-1, ::-1], feeds[:, ::-1, _OUTPUT]


def similar_algorithms(algorithm: int) -> Int[np.ndarray, " n"]:
    """The algorithms with the same carriers and at most one link moved, itself included."""
    feeds = _wiring()[0]
    differences = feeds != feeds[algorithm]
    return np.flatnonzero(~differences[:, :, _OUTPUT].any(1) & (differences.sum((1, 2)) <= 2))


def _importance(params: np.ndarray) -> Float[np.ndarray, " 6"]:
    """A rough share of the sound that goes when each operator is muted."""
    settings = operators(params)
    envelope = settings[:, IN_OPERATOR["level_1"] : IN_OPERATOR["level_4"]]
    steps_down = 198 - settings[:, _LEVEL] - (0.7 * envelope.max(1) + 0.3 * envelope.mean(1))
    strength = 2.0 ** (-steps_down / 24) * (settings[:, _LEVEL] > 0)
    feeds = _wiring()[0][params[IN_VOICE["algorithm"]]]
    importance = strength * feeds[:, _OUTPUT]
    importance /= max(importance.max(), 1e-9)
    for source in range(6):  # Modulators only feed lower numbers.
        if not feeds[source, _OUTPUT]:
            fed = importance[feeds[source, :6]].sum()
            importance[source] = fed * min(1.0, 1.5 * strength[source])
    return importance


@functools.cache
def _damage(algorithm: int) -> tuple[Float[np.ndarray, "32 720 6"], np.ndarray]:
    """How much of each operator each algorithm and seating loses, and which ones survive."""
    feeds, seated = _wiring()[0], _seated_wiring()
    kept = np.ones((32, len(_SEATINGS), 7), bool)
    lost = np.zeros((*kept.shape[:2], 6), np.float32)
    for source in range(6):
        wanted = feeds[algorithm, source]
        reached = (seated[:, :, source, wanted] & kept[..., wanted]).mean(-1)
        kept[..., source] = reached > 0
        lost[..., source] = 1 - reached
    for source in range(6):
        unwanted = seated[:, :, source] & kept & ~feeds[algorithm, source]
        lost[..., source] += 0.7 * kept[..., source] * unwanted.any(-1)
    return lost, kept[..., :6]


def _losses(params: np.ndarray) -> tuple[Float[np.ndarray, "32 720"], np.ndarray]:
    """How much of the sound each algorithm and seating loses, and which operators survive."""
    algorithm, feedback_slots = int(params[IN_VOICE["algorithm"]]), _wiring()[1]
    importance, (lost, kept) = _importance(params), _damage(algorithm)
    loss = lost @ importance
    looped = feedback_slots[algorithm]
    loses_feedback = _SEATINGS[:, looped] != feedback_slots[:, None]
    loss += loses_feedback * importance[looped] * 2.0 ** (params[IN_VOICE["feedback"]] - 7.0)
    return loss, kept


def _reseat(
    params: np.ndarray, algorithm: int, seating: np.ndarray, kept: np.ndarray
) -> np.ndarray:
    feedback_slots = _wiring()[1]
    moved = params.copy()
    operators(moved)[seating] = operators(params)
    operators(moved)[seating[~kept], _LEVEL] = 0
    moved[IN_VOICE["algorithm"]] = algorithm
    if seating[feedback_slots[params[IN_VOICE["algorithm"]]]] != feedback_slots[algorithm]:
        moved[IN_VOICE["feedback"]] = 0
    return moved


def _clashes(start: np.ndarray, end: np.ndarray) -> Float[np.ndarray, "6 6"]:
    """How rough it is to turn each operator of `start` into each operator of `end`."""
    first, second = operators(start)[:, None], operators(end)[None]
    retuned = (first[..., _TUNING] != second[..., _TUNING]).any(-1)
    reshaped = np.abs(first[..., :8] - second[..., :8]).mean(-1) / 99
    return np.minimum.outer(_importance(start), _importance(end)) * (2 * retuned + reshaped)


def _fade_in_place(silent: np.ndarray, sounding: np.ndarray) -> None:
    """Gives muted operators their counterparts' settings, so that only the level moves."""
    muted = operators(silent)[:, _LEVEL] == 0
    operators(silent)[muted] = operators(sounding)[muted]
    operators(silent)[muted, _LEVEL] = 0


def align(start: np.ndarray, end: np.ndarray, count: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Returns the `count` best rewirings of two voices into one algorithm, best first."""
    (start_loss, start_kept), (end_loss, end_kept) = _losses(start), _losses(end)
    clashes = _clashes(start, end)
    options = []
    for algorithm in range(32):
        firsts = np.argsort(start_loss[algorithm], kind="stable")[:_SEATINGS_COMPARED]
        seconds = np.argsort(end_loss[algorithm], kind="stable")[:_SEATINGS_COMPARED]
        ours = _IN_SLOT[firsts] * start_kept[algorithm, firsts][:, None]
        theirs = _IN_SLOT[seconds] * end_kept[algorithm, seconds][:, None]
        cost = start_loss[algorithm, firsts][:, None] + end_loss[algorithm, seconds]
        cost += _MISMATCH_WEIGHT * (ours @ clashes).reshape(-1, 36) @ theirs.reshape(-1, 36).T
        row, column = np.unravel_index(cost.argmin(), cost.shape)
        options.append((cost[row, column], algorithm, firsts[row], seconds[column]))
    pairs = []
    for _, algorithm, first, second in sorted(options)[:count]:
        new_start = _reseat(start, algorithm, _SEATINGS[first], start_kept[algorithm, first])
        new_end = _reseat(end, algorithm, _SEATINGS[second], end_kept[algorithm, second])
        _fade_in_place(new_start, new_end)
        _fade_in_place(new_end, new_start)
        pairs.append((new_start, new_end))
    return pairs
