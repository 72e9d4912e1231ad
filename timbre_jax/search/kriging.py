"""Predicts how far new presets will sound from rendered ones, by ordinary kriging.

A new preset's sound is taken for a weighted mean of the rendered sounds. So its distances follow
from theirs, and no spectrogram is touched. A model may add what that mean misses: its
prediction for the new preset, less the same mean of its predictions for the rendered ones.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from timbre_jax.search.interpolation import Params
from timbre_jax.synths.interface import Synthesizer

# A squared distance between sounds grows as this power of the one between presets. At 1 the sound
# would be linear in the parameters.
_SMOOTHNESS = 0.85
_NUGGET = 5e-4  # What no parameter explains, where the ends are 1 apart.
_SWITCH_WEIGHT = 0.07  # Of a switch or a tuning, beside a knob's whole range, before any fitting.
_MOST_REACH = 0.25
_NEIGHBOURS, _FITTING_STEPS, _PRIOR_PAIRS = 3, 8, 0.1


class Trend(NamedTuple):
    """A model's predictions of sounds, and the rendered sounds in the same coarse form."""

    predict: Callable[[Params], Float[np.ndarray, "new features"]]
    heard: Float[np.ndarray, "n features"]


class Kriging:
    """Also learns how much each parameter matters, among the presets that it is given.

    Args:
        rendered: The presets whose sounds are known.
        squares: The squared distances between those sounds.
        trend: What a model expects, in the units of those distances.
    """

    def __init__(
        self,
        synth: Synthesizer,
        rendered: Params,
        squares: Float[np.ndarray, "n n"],
        trend: Trend | None = None,
    ):
        self._synth, self._squares, self._trend = synth, squares, trend
        self._expected = trend.predict(rendered) if trend else None
        # Each value that a switch has taken gets an axis, so that all are equally far apart.
        is_switch = ~synth.glides & (np.ptp(rendered, axis=0) > 0)
        pairs = np.unique(rendered[:, is_switch] * len(is_switch) + np.flatnonzero(is_switch))
        self._values, self._switches = np.divmod(pairs, len(is_switch))
        self._centre = (places := self._places(rendered)).mean(0)
        self._scale = np.sqrt(_relevance(places - self._centre, squares))
        self._known = (places - self._centre) * self._scale
        system = np.ones((len(rendered) + 1,) * 2)
        system[:-1, :-1], system[-1, -1] = self._variogram(self._known), 0
        np.fill_diagonal(system[:-1, :-1], -_NUGGET)
        self._inverse = np.linalg.inv(system)

    def predict(
        self, presets: Params
    ) -> tuple[Float[np.ndarray, "new n"], Float[np.ndarray, "new 1"]]:
        """The squared distances of each one's likeliest sound, and its expected squared error."""
        variogram = self._variogram((self._places(presets) - self._centre) * self._scale)
        variogram = np.pad(variogram, ((0, 0), (0, 1)), constant_values=1)
        solved = variogram @ self._inverse
        weights = solved[:, :-1].astype(np.float32)
        means = weights @ self._squares
        squares = means - (means * weights).sum(1, keepdims=True) / 2
        if self._trend:
            missed = self._trend.predict(presets) - weights @ self._expected
            along = missed @ self._trend.heard.T
            squares += 2 * ((weights * along).sum(1, keepdims=True) - along)
            squares += (missed**2).sum(1, keepdims=True)
        errors = (solved * variogram).sum(1, keepdims=True) / 2
        return np.maximum(squares, 0), np.maximum(errors, 0).astype(np.float32)

    def reach(self, distance: float) -> Float[np.ndarray, " parameters"]:
        """How many steps each knob must turn to move the sound that far, within reason."""
        glides, shares = self._synth.glides, np.zeros(len(self._synth.sizes))
        shares[glides] = distance ** (1 / _SMOOTHNESS) / self._scale[: glides.sum()]
        return shares.clip(0, _MOST_REACH) * self._synth.sizes

    def _places(self, presets: Params) -> Float[np.ndarray, "n axes"]:
        shares = presets / np.maximum(self._synth.sizes - 1, 1)
        knobs = np.where(self._synth.fades, shares**3, shares)[:, self._synth.glides]
        switches = (presets[:, self._switches] == self._values) * np.sqrt(_SWITCH_WEIGHT / 2)
        return np.hstack([knobs, switches])

    def _variogram(self, places: np.ndarray) -> Float[np.ndarray, "new n"]:
        return squares_between(places, self._known).astype(np.float32) ** _SMOOTHNESS


def _relevance(
    places: Float[np.ndarray, "n axes"], squares: Float[np.ndarray, "n n"]
) -> Float[np.ndarray, " axes"]:
    """Each axis's weight, fitted to neighbouring presets by non-negative multiplicative updates."""
    count = min(_NEIGHBOURS, len(places) - 1)
    nearest = np.argpartition(squares_between(places, places), count)[:, : count + 1]
    moves = ((places[:, None] - places[nearest]) ** 2).reshape(-1, places.shape[1])
    changes = np.take_along_axis(squares, nearest, 1).ravel() ** (1 / _SMOOTHNESS) + 1e-8
    has_moved = moves.any(1)
    if not has_moved.any():
        return np.ones(places.shape[1])
    moves, changes = moves[has_moved], changes[has_moved]
    weights = even = np.full(places.shape[1], np.median(changes / moves.sum(1)))
    for _ in range(_FITTING_STEPS):
        fitted = moves @ weights
        slopes, prior = fitted**-0.5, _PRIOR_PAIRS * np.sqrt(fitted).mean()
        wanted, given = weights * (np.stack([slopes * changes / fitted, slopes]) @ moves)
        weights = (weights * wanted + prior * even) / (given + prior)
    return weights


def squares_between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.maximum((first**2).sum(1)[:, None] + (second**2).sum(1) - 2 * first @ second.T, 0)
