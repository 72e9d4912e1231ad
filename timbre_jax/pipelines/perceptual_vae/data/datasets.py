"""The rated and unrated sounds, their spectrograms, and their split."""

import dataclasses
import functools
import hashlib
from collections.abc import Callable

import jax
import numpy as np
import scipy  # It loads `stats` on first use, which spares `shift` a second.

from timbre_jax import descriptors
from timbre_jax.data import downloads, features, sounds, splits
from timbre_jax.engine.plan import Batch, Examples
from timbre_jax.errors import InputError
from timbre_jax.synths import dx7
from timbre_jax.synths.interface import Note

from ..signal import spectrograms, word_features
from .ratings import Ratings, find_table, read_ratings

_VERSION = 2
_SUMMED_FRAMES = 256
_LEAST_RATINGS = 4
_FRAME_STRIDE = 3  # Between the frames of one example, so that they are not all alike.
# For generated sounds: the descriptor that stands in for listeners, and its direction.
_MODEL_LABELS = {
    "metallic": ("inharmonicity_median", 1),
    "warm": ("warmth", 1),
    "aggressive": ("hardness", 1),
    "bright": ("brightness", 1),
    "rough": ("roughness", 1),
    "percussive": ("temporal_centroid", -1),
    "deep": ("depth", 1),
    "evolving": ("spectral_centroid_iqr", 1),
}


@dataclasses.dataclass(frozen=True)
class Settings(splits.DataSettings):
    """The keys of the config's `data`, which explains them."""

    ratings_path: str
    words: str
    unrated_path: str
    voices_path: str
    unrated: int
    generated_ratings: int
    held_out_ratings: float
    rated: int
    comparisons: str
    window_shape: str


@dataclasses.dataclass(frozen=True)
class Corpus:
    """`held_out` marks the ratings not trained on. The others' sounds are all in `split.train`."""

    sounds: list[sounds.Sound]
    sources: list[str]
    levels: features.Features
    ratings: Ratings
    held_out: np.ndarray
    split: splits.Split
    fingerprint: str

    def excerpt(self, sound: int, frames: int, start: int = 0) -> np.ndarray:
        levels = self.levels.read(sound, start, start + frames).astype(np.float32)
        return np.pad(levels, ((0, frames - len(levels)), (0, 0)), constant_values=-1)


def load_corpus(settings: Settings) -> Corpus:
    rng = np.random.default_rng(settings.split_seed)
    if settings.path:
        own = sounds.open_sounds(settings.path)
        table = settings.ratings_path or find_table(settings.path)
        ratings = read_ratings(table, [sound.name for sound in own], settings.words)
        if settings.comparisons == "scores":
            ratings = dataclasses.replace(ratings, references=None)
    else:
        own = _played(dx7.DX7().generate(settings.generated, settings.split_seed).params)
        ratings = _model_labelled(own[: min(settings.generated_ratings, len(own) // 2)])
    parts = {"own": own}
    if settings.unrated_path:
        found = sounds.open_sounds(settings.unrated_path)
        parts["unrated"] = [found[i] for i in rng.permutation(len(found))[: settings.unrated]]
    if settings.voices_path:
        voices = dx7.read_voices(downloads.local_copy(settings.voices_path)).params
        parts["voices"] = _played(rng.permutation(voices)[: settings.unrated])
    everything = [sound for part in parts.values() for sound in part]
    key = {"perceptual": _VERSION, "window": settings.window_shape}
    analyse = functools.partial(spectrograms.of_sound, settings.window_shape)
    levels = features.cached_features(analyse, everything, key, "Analysing")
    for row in ratings.rated_sounds[levels.lengths[ratings.rated_sounds] == 0]:
        if settings.path:
            raise InputError(f"{own[row].name}: is rated, but is silent or cannot be read")
        ratings = ratings.rows(ratings.sounds != row)
    if len(ratings.values) < _LEAST_RATINGS:
        raise InputError(f"at least {_LEAST_RATINGS} sounds or comparisons must be rated")

    held_out = _held_out(ratings.groups, settings, rng)
    always_trained = ratings.rows(~held_out) if settings.rated else ratings
    rated = [ratings.words, ratings.sounds.tolist(), ratings.values.round(9).tolist()]
    return Corpus(
        everything,
        [source for source, part in parts.items() for _ in part],
        levels,
        ratings,
        held_out,
        _split(everything, levels.lengths > 0, always_trained.rated_sounds, settings),
        sounds.fingerprint(everything, rated if settings.path else None),
    )


def _held_out(groups: np.ndarray, settings: Settings, rng: np.random.Generator) -> np.ndarray:
    """Marks the ratings of whole groups, so that no listener is on both sides."""
    order = rng.permutation(np.unique(groups))
    count = int(settings.held_out_ratings * len(order))
    if settings.rated:
        left = len(groups) - np.cumsum([np.sum(groups == group) for group in order])
        count = int(np.sum(left >= settings.rated))
    return np.isin(groups, order[:count])


def _split(
    everything: list[sounds.Sound], is_usable: np.ndarray, rated: np.ndarray, settings: Settings
) -> splits.Split:
    """Validation and test are empty if every sound is rated."""
    groups = np.array([sound.group for sound in everything])
    free = np.flatnonzero(is_usable & ~np.isin(groups, groups[rated]))
    names = groups[free].tolist()
    parts = splits.split_sounds(names, [""] * len(free), settings.shares, settings.split_seed)
    validation, test = (free[np.setdiff1d(part, parts.train)] for part in parts[1:])
    train = np.setdiff1d(np.flatnonzero(is_usable), np.union1d(validation, test))
    return splits.Split(*map(np.random.default_rng(0).permutation, (train, validation, test)))


def _played(voices: np.ndarray) -> list[sounds.Sound]:
    played = []
    for row, family in enumerate(splits.near_duplicate_groups(voices[:, :-1], 5)):
        key = f"voice {hashlib.sha256(voices[row].tobytes()).hexdigest()}"
        read = functools.partial(_play, voices[row])
        played.append(sounds.Sound(f"voice {row + 1}", "", f"family {family}", key, read))
    return played


def _play(voice: np.ndarray) -> tuple[np.ndarray, int]:
    synth = dx7.DX7()
    note = Note(43 + int(voice.sum()) % 26, 90, 1.0, 1.3, spectrograms.SAMPLE_RATE)
    return synth.render(synth.neutral(voice[None])[0], note), note.sample_rate


def _describe(names: list[str], audio: np.ndarray, rate: int) -> np.ndarray:
    return np.array([list(descriptors.describe(audio, rate, names).values())])


def described(chosen: list[sounds.Sound], names: list[str]) -> np.ndarray:
    key = {"described": names, "version": _VERSION}
    stored = features.cached_features(
        functools.partial(_describe, names), chosen, key, "Describing"
    )
    return np.concatenate([stored.read(row) for row in range(len(chosen))])


def _model_labelled(chosen: list[sounds.Sound]) -> Ratings:
    names, signs = zip(*_MODEL_LABELS.values(), strict=True)
    ranks = scipy.stats.rankdata(described(chosen, list(names)) * signs, axis=0)
    rows = np.arange(len(chosen))
    return Ratings(list(_MODEL_LABELS), rows, None, rows, 2 * (ranks - 0.5) / len(rows) - 1)


@jax.jit
def _summary(levels: jax.Array) -> jax.Array:
    frames = word_features.frame_features(levels, spectrograms.is_audible(levels))
    return word_features.summary(word_features.weighted_sums(frames))


def by_sound(chosen: np.ndarray, measure: Callable[[int], jax.typing.ArrayLike]) -> np.ndarray:
    """What is measured of each chosen sound, in that sound's row; zeros for others."""
    values = np.array([measure(sound) for sound in chosen])
    rows = np.zeros((chosen.max() + 1, *values.shape[1:]))
    rows[chosen] = values
    return rows


def summaries(corpus: Corpus, chosen: np.ndarray | None = None) -> np.ndarray:
    """The summary of the first three seconds of each chosen or rated sound; zeros for others."""
    chosen = corpus.ratings.rated_sounds if chosen is None else chosen
    return by_sound(chosen, lambda sound: _summary(corpus.excerpt(sound, _SUMMED_FRAMES)))


def _some_frames(corpus: Corpus, sound: int, first: int, count: int) -> np.ndarray:
    """`count` frames from `first` on, which wrap around within a short sound."""
    span = (count - 1) * _FRAME_STRIDE + 1
    start = min(first, max(corpus.levels.lengths[sound] - span, 0))
    levels = corpus.levels.read(sound, start, start + span)
    places = first - start + _FRAME_STRIDE * np.arange(count)
    return levels[places % len(levels)].astype(np.float32)


def frame_examples(corpus: Corpus, chosen: np.ndarray, count: int, at_most: int = 0) -> Examples:
    ends = np.cumsum(corpus.levels.lengths[chosen])
    stride = max(1, ends[-1] // at_most) if at_most else 1

    def gather(indices: np.ndarray) -> Batch:
        rows = np.searchsorted(ends, indices * stride, "right")
        firsts = indices * stride - ends[rows] + corpus.levels.lengths[chosen[rows]]
        places = zip(chosen[rows], firsts, strict=True)
        return {"levels": np.stack([_some_frames(corpus, *place, count) for place in places])}

    return Examples(int(ends[-1] // stride), gather)


def rated_examples(corpus: Corpus, ratings: Ratings, count: int) -> Examples:
    """Every frame of a sound carries the sound's rating (section 4.1)."""
    lengths = corpus.levels.lengths
    longest = int(lengths[ratings.rated_sounds].max())

    def gather(indices: np.ndarray) -> Batch:
        rows, moments = np.divmod(indices, longest)

        def frames_of(chosen: np.ndarray) -> np.ndarray:
            places = zip(chosen[rows], moments * lengths[chosen[rows]] // longest, strict=True)
            return np.stack([_some_frames(corpus, *place, count) for place in places])

        batch = {"levels": frames_of(ratings.sounds), "ratings": ratings.values[rows].astype("f4")}
        if ratings.references is not None:
            batch["reference"] = frames_of(ratings.references)
        return batch

    return Examples(len(ratings.values) * longest, gather)


def excerpt_examples(corpus: Corpus, frames: int) -> Examples:
    """The start of each training sound, and a later stretch for each ten excerpts that it lasts."""
    places = [
        (sound, start)
        for sound in corpus.split.train
        for start in range(0, corpus.levels.lengths[sound], 10 * frames)
    ]

    def gather(indices: np.ndarray) -> Batch:
        chosen = [places[index] for index in indices]
        excerpts = [corpus.excerpt(sound, frames, start) for sound, start in chosen]
        return {"levels": np.stack(excerpts)}

    return Examples(len(places), gather)
