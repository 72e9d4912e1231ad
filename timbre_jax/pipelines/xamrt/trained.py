"""The model that `timbre_jax.load` returns for this pipeline: a corpus, ready to be played."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from ml_collections import ConfigDict
from numpy.typing import ArrayLike

from timbre_jax.dsp import arrays
from timbre_jax.dsp.resampling import resample
from timbre_jax.errors import InputError

from . import corpus as corpora
from . import grains, mappings, mosaicing
from .grains import SAMPLE_RATE
from .growing import fit

_LEAST_GRAINS_FOR_ANALOGY = 16


class FittedCorpus:
    """Makes mosaics from a set of sounds, and finds the ones that an imitation means."""

    def __init__(
        self,
        corpus: corpora.Corpus,
        config: ConfigDict,
        cutting: grains.Settings,
        mosaic_settings: Callable[[ConfigDict, Mapping[str, Any]], mosaicing.Settings],
        card: str = "",
    ):
        """`mosaic_settings` checks a config with some keys of `mosaic` changed, and reads it."""
        self.config, self.card, self.names = config, card, corpus.names
        self._corpus, self._cutting, self._mosaic_settings = corpus, cutting, mosaic_settings

    def mosaic(self, audio: ArrayLike, sample_rate: int, **settings: object) -> np.ndarray:
        """Plays the gestures of a sound with the corpus.

        Args:
            audio: `(samples,)`, `(channels, samples)` or `(samples, channels)`.
            sample_rate: Its rate, in hertz.
            **settings: Keys of the config's `mosaic`.

        Returns:
            Sound of the same shape and rate.
        """
        sound = arrays.Channels(audio, sample_rate)
        chosen = self._mosaic_settings(self.config, settings)
        samples = sound.mono_at(SAMPLE_RATE)
        control, played = grains.cut(samples, self._cutting), np.zeros(len(samples), np.float32)
        if len(control.starts):
            corpus, segment = self._corpus, self._cutting.segment
            choices = mosaicing.choose(control, corpus.grains, chosen)
            played = mosaicing.render(control, choices, corpus, len(samples), chosen, segment)
        output = resample(played, SAMPLE_RATE, sound.rate)
        return sound.laid_out(output / max(abs(output).max() / 0.99, 1))

    def rank(
        self, audio: ArrayLike, sample_rate: int, *, context: ArrayLike | None = None
    ) -> list[tuple[str, float]]:
        """Finds the files that an imitation means.

        Args:
            audio: `(samples,)`, `(channels, samples)` or `(samples, channels)`.
            sample_rate: Its rate, in hertz.
            context: A longer recording of the imitator's range, at the same rate. The imitation is
                then carried over by analogy, instead of being taken literally.

        Returns:
            The corpus's `names` with their distances, nearest first.
        """
        x, y = self._features(audio, sample_rate), self._corpus.grains
        points = mappings.standardized(y.features)
        if context is None:
            deviation, kind = y.features.std(0), self._cutting.features
            if callable(kind) or kind == "embed":  # Its own distances count.
                deviation = np.sqrt(np.mean(deviation**2))
            scale = np.where(deviation > 0, deviation, np.inf)
            wanted, points = x.features / scale, y.features / scale
            if kind == "paper":
                wanted, points = wanted[:, 1:], points[:, 1:]  # Power is the microphone's doing.
        else:
            known = self._features(context, sample_rate).features
            if len(known) < _LEAST_GRAINS_FOR_ANALOGY:
                raise InputError(f"the context needs {_LEAST_GRAINS_FOR_ANALOGY} grains or more")
            voice = mappings.standardized(np.vstack([x.features, known]))
            wanted = fit(voice, points, 0.99).centroid(voice[: len(x.rms)])
        firsts = np.searchsorted(self._corpus.file_of_grain, np.arange(len(self.names)))
        forward, nearest = np.zeros(len(firsts)), np.full(len(points), np.inf)
        for point, weight in zip(wanted, x.rms / x.rms.sum(), strict=True):
            gaps = np.sqrt(((points - point) ** 2).mean(1))
            forward += weight * np.minimum.reduceat(gaps, firsts)
            nearest = np.minimum(nearest, gaps)
        # Both ways, or a long and varied file would be near to everything.
        backward = np.add.reduceat(nearest * y.rms, firsts) / np.add.reduceat(y.rms, firsts)
        distances = (forward + backward) / 2
        return [(self.names[i], float(distances[i])) for i in np.argsort(distances, kind="stable")]

    def _features(self, audio: ArrayLike, sample_rate: int) -> grains.Grains:
        sound = arrays.Channels(audio, sample_rate)
        cut = grains.cut(sound.mono_at(SAMPLE_RATE), self._cutting)
        if not len(cut.starts):
            raise InputError("the sound to search by is silent")
        return cut
