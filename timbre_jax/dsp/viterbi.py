"""The cheapest path through a trellis whose states and transitions differ from step to step."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float, Int


def cheapest_path(
    costs: Sequence[np.ndarray] | np.ndarray,
    transitions: Callable[[int], Float[np.ndarray, "states previous_states"]],
) -> Int[np.ndarray, " steps"]:
    """The state at each step. `librosa.sequence.viterbi` takes only one matrix for all steps.

    Args:
        costs: For each step, the cost of each of its states.
        transitions: Given a step from 1 on, the cost of reaching each state from each before it.
    """
    total, sources = np.asarray(costs[0], float), []
    for step in range(1, len(costs)):
        ways = total + transitions(step)
        sources.append(ways.argmin(1))
        total = ways.min(1) + costs[step]
    path = [int(total.argmin())]
    for source in reversed(sources):
        path.append(source[path[-1]])
    return np.array(path[::-1])
