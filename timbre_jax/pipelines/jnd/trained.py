"""The model that `timbre_jax.load` returns for this pipeline."""

import functools
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from timbre_jax.dsp import arrays
from timbre_jax.dsp.resampling import resample
from timbre_jax.errors import InputError
from timbre_jax.pipelines.jnd import model
from timbre_jax.training import networks
from timbre_jax.training.plan import SavedModel

_distance = jax.jit(model.distance)


class TrainedDistance:
    def __init__(self, saved: SavedModel):
        self.config: ConfigDict = saved.config
        self.card = saved.card
        initialize = functools.partial(model.initialize, saved.config.model.channels)
        self._params = networks.checked_weights(initialize, saved.params)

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
        return float(np.mean([_distance(self._params, s[None]) for s in stretches.swapaxes(0, 1)]))
