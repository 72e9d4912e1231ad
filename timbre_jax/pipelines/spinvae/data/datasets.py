"""From a file of presets to splits and training examples."""

import dataclasses
import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from timbre_jax import descriptors
from timbre_jax.data import cache, downloads, features, splits
from timbre_jax.engine.plan import Batch, Examples
from timbre_jax.errors import InputError, warn
from timbre_jax.synths.interface import SILENT_PEAK, Note, Presets, RenderError, Synthesizer

from . import attributes, augmentation

_logger = logging.getLogger(__name__)
Spectrograms = Mapping[str, np.ndarray | cache.CachedRows]

_FEWEST_FAMILIES = 10
_REPEATS_OF_MEASURED = 2


@dataclasses.dataclass(frozen=True)
class Settings(splits.DataSettings):
    """The keys of the config's `data`, which explains them."""

    duplicate_distance: int
    max_per_family: int
    augmentation: int
    analyse_variations: bool
    random_presets: int
    mutations: int
    max_analysed: int
    convention: str
    attributes: str
    max_correlation: float
    note: Note


@dataclasses.dataclass(frozen=True)
class Corpus:
    """Distinct, audible presets, all in one key.

    Attributes:
        families: Labels that near-duplicates share.
        counts: How many presets were read, and how many of them repeated another or were silent.
    """

    presets: Presets
    families: Int[np.ndarray, " presets"]
    counts: dict[str, int]
    fingerprint: str

    def split(self, settings: Settings) -> splits.Split:
        split = splits.split_by_group(self.families, settings.shares, settings.split_seed)
        families = len(np.unique(self.families))
        if families < _FEWEST_FAMILIES or min(map(len, split)) < 2:
            raise InputError(
                f"{settings.path or 'data.generated'}: {families} clearly different, audible "
                f"presets are too few to split; training needs at least {_FEWEST_FAMILIES}"
            )
        return split


def load_corpus(synth: Synthesizer, settings: Settings) -> Corpus:
    """Reads `settings.path`, or generates presets if it is empty."""
    if settings.path:
        presets = synth.read(downloads.local_copy(settings.path))
    else:
        presets = synth.generate(settings.generated, settings.split_seed)
    note, params = settings.note, synth.neutral(presets.params)
    distinct = np.sort(np.unique(params, axis=0, return_index=True)[1])

    def peak(row: np.ndarray) -> np.floating:
        try:
            return np.abs(synth.play(synth.presets_class(row, [""]), note)).max()
        except RenderError:
            return np.float32(np.nan)

    label = "Checking for silence"
    peaks = attributes.cached(peak, params[distinct], synth, note, {"peak": 1}, label).read()
    kept = distinct[peaks >= SILENT_PEAK]
    if failed := [repr(presets.names[row]) for row in distinct[np.isnan(peaks)]]:
        warn(f"skipped the presets that {synth.name} cannot play: {', '.join(failed)}")
    counts = {
        "read": len(presets),
        "repeated": len(presets) - len(distinct),
        "silent": len(distinct) - len(kept),
    }
    _logger.info("Of %(read)d presets, dropped %(repeated)d repeats and %(silent)d silent.", counts)
    version = synth.render_version(note)  # It decides which are silent, and so the split.
    return Corpus(
        synth.presets_class(params[kept], [presets.names[row] for row in kept]),
        splits.near_duplicate_groups(params[kept], settings.duplicate_distance),
        counts,
        cache.fingerprint(params[distinct], None if version == synth.engine_version else version),
    )


@dataclasses.dataclass(frozen=True)
class TrainingSet:
    """Augmented presets. Each takes its sound from the row `sources` of `rendered`.

    Attributes:
        rendered: The presets with their variations, and then any mutations. Each part is cached
            by itself, so that the size of one may change without the cost of the other.
        timbre: The standardized attributes of `rendered`; NaN where they were not measured.
        statistics: The names of those attributes, and the mean and deviation of all 54.
    """

    params: Int[np.ndarray, "examples parameters"]
    sources: Int[np.ndarray, " examples"]
    rendered: list[Int[np.ndarray, "presets parameters"]]
    timbre: Float[np.ndarray, "rendered attributes"]
    statistics: dict[str, Any]


def training_set(
    synth: Synthesizer, corpus: Corpus, rows: Int[np.ndarray, " n"], settings: Settings
) -> TrainingSet:
    # Seeded like the split, so that runs with other seeds share their cached features.
    rng = np.random.default_rng(settings.split_seed)
    originals = corpus.presets.params[_thinned(rows, corpus.families, settings.max_per_family)]
    donors = rng.integers(len(originals), size=(settings.random_presets, originals.shape[1]))
    drawn = np.take_along_axis(originals, donors, 0)
    varied = [synth.vary(originals, rng) for _ in range(settings.augmentation - 1)]
    params = np.concatenate([originals, drawn, *varied])
    sources = np.arange(len(params))
    if not settings.analyse_variations:
        sources[len(originals) + len(drawn) :] = np.tile(sources[: len(originals)], len(varied))
    rendered = [params[: sources.max() + 1]]
    if count := settings.mutations * len(originals):
        rendered.append(augmentation.draw_mutations(synth, originals, count, settings.split_seed))
        params = np.concatenate([params, rendered[1]])
        sources = np.append(sources, len(rendered[0]) + np.arange(count))

    def measured(presets: np.ndarray, most: int) -> np.ndarray:
        first = presets[: most or None]
        values = attributes.of_presets(synth, first, settings.note, settings.convention)
        return np.pad(values, ((0, len(presets) - len(first)), (0, 0)), constant_values=np.nan)

    most = min(settings.max_analysed or len(rendered[0]), len(rendered[0]))
    values = np.concatenate([*map(measured, rendered, (most, -(-most // 2)))])
    real = values[: min(most, len(originals))].astype(np.float64)
    names = list(attributes.PAPER)
    if settings.attributes == "decorrelated":
        names = attributes.decorrelated(real, settings.max_correlation)
    mean, deviation = real.mean(0), np.where(real.std(0) > 0, real.std(0), 1)
    timbre = ((values - mean) / deviation)[:, attributes.columns(names)].astype(np.float32)
    statistics = {
        "attributes": names,
        "descriptors": list(descriptors.NAMES),
        "mean": mean.tolist(),
        "deviation": deviation.tolist(),
    }
    if np.isnan(timbre).any():  # Else a batch would hold only a few measured presets.
        again = np.tile(np.flatnonzero(np.isfinite(timbre[sources, 0])), _REPEATS_OF_MEASURED)
        params, sources = (
            np.concatenate([params, params[again]]),
            np.append(sources, sources[again]),
        )
    return TrainingSet(params, sources, rendered, timbre, statistics)


def _thinned(rows: np.ndarray, families: np.ndarray, most: int) -> np.ndarray:
    """The first `most` of `rows` in each family."""
    order = np.argsort(families[rows], kind="stable")
    ordered = families[rows][order]
    rank = np.arange(len(rows)) - np.searchsorted(ordered, ordered)
    return rows[np.sort(order[rank < (most or len(rows))])]


def examples(
    synth: Synthesizer, params: np.ndarray, sources: np.ndarray, features: Spectrograms
) -> Examples:
    """`sources` gives each preset's row in `features`, which a preset's variants share."""

    def gather(indices: np.ndarray) -> Batch:
        batch = {"preset": params[indices][:, synth.modelled]}
        return batch | {name: rows[sources[indices]] for name, rows in features.items()}

    return Examples(len(params), gather)


def sound_examples(notes: cache.CachedRows, recordings: features.Joined | None) -> Examples:
    """The spectrograms of the presets' notes, followed by those of any recordings."""

    def gather(indices: np.ndarray) -> Batch:
        batch = notes[indices % len(notes)]
        for row in np.flatnonzero(indices >= len(notes)):
            assert recordings is not None
            batch[row] = recordings.read(indices[row] - len(notes), 1).reshape(batch.shape[1:])
        return {"mel": batch}

    return Examples(len(notes) + len(recordings or ()), gather)
