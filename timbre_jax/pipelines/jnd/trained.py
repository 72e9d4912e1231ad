"""The model that `timbre_jax.load` returns for this pipeline."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from timbre_jax.dsp import arrays
from timbre_jax.dsp.resampling import resample
from timbre_jax.engine.model import NeuralModel
from timbre_jax.engine.plan import Params
from timbre_jax.errors import InputError


class TrainedDistance(NeuralModel):
    """A learned distance between two versions of a sound. It has no decoder."""

    def distance_fn(self, params: Params, first: Any, second: Any) -> Float[Array, "*batch"]:
        """Between waveforms of shape `(*batch, samples)`, at the config's `data.sample_rate`."""
        return self._apply("__call__", params, 2, jnp.stack([first, second], -2))[0]

    def distance(self, first: Any, second: Any, sample_rate: int) -> float:
        """The mean distance between two versions of a sound, over stretches of `data.seconds`."""
        settings, both = (
            self.config.data,
            [arrays.Channels(a, sample_rate) for a in (first, second)],
        )
        if both[0].length != both[1].length:
            raise InputError("the two sounds must be of one length")
        pair = np.stack([resample(s.mono(), s.rate, settings.sample_rate) for s in both])
        length = round(settings.seconds * settings.sample_rate)
        stretches = np.pad(pair, ((0, 0), (0, -pair.shape[1] % length))).reshape(2, -1, length)
        return float(np.mean([self.distance_fn(self.params, *s) for s in stretches.swapaxes(0, 1)]))
