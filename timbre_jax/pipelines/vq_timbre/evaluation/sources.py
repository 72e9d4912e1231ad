"""The labelled sounds that the classifiers learn from, and that a model is given to transfer."""

import collections
import dataclasses
import functools

import numpy as np

from timbre_jax.data import audio, sounds, splits

from ..data import datasets
from .classifiers import LONGEST_SECONDS

Sounds = list[sounds.Sound]

_LEAST_SOUNDS = 10  # Of an instrument, for it to be a class.
_MOST_EXCERPTS = 16  # Of a recording, which is decoded again for each.


def classes(everything: Sounds) -> Sounds:
    """The sounds of each instrument that has enough. A few long recordings give excerpts."""
    sizes = collections.Counter(sound.instrument for sound in everything)
    labelled = [
        excerpt
        for sound in everything
        if sound.instrument and sizes[sound.instrument] >= splits.LEAST_GROUPS_TO_HOLD_OUT
        for excerpt in ([sound] if sizes[sound.instrument] >= _LEAST_SOUNDS else _excerpts(sound))
    ]
    sizes = collections.Counter(sound.instrument for sound in labelled)
    return [sound for sound in labelled if sizes[sound.instrument] >= _LEAST_SOUNDS]


def training_and_held_out(
    corpus: datasets.Corpus, source: datasets.Settings, most: int, split: str
) -> list[Sounds]:
    """Up to `most` for each instrument; none unless the model's own is a class."""
    known = classes(corpus.everything)
    if corpus.instrument not in {sound.instrument for sound in known}:
        return [[], []]
    chosen: list[Sounds] = [[], []]
    for together in _split_together(known):
        parts = datasets.split_of(together, source)
        for kept, rows in zip(chosen, (parts.train, parts.rows(split)), strict=True):
            taken: collections.Counter[str] = collections.Counter()
            for sound in (together[row] for row in rows):
                taken[sound.instrument] += 1
                kept += [sound] * (taken[sound.instrument] <= most)
    return chosen


def _split_together(known: Sounds) -> list[Sounds]:
    """An instrument in excerpts is split alone, so that it has a recording on each side."""
    sets = collections.defaultdict(list)
    for sound in known:
        sets[sound.instrument if isinstance(sound, _Excerpt) else ""].append(sound)
    return list(sets.values())


class _Excerpt(sounds.Sound):
    """It keeps the group of its recording."""


def _excerpts(sound: sounds.Sound) -> Sounds:
    count = int(audio.stated_seconds(sound.file) // LONGEST_SECONDS) if sound.file else 0
    step = LONGEST_SECONDS * max(1, -(-count // _MOST_EXCERPTS))
    return [
        dataclasses.replace(
            _Excerpt(**vars(sound)),
            name=f"{sound.name}, the phrase from {start} s",
            key=f"{sound.key} from {start} s",
            read=functools.partial(_read_from, sound, start),
        )
        for start in range(0, count * LONGEST_SECONDS, step)
    ]


def _read_from(sound: sounds.Sound, start_seconds: int) -> tuple[np.ndarray, int]:
    samples, rate = sound.read()
    return samples[start_seconds * rate :][: LONGEST_SECONDS * rate].copy(), rate
