"""The model that `timbre_jax.load` returns for this pipeline: a corpus, ready to be played."""

import os
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from timbre_jax.dsp import arrays
from timbre_jax.dsp.resampling import resample
from timbre_jax.errors import InputError
from timbre_jax.pipelines.xamrt import corpus as corpora
from timbre_jax.pipelines.xamrt import grains, mappings, mosaicing
from timbre_jax.pipelines.xamrt.grains import SAMPLE_RATE
from timbre_jax.pipelines.xamrt.growing import fit
from timbre_jax.training import checks, configs

_LEAST_GRAINS_FOR_ANALOGY = 16


class FittedCorpus:
    """Makes mosaics from a set of sounds, and finds the ones that an imitation means."""

    def __init__(
        self, corpus: corpora.Corpus, config: ConfigDict, card: str = "", embed: Any = None
    ):
        self.config, self.card, self.names = config, card, corpus.names
        self._corpus, self._embed = corpus, embed

    def mosaic(self, audio: Any, sample_rate: int, **settings: Any) -> Any:
        """Plays the gestures of `audio` with the corpus. `settings` are keys of `mosaic`."""
        sound = arrays.Channels(audio, sample_rate)
        config = ConfigDict(self.config.to_dict())
        configs.override(config, {f"mosaic.{key}": value for key, value in settings.items()})
        check_settings(config)
        heard = resample(sound.mono(), sound.rate, SAMPLE_RATE)
        control, played = self._cut(heard), np.zeros(len(heard), np.float32)
        if len(control.starts):
            choices = mosaicing.choose(control, self._corpus, config)
            played = mosaicing.render(
                control, choices, self._corpus, len(heard), config.mosaic, config.grains.cut
            )
        output = resample(played, SAMPLE_RATE, sound.rate)
        return sound.laid_out(output / max(abs(output).max() / 0.99, 1))

    def rank(self, audio: Any, sample_rate: int, *, context: Any = None) -> list[tuple[str, float]]:
        """The corpus's files with their distances from an imitation, nearest first.

        Args:
            context: A longer recording of the imitator's range, at the same rate. The imitation
                is then carried over by analogy, instead of being taken literally.
        """
        x, y = self._features(audio, sample_rate), self._corpus.grains
        points = mappings.standardized(y.features)
        if context is None:
            deviation = y.features.std(0)
            if self._embed or self.config.grains.features == "embed":  # Its own distances count.
                deviation = np.sqrt(np.mean(deviation**2))
            scale = np.where(deviation > 0, deviation, np.inf)
            wanted, points = x.features / scale, y.features / scale
            if self.config.grains.features == "paper" and not self._embed:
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

    def _cut(self, audio: np.ndarray) -> grains.Grains:
        return grains.cut(audio, self.config.grains, self._embed)

    def _features(self, audio: Any, sample_rate: int) -> grains.Grains:
        sound = arrays.Channels(audio, sample_rate)
        cut = self._cut(resample(sound.mono(), sound.rate, SAMPLE_RATE))
        if not len(cut.starts):
            raise InputError("the sound to search by is silent")
        return cut


def index(
    path: str | os.PathLike[str], *, features: Any = None, config: ConfigDict | None = None
) -> FittedCorpus:
    """Fits a corpus to a file or folder of sounds.

    Args:
        features: `paper`, `embed`, descriptors' names with commas between, or any function from
            a grain's samples and rate to a vector, such as a model's encoder.
    """
    config = ConfigDict((config or configs.load_config("xamrt")).to_dict())
    embed = features if callable(features) else None
    if features is not None and not embed:
        config.grains.features = features if isinstance(features, str) else ",".join(features)
    check_settings(config)
    chosen = corpora.open_sounds(os.fspath(path), config.data.generated)
    return FittedCorpus(corpora.index(chosen, config.grains, embed), config, embed=embed)


def check_settings(config: ConfigDict) -> None:
    checks.shared(config)
    grains.check_settings(config.grains)
    checks.one_of(config, "mosaic.method", mappings.METHODS)
    checks.within(config, 0.03, 10, "grains.seconds", "grains.longest_seconds")
    checks.within(config, 0, 1, "mosaic.prune", "mosaic.fade_seconds")
    checks.within(config, -200, -1, "grains.silence_db")
    checks.at_least(config, 1, "evaluation.excerpts")
    checks.at_least(config, 8, "evaluation.grains")
