"""All that a model may know about a synthesizer."""

from __future__ import annotations

import abc
import dataclasses
import enum
import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from timbre_jax.data.files import PathLike
from timbre_jax.errors import InputError, warn
from timbre_jax.synths.presets import Presets as Presets

if TYPE_CHECKING:
    from jaxtyping import Array

SILENT_PEAK = 1e-3  # A render that stays under -60 dBFS is silent.


class RenderError(InputError):
    """A synthesizer could not play one preset, and may yet play others."""


class Kind(enum.Enum):
    """How a model treats a parameter's values.

    Attributes:
        NUMERICAL: Ordered, like a level.
        CATEGORICAL: Unordered, like a waveform.
        CARRIED: Not modelled: a morph takes it from either end, like transpose.
    """

    NUMERICAL = "numerical"
    CATEGORICAL = "categorical"
    CARRIED = "carried"


@dataclasses.dataclass(frozen=True)
class Parameter:
    """A control that takes the integers from 0 to `size - 1`.

    Attributes:
        name: Its name within its group.
        size: How many values it has.
        kind: How a model treats those values.
        group: The module that it belongs to, such as one operator.
        section: Controls of a group that act together, such as an envelope.
        default: Its value in the initial preset.
        tunes: Whether values between two good ones are out of tune, as for a frequency ratio.
        fades: Whether it is a level in decibels, most of whose range is next to silent.
    """

    name: str
    size: int
    kind: Kind = Kind.NUMERICAL
    group: str = "global"
    section: str = ""
    default: int = 0
    tunes: bool = False
    fades: bool = False


@dataclasses.dataclass(frozen=True)
class Note:
    """What is played. The defaults are those of the SPINVAE-2 paper.

    Attributes:
        pitch: The MIDI note; 60 is middle C.
        velocity: The MIDI velocity, from 1 to 127.
        held_seconds: How long the key is down.
        total_seconds: The length of the sound, with its release.
        sample_rate: The sound's rate, in hertz.
    """

    pitch: int = 56
    velocity: int = 75
    held_seconds: float = 3.0
    total_seconds: float = 4.0
    sample_rate: int = 16_000


@dataclasses.dataclass(frozen=True, eq=False)
class Operators:
    """What a network may know of an FM synthesizer, whose first groups are its operators.

    Attributes:
        algorithm: The index of the parameter that connects them.
        feeds: For each algorithm, which operator modulates which. Feedback is on the diagonal.
        carriers: For each algorithm, the operators that are heard.
        log_gains: From presets, a note and times to `(presets, operators, times)`, in JAX.
        frequencies: From presets and a note to `(presets, operators)`, in JAX and in hertz.
        transposition: The index of a carried parameter that moves the note by semitones, if any.
            Both functions then also take the semitones that each preset is moved by.
    """

    algorithm: int
    feeds: Bool[np.ndarray, "algorithms source target"]
    carriers: Bool[np.ndarray, "algorithms operators"]
    log_gains: Callable[..., "Array"]
    frequencies: Callable[..., "Array"]
    transposition: int | None = None


class Span(NamedTuple):
    """What lies between two presets that hold more than their parameters.

    Attributes:
        parameters: Further controls in which the two differ.
        ends: The two presets' values for those.
        origin: Takes the values of all parameters, the synthesizer's own first, and the end, 0 or
            1, that supplies all else. Returns the origin with which `play` and `encode` give that.
    """

    parameters: tuple[Parameter, ...]
    ends: Int[np.ndarray, "2 further"]
    origin: Callable[[np.ndarray, int], Any]


class Synthesizer(abc.ABC):
    """A deterministic synthesizer. Instances are pickled to worker processes.

    Attributes:
        name: What `data.synth` calls it.
        parameters: Its controls, in the order of a preset's values.
        presets_class: The class of its presets.
        engine_version: Part of the key of cached features. Change it when the sound changes.
        max_presets_written: How many presets one of its banks holds, or None for no limit.
        operators: Its wiring, if it is an FM synthesizer.
        preset_folders: Where to look for a preset file that is not in the current folder.
        renders_slowly: Whether a morph should predict many presets' sounds, and render fewer.
    """

    name: str
    parameters: tuple[Parameter, ...]
    presets_class: type[Presets] = Presets
    engine_version: str = ""
    max_presets_written: int | None = None
    operators: Operators | None = None
    preset_folders: tuple[Path, ...] = ()
    renders_slowly: bool = False

    @abc.abstractmethod
    def render(self, params: Int[np.ndarray, " parameters"], note: Note) -> Float[np.ndarray, " t"]:
        """Plays one note. Several threads may call this at once, at any sample rates.

        Args:
            params: One preset's values, in the order of `parameters`.
            note: What is played, and at which sample rate.

        Returns:
            `note.total_seconds` of mono sound, the same on every call.
        """

    @abc.abstractmethod
    def read(self, path: PathLike) -> Presets:
        """Reads presets.

        Args:
            path: A file or a folder.

        Returns:
            Every preset that it holds.
        """

    @abc.abstractmethod
    def encode(self, presets: Presets, stem: str) -> dict[Path, bytes]:
        """Turns presets into the synthesizer's own files, without writing them.

        Args:
            presets: What the files are to hold.
            stem: The start of each file's path, without a suffix.

        Returns:
            Each file's content, by relative path.
        """

    @abc.abstractmethod
    def generate(self, count: int, seed: int) -> Presets:
        """Makes plausible presets, to train on when the user names no data.

        Args:
            count: How many to make.
            seed: The same seed gives the same presets.

        Returns:
            `count` named presets.
        """

    def render_version(self, note: Note) -> str:
        """Names the code that renders a note, for the keys of cached features.

        Override it when a change alters only some notes, so that the others' caches stay valid.

        Args:
            note: What is played.

        Returns:
            By default, `engine_version`.
        """
        return self.engine_version

    def play(self, preset: Presets, note: Note) -> Float[np.ndarray, " t"]:
        """Plays a preset as `encode` writes it, with the settings of its origin.

        Args:
            preset: One preset, such as `presets[0]`.
            note: What is played, and at which sample rate.

        Returns:
            `note.total_seconds` of mono sound.
        """
        return self.render(preset.params[0], note)

    def play_or_silence(self, preset: Presets, note: Note) -> Float[np.ndarray, " t"]:
        """Plays a preset. If `play` raises `RenderError`, it warns once for each cause.

        Args:
            preset: One preset, such as `presets[0]`.
            note: What is played, and at which sample rate.

        Returns:
            `note.total_seconds` of mono sound, which is silent after such an error.
        """
        try:
            return self.play(preset, note)
        except RenderError as error:
            name = preset.names[0] and f"the preset {preset.names[0]!r}"
            message = f"{error} on {name or 'a preset that was tried'}, which counts as silent"
            if message not in (told := vars(self).setdefault("_told", set())):
                told.add(message)
                warn(message)
            return np.zeros(round(note.total_seconds * note.sample_rate), np.float32)

    def factory_presets(self) -> Presets | None:
        """Lists the presets that come with the synthesizer.

        Returns:
            Them, in a fixed order; by default, None.
        """
        return None

    def span(self, ends: Presets) -> Span | None:
        """Lets a search move, and hear, what two presets hold beyond their parameters.

        Args:
            ends: Two presets with their origins.

        Returns:
            None, the default, if `render` plays all that there is.
        """
        return None

    def vary(self, params: Int[np.ndarray, "n parameters"], rng: np.random.Generator) -> np.ndarray:
        """Changes presets slightly, for augmentation.

        Args:
            params: A row of values for each preset.
            rng: The source of the changes.

        Returns:
            For each row, one that sounds nearly like it.
        """
        # Controls at either stop are often switches in effect.
        movable = self.glides & (params > 0) & (params < self.sizes - 1)
        noise = np.rint(rng.normal(size=params.shape) * 0.02 * self.sizes).astype(params.dtype)
        return np.clip(params + noise * movable, 0, self.sizes - 1)

    def align(
        self, start: Int[np.ndarray, " parameters"], end: Int[np.ndarray, " parameters"], count: int
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Finds forms of two presets that sound like them and are easier to blend.

        Args:
            start: The values of a morph's first preset.
            end: The values of its last preset.
            count: The most pairs to return.

        Returns:
            Pairs of a start and an end; by default, none.
        """
        return []

    def for_all_keys(self, params: Int[np.ndarray, "n parameters"], note: Note) -> np.ndarray:
        """Makes presets that are fitted to one note keep their character on other keys, and end.

        Args:
            params: A row of values for each preset.
            note: The note that should sound as it did, while it is held.

        Returns:
            The changed presets; by default, `params`.
        """
        return params

    def audible_part(self, params: Int[np.ndarray, " parameters"]) -> np.ndarray:
        """Zeroes what cannot be heard, so that a search renders one of several equal presets.

        Args:
            params: One preset's values.

        Returns:
            Values to compare presets by, not to play; by default, `params`.
        """
        return params

    @functools.cached_property
    def sizes(self) -> Int[np.ndarray, " parameters"]:
        """How many values each parameter has."""
        return np.array([parameter.size for parameter in self.parameters], np.int32)

    @functools.cached_property
    def defaults(self) -> Int[np.ndarray, " parameters"]:
        """Each parameter's default value."""
        return np.array([parameter.default for parameter in self.parameters], np.int32)

    @functools.cached_property
    def tunes(self) -> np.ndarray:
        """Marks the parameters whose values between two good ones are out of tune."""
        return np.array([parameter.tunes for parameter in self.parameters])

    @functools.cached_property
    def glides(self) -> np.ndarray:
        """Marks the parameters that may take any value between two good ones."""
        return self.is_kind(Kind.NUMERICAL) & ~self.tunes

    @functools.cached_property
    def shapes_tone(self) -> np.ndarray:
        """Marks the parameters that a model may turn to change a note's timbre."""
        return self.glides

    @functools.cached_property
    def fades(self) -> np.ndarray:
        """Marks the parameters that are levels in decibels."""
        return np.array([parameter.fades for parameter in self.parameters])

    @functools.cached_property
    def levels(self) -> np.ndarray:
        """Marks the parameters that set the level of a group, or of a part of one."""
        is_named = np.array([p.section.partition(":")[0] == "level" for p in self.parameters])
        return self.glides & (self.section_sizes == 1) & (self.fades | is_named)

    @functools.cached_property
    def sections(self) -> Int[np.ndarray, " parameters"]:
        """Numbers the sections of all groups from 0."""
        labels = [f"{p.group} {p.section}" for p in self.parameters]
        return np.unique(labels, return_inverse=True)[1]

    @functools.cached_property
    def roles(self) -> Int[np.ndarray, " parameters"]:
        """Numbers the sections by their names alone, so that all operators' envelopes share one."""
        return np.unique([p.section for p in self.parameters], return_inverse=True)[1]

    @functools.cached_property
    def section_sizes(self) -> Int[np.ndarray, " parameters"]:
        """How many parameters each one's section has."""
        return np.bincount(self.sections)[self.sections]

    @functools.cached_property
    def groups(self) -> Int[np.ndarray, " parameters"]:
        """Numbers each parameter's group from 0, in order of the groups' names."""
        return np.unique([p.group for p in self.parameters], return_inverse=True)[1]

    @functools.cached_property
    def modelled(self) -> np.ndarray:
        """Marks the parameters that a model learns."""
        return ~self.is_kind(Kind.CARRIED)

    def is_kind(self, kind: Kind) -> np.ndarray:
        """Marks the parameters of one kind.

        Args:
            kind: The kind to look for.

        Returns:
            A boolean for each parameter.
        """
        return np.array([parameter.kind is kind for parameter in self.parameters])

    def neutral(self, params: Int[np.ndarray, "*n parameters"]) -> np.ndarray:
        """Resets the carried parameters, so that presets are compared in one key.

        Args:
            params: The values of one preset or of several.

        Returns:
            A copy, with the defaults of the carried parameters.
        """
        return np.where(self.modelled, params, self.defaults)

    def check(self, presets: Presets) -> None:
        """Checks that presets fit this synthesizer.

        Args:
            presets: The presets to check.

        Raises:
            InputError: The number of parameters is wrong, or a value is out of range.
        """
        if presets.params.shape[1] != len(self.parameters):
            raise InputError(
                f"a {self.name} preset has {len(self.parameters)} parameters, "
                f"not {presets.params.shape[1]}"
            )
        for row, column in np.argwhere((presets.params < 0) | (presets.params >= self.sizes))[:1]:
            parameter = self.parameters[column]
            raise InputError(
                f"preset {presets.names[row]!r}: {parameter.group} {parameter.name} is "
                f"{presets.params[row, column]}, outside 0 to {parameter.size - 1}"
            )
