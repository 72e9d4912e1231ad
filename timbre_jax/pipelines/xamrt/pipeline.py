"""What the engine calls: how to fit, restore and evaluate this pipeline."""

from ml_collections import ConfigDict

from timbre_jax.data import sounds
from timbre_jax.pipelines.xamrt import corpus as corpora
from timbre_jax.pipelines.xamrt import growing, mappings
from timbre_jax.pipelines.xamrt.trained import FittedCorpus, check_settings

__all__ = ["check_settings", "evaluate", "plan", "restore"]
from timbre_jax.training.plan import Evaluation, Fit, SavedModel


def restore(saved: SavedModel) -> FittedCorpus:
    corpus = corpora.Corpus.of_arrays(saved.statistics["names"], saved.params)
    return FittedCorpus(corpus, saved.config, saved.card)


def evaluate(saved: SavedModel, split: str) -> Evaluation:
    from timbre_jax.pipelines.xamrt import evaluation  # Not needed to use a model.

    return evaluation.evaluate(saved)


def plan(config: ConfigDict) -> Fit:
    """Indexes the corpus. A step is a level of its own tree, and the loss is the impurity left."""
    chosen = corpora.open_sounds(config.data.path, config.data.generated)
    corpus = corpora.index(chosen, config.grains)
    points = mappings.standardized(corpus.grains.features)
    impurities = growing.fit_with_impurities(points, None, 0, config.train.steps)[1]
    statistics = {"generated": not config.data.path, "names": corpus.names}
    return Fit(
        corpus.arrays(), impurities[1:] or impurities, statistics, sounds.fingerprint(chosen)
    )
