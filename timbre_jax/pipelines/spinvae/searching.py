"""What users do with a synthesizer's presets. All of it works by search, and a model helps."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np
from jaxtyping import Float
from ml_collections import ConfigDict
from numpy.typing import ArrayLike

from timbre_jax.engine import configs
from timbre_jax.errors import InputError, require_one_of, require_within
from timbre_jax.search import (
    adjustments,
    interpolation,
    matches,
    morphs,
    mutations,
    recordings,
    rendering,
)
from timbre_jax.search.guide import Guide
from timbre_jax.search.interpolation import Preset
from timbre_jax.search.spans import Spanned
from timbre_jax.synths.interface import SILENT_PEAK, Note, Presets, RenderError, Synthesizer
from timbre_jax.synths.registry import get_synthesizer

from . import surveys
from .data import attributes

Searched = TypeVar("Searched", morphs.Settings, matches.Settings)

METHODS = ("refined", "latent", "linear")
MAX_STEPS = 1024
MAX_REFINED_STEPS = 64
_VARIATION_SPREAD = 0.1
_FIRST_MATCHES = 256


class PresetSearch:
    """Morphs, matches, varies and adjusts the presets of any synthesizer, without a model.

    Args:
        synth: A synthesizer or its name, such as `amsynth` or `plugin:/path/to/Synth.vst3`.

    Attributes:
        synth: The synthesizer.
        note: The note that the searches play.
        config: SPINVAE's config, whose `morph`, `match` and `adjust` set the searches.

    Examples:
        >>> search = PresetSearch("dx7")
        >>> voices = search.synth.generate(2, seed=0)
        >>> len(search.morph(voices[0], voices[1], 5, effort=0.05))
        5
    """

    def __init__(self, synth: str | Synthesizer):
        self.synth = get_synthesizer(synth) if isinstance(synth, str) else synth
        self.config: ConfigDict = configs.load_config("spinvae")
        self.note = Note(**self.config.data.note)

    @property
    def guide(self) -> Guide | None:
        return None

    def morph(
        self,
        start: Presets,
        end: Presets,
        steps: int = 9,
        method: str = "refined",
        *,
        effort: float | None = None,
        seed: int = 0,
        note: int | None = None,
        velocity: int | None = None,
    ) -> Presets:
        """Makes a sequence of presets that leads from one sound to another.

        Args:
            start: One preset, such as `voices[0]`.
            end: Another.
            steps: How many presets, the ends included.
            method: `linear` moves every parameter in a straight line, and `latent` the code, or
                the predicted sound if the model has one.
                `refined` searches by rendering, and needs fewer renders if there is a model.
            effort: Scales the number of renders of `refined`, and so its time.
            seed: Seeds the random choices.
            note: The MIDI note at which `refined` is most even. By default, the model's own.
            velocity: That note's velocity.

        Returns:
            The presets. The first is `start` and the last is `end`, unchanged.

        Examples:
            >>> import timbre_jax
            >>> from timbre_jax.synths import dx7
            >>> voices = dx7.DX7().generate(2, seed=0)
            >>> model = timbre_jax.load("spinvae-dx7")
            >>> model.morph(voices[0], voices[1], 5, "latent").names[1:-1]
            ['MORPH 2', 'MORPH 3', 'MORPH 4']
        """
        require_one_of("method", method, METHODS)
        _require_count("steps", steps, least=2)
        if method == "refined" and steps > MAX_REFINED_STEPS:
            raise InputError(f"a refined morph has at most {MAX_REFINED_STEPS} steps, not {steps}")
        settings = self.morph_settings(effort, seed)
        given = {"pitch": note, "velocity": velocity}
        if any(value is not None and value not in range(1, 128) for value in given.values()):
            raise InputError("note and velocity must be whole numbers from 1 to 127")
        played = dataclasses.replace(self.note, **{k: int(v) for k, v in given.items() if v})
        ends, positions = self._pair(start, end), np.linspace(0, 1, steps)
        if method == "refined":
            *_, (_, found) = self.refinements(ends, steps, played, settings, seed)
            return found
        if method == "latent" and not np.array_equal(*ends.params):
            path = self._latent_path(ends, positions)
        else:
            path = interpolation.linear(self.synth, start.params[0], end.params[0], positions)
        return self.synth.presets_class(path, _step_names(ends, steps)).carrying(ends, positions)

    def refinements(
        self, ends: Presets, steps: int, note: Note, settings: morphs.Settings, seed: int
    ) -> Iterator[tuple[int, Presets]]:
        """As `morphs.refinements`, for whole presets."""
        spanned, names = self._spanned(ends, note), _step_names(ends, steps)
        guide = None if np.array_equal(*ends.params) else self.guide
        starts = morphs.starting_paths(self.synth, ends.params, steps, settings, guide)
        if spanned:
            first, rewired = starts
            starts = morphs.Starts(spanned.widened(first), [*map(spanned.widened, rewired)])
        searched, positions = spanned or self.synth, np.linspace(0, 1, steps)
        for renders, path in morphs.refinements(searched, starts, note, settings, seed, guide):
            if spanned:
                found = spanned.presets(path, names)
                yield renders, found.concatenate([ends[0], found[1:-1], ends[1]])
            else:
                yield renders, self.synth.presets_class(path, names).carrying(ends, positions)

    def _spanned(self, ends: Presets, note: Note) -> Spanned | None:
        """A search takes a preset that cannot be played for silent, but the user's must play."""
        if not (span := self.synth.span(ends)):
            return None
        for end in ends:
            try:
                self.synth.play(end, note)
            except RenderError as error:
                raise InputError(f"{error} on the preset {end.names[0]!r}") from error
        return Spanned(self.synth, ends, span)

    def along_codes(self, ends: Presets, positions: np.ndarray) -> np.ndarray:
        raise InputError(f"method latent needs a model of {self.synth.name}; use refined")

    def _latent_path(self, ends: Presets, positions: np.ndarray) -> np.ndarray:
        return self.along_codes(ends, positions)

    def morph_settings(self, effort: float | None = None, seed: int = 0) -> morphs.Settings:
        return _with_effort(configs.settings(morphs.Settings, self.config.morph), effort, seed)

    def extrapolate(self, start: Presets, end: Presets, positions: ArrayLike) -> Presets:
        """Finds points anywhere on the line through two presets: their codes, or their values.

        Args:
            start: One preset, such as `voices[0]`.
            end: Another.
            positions: 0 is `start`, 1 is `end`, and 1.5 lies past it.

        Returns:
            A preset for each position.
        """
        positions = np.ravel(positions).astype(float)
        ends = self._pair(start, end)
        if self.guide:
            path = self.along_codes(ends, positions)
        else:
            first, last = ends.params
            path = interpolation.rule_based_interpolation(
                self.synth, first, last, positions[:, None]
            )
        return self._named(path, "BEYOND").carrying(ends, positions)

    def vary(
        self, preset: Presets, count: int = 8, amount: float = 1.0, *, seed: int = 0
    ) -> Presets:
        """Draws variations: from a preset's posterior, or without a model by turning its knobs.

        Tuning and switches stay as they are: changing one makes another sound, not a variation.

        Args:
            preset: One preset, such as `voices[0]`.
            count: How many variations.
            amount: How far they stray, from 0.
            seed: Seeds the random choices.

        Returns:
            The variations, without the original.
        """
        _require_count("count", count, least=1)
        require_within("amount", amount, 0, 100)
        varied = self._varied(self._single(preset), count, amount, np.random.default_rng(seed))
        params = np.where(self.synth.glides, varied, preset.params)
        return self._named(params, "VARIED").carrying(preset)

    def _varied(
        self, preset: Presets, count: int, amount: float, rng: np.random.Generator
    ) -> np.ndarray:
        """Audible ones first, of twice as many."""
        rows = np.repeat(preset.params, 2 * count, 0)
        rows = mutations.turn_knobs(self.synth, rows, rng, amount * _VARIATION_SPREAD)
        drawn = Presets(rows, [""] * len(rows)).carrying(preset)
        with rendering.threads() as pool:
            peaks = [
                *pool.map(lambda p: abs(self.synth.play_or_silence(p, self.note)).max(), drawn)
            ]
        return rows[np.argsort(np.less(peaks, SILENT_PEAK), kind="stable")[:count]]

    def adjust(
        self, preset: Presets, by: Mapping[str, float], *, method: str = "refined", seed: int = 0
    ) -> Presets:
        """Moves attributes of a preset's timbre.

        Args:
            preset: One preset, such as `voices[0]`.
            by: For each descriptor, the change in the units of `deviation`, such as
                `{"brightness": 1}`.
            method: `latent` moves their dimensions and decodes. `refined` goes on from there by
                rendering, and holds pitch, level and envelope as still as it can. It warns of an
                attribute that ends far from `by`; `latent` renders nothing, so it cannot.
            seed: Seeds the random choices.

        Returns:
            One preset.
        """
        if method not in METHODS[:2]:
            raise InputError(f"method must be refined or latent, not {method!r}")
        asked, (params,) = adjustments.by_attribute(by), self._single(preset).params
        if method == "latent":
            moved = self.synth.presets_class(self._steered_by(params, asked), preset.names)
            return moved.carrying(preset)
        starts = self.guide.propose_adjustments(params, asked) if self.guide else None
        if spanned := self._spanned(self._pair(preset, preset), self.note):
            starts = None if starts is None else spanned.widened(starts)
            found = self.search_adjusted(spanned, spanned.ends[0], asked, seed, starts).preset
            moved = spanned.presets(found[None], preset.names)
        else:
            found = self.search_adjusted(self.synth, params, asked, seed, starts).preset
            moved = self.synth.presets_class(found[None], preset.names).carrying(preset)
        self.warn_if_missed(preset, moved, by)
        return moved

    def _steered_by(self, preset: Preset, asked: Mapping[str, float]) -> np.ndarray:
        raise InputError(f"method latent needs a model of {self.synth.name}; use refined")

    def warn_if_missed(self, preset: Presets, moved: Presets, by: Mapping[str, float]) -> None:
        asked, convention = adjustments.by_attribute(by), self.config.data.convention
        sounds = [self.synth.play(own, self.note) for own in (preset, moved)]
        deviation = self.deviation(list(asked))
        adjustments.warn_if_missed(sounds, asked, deviation, self.note.sample_rate, convention)

    def search_adjusted(
        self,
        synth: Synthesizer,
        preset: Preset,
        asked: Mapping[str, float],
        seed: int,
        starts: np.ndarray | None,
    ) -> adjustments.Adjusted:
        convention = self.config.data.convention
        settings = configs.settings(adjustments.Settings, self.config.adjust)
        predict = self.guide.predict_attributes if self.guide and starts is not None else None
        measures = self.deviation, self.note, convention
        return adjustments.adjust(synth, preset, asked, *measures, settings, seed, starts, predict)

    def match(
        self,
        audio: ArrayLike,
        sample_rate: int,
        *,
        count: int = 1,
        pitch: int | None = None,
        held_seconds: float | None = None,
        among: Presets | None = None,
        effort: float | None = None,
        seed: int = 0,
    ) -> Presets:
        """Finds presets that sound like a recorded note.

        Args:
            audio: `(samples,)`, `(channels, samples)` or `(samples, channels)`.
            sample_rate: Its rate, in hertz.
            count: How many different answers.
            pitch: The MIDI note. By default it is found from the sound.
            held_seconds: When the key came up. By default it is found from the sound.
            among: Presets to start from, beside the network's. By default, they are some of the
                factory presets.
            effort: Scales the number of renders. At 0 the network alone answers.
            seed: Seeds the random choices.

        Returns:
            The presets, best first.
        """
        _require_count("count", count, least=1)
        return self.match_note(
            self.find_note(audio, sample_rate, pitch, held_seconds), count, among, effort, seed
        )

    def find_note(
        self,
        audio: ArrayLike,
        sample_rate: int,
        pitch: int | None = None,
        held_seconds: float | None = None,
    ) -> recordings.Recording:
        """The part of a recording that `match` uses, and the note that it plays for it."""
        return recordings.find_note(audio, sample_rate, self.note, pitch, held_seconds)

    def match_note(
        self,
        recording: recordings.Recording,
        count: int = 1,
        among: Presets | None = None,
        effort: float | None = None,
        seed: int = 0,
    ) -> Presets:
        _require_count("count", count, least=1)
        settings = _with_effort(configs.settings(matches.Settings, self.config.match), effort, seed)
        if among is not None:
            self.synth.check(among)
        elif not self.guide or settings.effort and self.synth.factory_presets():
            among = surveys.typical_presets(self.synth, _FIRST_MATCHES)
        known = None if among is None else among.params
        found = matches.match(self.synth, recording, count, settings, seed, known, self.guide)
        return self._named(found, "MATCH")

    def map(self, presets: Presets) -> Float[np.ndarray, "presets 2"]:
        """Places presets in a plane, so that those which sound alike lie close.

        Args:
            presets: Any number of presets.

        Returns:
            The first two principal components of their timbre dimensions, or without a model of
            their spectrograms.
        """
        codes = self._timbre(presets).astype(np.float64)
        codes -= codes.mean(0)
        axes = np.linalg.eigh(codes.T @ codes)[1][:, :-3:-1]
        return codes @ (axes * np.sign(axes.sum(0)))

    def _timbre(self, presets: Presets) -> Float[np.ndarray, "presets features"]:
        return surveys.spectrograms(self.synth, presets)

    def deviation(self, names: Sequence[str]) -> Float[np.ndarray, " names"]:
        """Gives the unit of `adjust`.

        Args:
            names: Descriptors.

        Returns:
            Each one's standard deviation, on its log scale if it has one. It is that of the
            training data, or without a model of some factory or generated presets.
        """
        return self._deviations[attributes.columns(names)]

    @functools.cached_property
    def _deviations(self) -> Float[np.ndarray, " 54"]:
        return surveys.deviations(self.synth, self.note, self.config.data.convention)

    def _single(self, preset: Presets) -> Presets:
        if not isinstance(preset, Presets) or len(preset) != 1:
            raise InputError("one preset is needed here, such as voices[0]")
        self.synth.check(preset)
        return preset

    def _pair(self, start: Presets, end: Presets) -> Presets:
        return Presets.concatenate([self._single(start), self._single(end)])

    def _named(self, params: np.ndarray, stem: str) -> Presets:
        names = [f"{stem} {number}" for number in range(1, len(params) + 1)]
        return self.synth.presets_class(params, names)


def _step_names(ends: Presets, steps: int) -> list[str]:
    return [ends.names[0], *(f"MORPH {number}" for number in range(2, steps)), ends.names[1]]


def _with_effort(settings: Searched, effort: float | None, seed: int) -> Searched:
    effort = settings.effort if effort is None else float(effort)
    if not 0 <= effort <= 10 or seed < 0:
        raise InputError("effort must be from 0 to 10, and seed must not be negative")
    return dataclasses.replace(settings, effort=effort)


def _require_count(name: str, value: int, least: int) -> None:
    if not isinstance(value, int | np.integer) or not least <= value <= MAX_STEPS:
        raise InputError(f"{name} must be a whole number from {least} to {MAX_STEPS}, not {value}")
