"""A plug-in's controls: their steps, found by sweeping, and their roles, guessed from names."""

import collections
import dataclasses
import itertools
import re
from collections.abc import Sequence

import numpy as np

from timbre_jax.synths.interface import Kind, Parameter

KNOB_STEPS = 1001
_TUNING_STEPS = 193  # Holds the semitones of most ranges. A model takes each as a category.
_MOST_STEPS = 129
_MOST_CATEGORIES = 12  # If they are shown as numbers.
_MOST_GROUPS = 7  # As many tokens as the default model has room for.

PROGRAM = re.compile(r"(factory )?(program|preset)s?", re.IGNORECASE)
_NOT_SOUND = re.compile(
    r"\b(midi (cc|learn|map\w*)|cc \d+|bypass|panic|all notes off|reserved|unused|freewheel\w*)\b"
)
_PERFORMANCE = re.compile(r"\b(channel|keyboard (low|high)|polyphony|reference note)\b")
_TUNING = re.compile(r"\b(tune|tuning|pitch|oct|octave|semi\w*|coarse|transpose|ratio)\b")
_NOT_TUNING = re.compile(r"\b(fine|bend|env\w*|lfo|mod|amount|depth|eg)\b")
_ENVELOPE = re.compile(r"\b(att|attack|dec|decay|sus|sustain|rel|release|hold)\b")
_LEVEL = re.compile(r"\b(vol|volume|level|gain|output|wet|noise)\b")


@dataclasses.dataclass(frozen=True)
class Control:
    """A `Parameter` as the host knows it, by an index and with values from 0 to 1.

    Attributes:
        values: The value of each step, if they are not evenly spaced.
    """

    parameter: Parameter
    index: int
    default: float
    values: tuple[float, ...] = ()

    def value(self, step: int) -> float:
        return self.values[step] if self.values else int(step) / (self.parameter.size - 1)

    def step(self, value: float) -> int:
        if self.values:
            return int(np.abs(np.subtract(self.values, value)).argmin())
        return round(min(max(value, 0), 1) * (self.parameter.size - 1))


def is_sound(name: str) -> bool:
    return bool(name.strip()) and not (_NOT_SOUND.search(_words(name)) or PROGRAM.fullmatch(name))


def distinct(names: Sequence[str]) -> list[str]:
    """Numbers the second and later uses of a name."""
    seen, numbered = collections.Counter[str](), []
    for name in map(str.strip, names):
        seen[name] += 1
        numbered.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return numbered


def from_sweep(
    index: int, name: str, default: float, readings: Sequence[tuple[float, str]]
) -> Control | None:
    """None for a control that cannot be set, such as a meter."""
    values, texts = zip(*readings, strict=True)
    if len(set(values)) == 1:
        return None
    words = _words(name)
    tunes = bool(_TUNING.search(words) and not _NOT_TUNING.search(words))
    steps = min((_steps(shown) for shown in (values, texts) if len(set(shown)) > 1), key=len)
    kind, uneven = Kind.NUMERICAL, tuple[float, ...]()
    if (size := len(steps)) > _MOST_STEPS:
        size = _TUNING_STEPS if tunes else KNOB_STEPS
    else:
        is_named = not any(re.match(r"\s*[-+]?[\d.]+\s*[a-zA-Z%]{0,4}\s*$", t) for t in texts)
        if not tunes and (size <= _MOST_CATEGORIES or is_named):
            kind = Kind.CATEGORICAL
        uneven = () if np.array_equal(steps, np.linspace(0, 1, size)) else tuple(steps)
    kind = Kind.CARRIED if _PERFORMANCE.search(words) else kind
    control = Control(Parameter(name, size, kind, tunes=tunes), index, default, uneven)
    return with_fields(control, default=control.step(default))


def _steps(readings: Sequence[float | str]) -> list[float]:
    """A value for each run of equal readings: evenly spaced if those lie within their runs."""
    lengths = np.array([len(list(run)) for _, run in itertools.groupby(readings)])
    last = (np.cumsum(lengths) - 1) / (len(readings) - 1)
    first, even = last - (lengths - 1) / (len(readings) - 1), np.linspace(0, 1, len(lengths))
    slack = 1 / len(readings)
    is_even = ((first - slack <= even) & (even <= last + slack)).all()
    return (even if is_even else (first + last) / 2).tolist()


def grouped(controls: Sequence[Control]) -> list[Control]:
    """Controls whose names start alike form a group, and an envelope's form a section."""
    names = [control.parameter.name for control in controls]
    modules = [re.match(r"[^\W\d_]*( ?\d+)?", re.sub("_", " ", n))[0] for n in names]  # type: ignore[index]
    largest = collections.Counter(filter(None, modules)).most_common(_MOST_GROUPS - 1)
    groups = {module for module, count in largest if count > 1}

    def section(name: str, module: str) -> str:
        if _ENVELOPE.search(_words(name)):
            return f"{module} envelope"
        return f"level: {name}" if _LEVEL.search(_words(name)) else name

    return [
        with_fields(c, group=module if module in groups else "global", section=section(n, module))
        for c, n, module in zip(controls, names, modules, strict=True)
    ]


def with_fields(control: Control, **fields: object) -> Control:
    parameter = dataclasses.replace(control.parameter, **fields)  # type: ignore[arg-type]
    return dataclasses.replace(control, parameter=parameter)


def _words(name: str) -> str:
    """`Osc1CoarseTune` and `osc1_coarse_tune` both give `osc 1 coarse tune`."""
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name)).lower()
