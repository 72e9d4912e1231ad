"""Vital, whose parameters are two oscillators, a filter with its envelope, and distortion.

It needs the `vital` extra. A model hears the other controls, and the wavetables, as in the initial
preset. A morph between two files moves every control in which they differ, through `span`.
"""

import dataclasses
import functools
import importlib.metadata
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from timbre_jax.data import files
from timbre_jax.errors import InputError, needing_extra, warn_of
from timbre_jax.synths import low_rates, vital_files, vital_spans
from timbre_jax.synths.interface import Kind, Note, Parameter, Presets, Span, Synthesizer

_KNOB_STEPS = 101
_SWEEP = {"source": "env_2", "destination": "filter_1_cutoff"}
_SWEEP_AMOUNT = "modulation_1_amount"
_GAIN = 0.5
_FIXED = {
    **{f"osc_{n}_on": 1 for n in (1, 2)},
    **{f"osc_{n}_destination": 0 for n in (1, 2)},
    **{f"osc_{n}_random_phase": 0 for n in (1, 2)},  # Renders must repeat exactly.
    "filter_1_on": 1,
    "distortion_on": 1,
}
# What is switched off is read as turned down.
_SWITCHED = {
    "osc_1_on": {"osc_1_level": 0},
    "osc_2_on": {"osc_2_level": 0},
    "distortion_on": {"distortion_mix": 0},
    "filter_1_on": {"filter_1_cutoff": 136, "filter_1_blend": 0},
}


@dataclasses.dataclass(frozen=True)
class _Control:
    """One of Vital's controls from `low` to `high`. `usual` is where generated presets put it."""

    name: str
    section: str
    low: float
    high: float
    usual: tuple[float, float]
    size: int = _KNOB_STEPS
    kind: Kind = Kind.NUMERICAL

    def value(self, step: int) -> float:
        return self.low + (self.high - self.low) * int(step) / (self.size - 1)

    def step(self, value: float) -> int:
        return round(np.clip((value - self.low) / (self.high - self.low), 0, 1) * (self.size - 1))


_OSCILLATOR = (
    _Control("level", "level", 0, 1, (0.3, 0.8)),
    _Control("transpose", "pitch", -48, 48, (0, 0), 97),
    _Control("tune", "detune", -1, 1, (-0.08, 0.08)),
    _Control("distortion_type", "warp", 0, 12, (0, 6), 13, Kind.CATEGORICAL),
    _Control("distortion_amount", "warp", 0, 1, (0.05, 0.8)),
    _Control("spectral_morph_type", "spectrum", 0, 11, (0, 5), 12, Kind.CATEGORICAL),
    _Control("spectral_morph_amount", "spectrum", 0, 1, (0.25, 0.75)),
)
_ENVELOPE = (  # Times are the fourth roots of seconds.
    _Control("attack", "attack", 0, 2.378, (0.1, 0.8)),
    _Control("decay", "decay", 0, 2.378, (0.6, 1.4)),
    _Control("sustain", "decay", 0, 1, (-0.3, 1)),
    _Control("release", "release", 0, 2.378, (0.4, 1.1)),
)
_GROUPS = {
    "osc_1": _OSCILLATOR,
    "osc_2": _OSCILLATOR,
    "env_1": _ENVELOPE,
    "env_2": _ENVELOPE,
    "filter_1": (
        _Control("model", "model", 0, 7, (0, 4), 8, Kind.CATEGORICAL),
        _Control("cutoff", "cutoff", 8, 136, (55, 105), 129),
        _Control("resonance", "resonance", 0, 1, (0, 0.75)),
        _Control("drive", "drive", 0, 20, (-5, 10)),
        _Control("blend", "blend", 0, 2, (-1.5, 1.2)),
    ),
    "modulation_1": (_Control("amount", "amount", -1, 1, (-0.05, 0.35)),),
    "distortion": (
        _Control("type", "type", 0, 5, (0, 3), 6, Kind.CATEGORICAL),
        _Control("drive", "drive", -30, 30, (0, 18)),
        _Control("mix", "mix", 0, 1, (-0.7, 1)),
    ),
}
CONTROLS = {f"{group}_{c.name}": c for group, controls in _GROUPS.items() for c in controls}


def _vita() -> ModuleType:
    with needing_extra("vital", "Vital"):
        import vita
    return vita


class Vital(Synthesizer):
    name = "vital"
    parameters = tuple(
        Parameter(
            c.name, c.size, c.kind, group, c.section, c.step(sum(c.usual) / 2), c.section == "pitch"
        )
        for group, controls in _GROUPS.items()
        for c in controls
    )

    def __init__(self) -> None:
        _vita()
        self.engine_version = importlib.metadata.version("vita")

    def _engine(self, params: np.ndarray) -> Any:
        engine = _vita().Synth()  # A used one remembers its last note.
        engine.connect_modulation(*_SWEEP.values())
        knobs = engine.get_controls()
        values = {n: c.value(step) for (n, c), step in zip(CONTROLS.items(), params, strict=True)}
        for name, value in (_FIXED | values).items():
            knobs[name].set(value)
        return engine

    def render(self, params: np.ndarray, note: Note) -> np.ndarray:
        return low_rates.render(functools.partial(_run_engine, self._engine(params)), note)

    def render_version(self, note: Note) -> str:
        return low_rates.version(self.engine_version, note)

    def play(self, preset: Presets, note: Note) -> np.ndarray:
        if preset.origins[0] is None:
            return super().play(preset, note)
        engine = _vita().Synth()
        if not engine.load_json(self._content(preset).decode()):
            raise InputError(f"{preset.origins[0]}: Vital's engine cannot load it")
        return low_rates.render(functools.partial(_run_engine, engine), note)

    def encode(self, presets: Presets, stem: str) -> dict[Path, bytes]:
        self.check(presets)
        return {
            Path(f"{stem}_{number:02d}.vital"): self._content(preset)
            for number, preset in enumerate(presets, 1)
        }

    def span(self, ends: Presets) -> Span | None:
        if not any(ends.origins):
            return None
        both = [self._document(end.params[0], end.origins[0])["settings"] for end in ends]
        modelled = [
            {*CONTROLS, *_SWITCHED} - {_SWEEP_AMOUNT} | {f"modulation_{_sweep_slot(own)}_amount"}
            for own in both
        ]
        engine = _vita().Synth()
        is_discrete = {n: engine.get_control_details(n).is_discrete for n in engine.get_controls()}
        return vital_spans.between(ends.origins, both, modelled, is_discrete)

    def _content(self, preset: Presets) -> bytes:
        document = self._document(preset.params[0], preset.origins[0])
        return vital_files.encode(document | {"preset_name": preset.names[0]})

    def _document(self, params: np.ndarray, origin: Any) -> dict[str, Any]:
        if origin is None:
            return json.loads(self._engine(params).to_json())
        if isinstance(origin, vital_spans.Changed):
            document = self._document(params, origin.origin)
            return document | {"settings": document["settings"] | origin.settings}
        document, row = _read(origin)
        _move(document["settings"], row, params)
        return document

    def read(self, path: files.PathLike) -> Presets:
        source = files.existing(path)
        plain = json.loads(self._engine(self.defaults).to_json())["settings"]
        notes: list[str] = []
        rows, names, origins, simplified = [], [], [], 0
        for origin in vital_files.find(source, notes):
            try:
                document, row = _read(origin)
            except InputError as error:
                if not source.is_dir() and not origin.member:
                    raise
                notes.append(f"skipped {error}")
                continue
            rows.append(row)
            names.append(str(document.get("preset_name") or origin.stem))
            origins.append(origin)
            simplified += _uses_more(document["settings"], plain)
        if not rows:
            raise InputError("; ".join([f"{source}: holds no Vital presets", *notes[:3]]))
        if simplified:
            notes.insert(0, f"presets beyond our subset, which a model hears in part: {simplified}")
        warn_of(source, notes)
        return Presets(np.array(rows), names, origins=origins)

    def generate(self, count: int, seed: int) -> Presets:
        rng, rows = np.random.default_rng(seed), []
        for _ in range(count):
            values = {name: rng.uniform(*control.usual) for name, control in CONTROLS.items()}
            values["osc_2_transpose"] = rng.choice([-12, 0, 0, 7, 12, 19, 24])
            rows.append([control.step(values[name]) for name, control in CONTROLS.items()])
        return Presets(np.array(rows), [f"Generated {number + 1}" for number in range(count)])


def _run_engine(engine: Any, note: Note) -> np.ndarray:
    engine.set_sample_rate(note.sample_rate)
    played = [note.pitch, note.velocity / 127, note.held_seconds, note.total_seconds]
    # The engine leaves its thread rounding tiny floats to zero, which must not be the caller's.
    with ThreadPoolExecutor(1) as own_thread:
        stereo = own_thread.submit(engine.render, *played).result()
    return np.nan_to_num(stereo.mean(0) * np.float32(_GAIN), posinf=0, neginf=0)


def _read(origin: vital_files.Origin) -> tuple[dict[str, Any], list[int]]:
    """A preset's whole document, and the steps of its `CONTROLS`."""
    content = origin.read()
    try:
        document = json.loads(content)
        settings = document["settings"]
        slot = _sweep_slot(settings)
        values = settings | {_SWEEP_AMOUNT: settings[f"modulation_{slot}_amount"] if slot else 0.0}
        for switch, silent in _SWITCHED.items():
            values |= {} if settings[switch] else silent
        return document, [control.step(values[name]) for name, control in CONTROLS.items()]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{origin}: is not a Vital preset ({type(error).__name__}: {error})"
        ) from error


def _sweep_slot(settings: dict[str, Any]) -> int | None:
    routings = enumerate(settings["modulations"], 1)
    return next((slot for slot, routing in routings if _SWEEP.items() <= routing.items()), None)


def _move(settings: dict[str, Any], row: list[int], params: np.ndarray) -> None:
    """Sets the controls that have left their steps in `row`. The others keep their exact values."""
    steps = zip(CONTROLS.items(), row, params, strict=True)
    moved = {name: control.value(new) for (name, control), old, new in steps if new != old}
    for switch, silent in _SWITCHED.items():
        if not settings[switch] and moved.keys() & silent.keys():
            settings |= {switch: 1.0, **silent}
    if _SWEEP_AMOUNT in moved:
        amount = moved.pop(_SWEEP_AMOUNT)
        if slot := _sweep_slot(settings) or _connect_sweep(settings):
            settings[f"modulation_{slot}_amount"] = amount
    settings |= moved


def _connect_sweep(settings: dict[str, Any]) -> int | None:
    """Takes the first free slot, if there is one."""
    for slot, routing in enumerate(settings["modulations"], 1):
        if not routing.get("source"):
            settings["modulations"][slot - 1] = dict(_SWEEP)
            options = ("bipolar", "bypass", "power", "stereo")
            settings |= {f"modulation_{slot}_{option}": 0.0 for option in options}
            return slot
    return None


def _uses_more(settings: dict[str, Any], plain: dict[str, Any]) -> bool:
    """Whether a preset differs from the initial one in anything but `CONTROLS`."""
    routings = [
        r for r in settings["modulations"] if r.get("source") and not _SWEEP.items() <= r.items()
    ]
    numbers = [
        n
        for n, v in plain.items()
        if isinstance(v, float) and n not in CONTROLS and n not in _FIXED
    ]
    moved = any(settings.get(name, plain[name]) != plain[name] for name in numbers)
    moved |= any(settings.get(name) != 0 for name in _FIXED if not name.endswith("_on"))
    return bool(routings) or moved or _waves(settings) != _waves(plain)


def _waves(settings: dict[str, Any]) -> list[Any]:
    return [table.get("groups") for table in settings.get("wavetables", [])]
