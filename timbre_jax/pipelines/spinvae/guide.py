"""What the networks do for `match`: propose presets, and correct those that were heard."""

import functools
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from timbre_jax.engine.plan import Params as Weights
from timbre_jax.pipelines.spinvae.models.default import SteeredVAE
from timbre_jax.search import recordings, rendering
from timbre_jax.search.rendering import Params
from timbre_jax.synths.interface import Synthesizer

_BLOCK = 16
_STEPS = 16
_DRAWS_A_PROPOSAL = 16
_MOST_SPREAD = 1.2  # Of a draw, in the audio encoder's standard deviations.


class Guide:
    """Compares presets with a recording by their predicted sound, at the note of training."""

    def __init__(
        self,
        network: SteeredVAE,
        weights: Weights,
        synth: Synthesizer,
        recording: recordings.Recording,
    ):
        self._network, self._weights, self._synth = network, weights, synth
        self._recording = recording
        self._wanted = recordings.transposed(recording, network.note).astype(np.float32)

    def propose(self, count: int, seed: int) -> Params:
        """Up to `count` different presets, those that should be nearest first."""
        keys = jax.random.split(jax.random.key(seed), -(-count // _BLOCK))
        drawn = [_draw(self._network, self._weights, self._wanted, key) for key in keys]
        modelled, distances = map(np.concatenate, zip(*drawn, strict=True))
        presets = np.tile(self._synth.defaults, (count, 1))
        presets[:, self._synth.modelled] = modelled[distances.argsort(kind="stable")[:count]]
        presets, distances = self._fit(presets, np.zeros((count, *self._wanted.shape), np.float32))
        presets, memory = presets[distances.argsort(kind="stable")], rendering.Memory(self._synth)
        return presets[[memory.is_new(preset) for preset in presets]]

    def correct(self, presets: Params, sounds: Float[np.ndarray, "n samples"]) -> Params:
        """Fits presets again, given the error that the network made on each."""
        heard = [
            recordings.transposed(self._recording._replace(audio=sound), self._network.note)
            for sound in sounds
        ]
        return self._fit(presets, np.array(heard, np.float32))[0]

    def _fit(self, presets: Params, heard: np.ndarray) -> tuple[Params, np.ndarray]:
        fitted, distances = presets.copy(), np.empty(len(presets))
        for first in range(0, len(presets), _BLOCK):
            rows = np.minimum(np.arange(first, first + _BLOCK), len(presets) - 1)
            places = np.ix_(rows, self._synth.modelled)
            values, distances[rows] = _fit(
                self._network, self._weights, presets[places], self._wanted, heard[rows]
            )
            fitted[places] = np.rint(values)
        return fitted, distances


@functools.partial(jax.jit, static_argnums=0)
def _draw(network: SteeredVAE, weights: Weights, wanted: Any, key: Any) -> Any:
    spreads = np.linspace(0, _MOST_SPREAD, _BLOCK * _DRAWS_A_PROPOSAL)[:, None]
    return network.apply({"params": weights}, wanted, spreads, key, method="propose")


@functools.partial(jax.jit, static_argnums=0)
def _fit(network: SteeredVAE, weights: Weights, presets: Any, wanted: Any, heard: Any) -> Any:
    return network.apply({"params": weights}, presets, wanted, heard, _STEPS, method="fit")
