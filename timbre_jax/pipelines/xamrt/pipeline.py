"""What the engine calls. The config is read here, and handed on as plain values."""

import copy
import os
from collections.abc import Mapping, Sequence
from typing import Any

from ml_collections import ConfigDict

from timbre_jax.data import sounds
from timbre_jax.descriptors import catalog
from timbre_jax.engine import configs
from timbre_jax.engine.configs import checks
from timbre_jax.engine.plan import Evaluation, Fit, SavedModel

from . import corpus as corpora
from . import default, grains, growing, mappings, mosaicing, paper
from .trained import FittedCorpus


def grain_settings(config: ConfigDict, embed: grains.Embed | None = None) -> grains.Settings:
    own = config.grains
    segment: grains.Segmenter = default.OnsetGrains(own.longest_seconds)
    if config.model.design == "paper":
        segment = paper.FixedGrains(own.seconds)
    return grains.Settings(segment, own.silence_db, embed or own.features)


def mosaic_settings(config: ConfigDict, changes: Mapping[str, Any]) -> mosaicing.Settings:
    config = copy.copy(config)
    configs.override(config, {f"mosaic.{key}": value for key, value in changes.items()})
    check_settings(config)
    return configs.settings(mosaicing.Settings, config.mosaic, seed=config.seed)


def plan(config: ConfigDict) -> Fit:
    """Indexes the corpus. A step is a level of its own tree, and the loss is the impurity left."""
    chosen = corpora.open_sounds(config.data.path, config.data.generated)
    corpus = corpora.index(chosen, grain_settings(config))
    points = mappings.standardized(corpus.grains.features)
    impurities = growing.fit_with_impurities(points, None, 0, config.mosaic.max_depth)[1]
    losses = impurities[1:] or impurities
    return Fit(corpus.arrays(), losses, {"names": corpus.names}, sounds.fingerprint(chosen))


def restore(saved: SavedModel) -> FittedCorpus:
    corpus, config = corpora.Corpus.of_arrays(saved.statistics["names"], saved.params), saved.config
    return FittedCorpus(corpus, config, grain_settings(config), mosaic_settings, saved.card)


def evaluate(saved: SavedModel, split: str) -> Evaluation:
    from .evaluation import scores  # Not needed to use a model.

    config = saved.config
    settings = configs.settings(scores.Settings, config.evaluation)
    cutting, mosaic = grain_settings(config), mosaic_settings(config, {})
    return scores.evaluate(saved, config.data.path, cutting, mosaic, settings)


def index(
    path: str | os.PathLike[str],
    *,
    features: str | Sequence[str] | grains.Embed | None = None,
    config: ConfigDict | None = None,
) -> FittedCorpus:
    """Fits a corpus to a file or folder of sounds.

    Args:
        path: The file or folder.
        features: `paper`, `embed`, descriptors' names with commas between, or any function from a
            grain's samples and rate to a vector, such as a model's encoder.
        config: An `xamrt` config. By default, the shipped one.

    Returns:
        A corpus, as `load` gives for a saved one.
    """
    config = configs.completed(config or {"pipeline": "xamrt"})
    embed = features if callable(features) else None
    if features is not None and not callable(features):
        config.grains.features = features if isinstance(features, str) else ",".join(features)
    check_settings(config)
    chosen = corpora.open_sounds(os.fspath(path), config.data.generated)
    cutting = grain_settings(config, embed)
    return FittedCorpus(corpora.index(chosen, cutting), config, cutting, mosaic_settings)


def check_settings(config: ConfigDict) -> None:
    checks.shared(config)
    if config.grains.features not in ("paper", "embed"):
        catalog.select(config.grains.features.split(","), catalog.UNITS)
    checks.one_of(config, "mosaic.method", mappings.METHODS)
    checks.within(config, 0.03, 10, "grains.seconds", "grains.longest_seconds")
    checks.within(config, 0, 1, "mosaic.prune", "mosaic.fade_seconds")
    checks.within(config, -200, -1, "grains.silence_db")
    checks.at_least(config, 1, "evaluation.excerpts", "mosaic.max_depth")
    checks.at_least(config, 8, "evaluation.grains")
