"""The model that `timbre_jax.load` returns for this pipeline."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from timbre_jax.dsp import arrays
from timbre_jax.engine.model import NeuralModel
from timbre_jax.engine.plan import Params
from timbre_jax.errors import InputError

from .models.paper import DeepFeatureDistance


class TrainedDistance(NeuralModel[DeepFeatureDistance]):
    """A learned distance between two versions of a sound. It has no decoder."""

    def distance_fn(self, params: Params, first: Array, second: Array) -> Float[Array, "*batch"]:
        """Measures, as a pure function.

        Args:
            params: Weights like `self.params`.
            first: `(*batch, samples)`, at the config's `data.sample_rate`.
            second: The same shape.

        Returns:
            Each pair's distance.
        """
        return self._apply("__call__", params, 2, jnp.stack([first, second], -2))[0]

    def distance(self, first: ArrayLike, second: ArrayLike, sample_rate: int) -> float:
        """Tells how different two versions of a sound are.

        Args:
            first: A sound.
            second: Another of the same length.
            sample_rate: The rate of both, in hertz.

        Returns:
            The mean distance over stretches of `data.seconds`.
        """
        settings = self.config.data
        both = [arrays.Channels(audio, sample_rate) for audio in (first, second)]
        if both[0].length != both[1].length:
            raise InputError("the two sounds must be of one length")
        pair = np.stack([s.mono_at(settings.sample_rate) for s in both])
        length = round(settings.seconds * settings.sample_rate)
        stretches = np.pad(pair, ((0, 0), (0, -pair.shape[1] % length))).reshape(2, -1, length)
        return float(np.mean([self.distance_fn(self.params, *s) for s in stretches.swapaxes(0, 1)]))
