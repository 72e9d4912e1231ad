"""A subset of Vital: two oscillators, a filter with its envelope, and distortion.

It needs the `vital` extra. Other controls, and the wavetables, stay as in the initial preset.
"""

import dataclasses
import importlib.metadata
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from timbre_jax.data import files
from timbre_jax.errors import InputError, InputWarning, needing_extra
from timbre_jax.synths.interface import Kind, Note, Parameter, Presets, Synthesizer

MAX_BYTES = 256 * 2**20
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


def _vita() -> Any:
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
        engine = self._engine(params)
        engine.set_sample_rate(note.sample_rate)
        stereo = engine.render(
            note.pitch, note.velocity / 127, note.held_seconds, note.total_seconds
        )
        return np.nan_to_num(stereo.mean(0) * np.float32(_GAIN), posinf=0, neginf=0)

    def encode(self, presets: Presets, stem: str) -> dict[Path, bytes]:
        self.check(presets)
        contents = {}
        for number, (params, name) in enumerate(zip(presets.params, presets.names, strict=True), 1):
            preset = json.loads(self._engine(params).to_json())
            # Vital refuses a preset from a later version, and the bindings claim version 99999.
            preset |= {"preset_name": name, "synth_version": "1.0.7"}
            contents[Path(f"{stem}_{number:02d}.vital")] = json.dumps(preset).encode()
        return contents

    def read(self, path: files.PathLike) -> Presets:
        source = files.existing(path)
        plain = json.loads(self._engine(self.defaults).to_json())["settings"]
        rows, names, notes, simplified = [], [], [], 0
        for file in files.find_files(source, {".vital"}) if source.is_dir() else [source]:
            try:
                name, settings, row = _read_file(file)
            except InputError as error:
                if not source.is_dir():
                    raise
                notes.append(f"skipped {error}")
                continue
            rows.append(row)
            names.append(name)
            simplified += _uses_more(settings, plain)
        if not rows:
            raise InputError("; ".join([f"{source}: holds no Vital presets", *notes[:3]]))
        if simplified:
            notes.insert(
                0, f"presets that go beyond our subset, and will sound different: {simplified}"
            )
        if notes:
            warnings.warn(f"{source}: " + "; ".join(notes), InputWarning, stacklevel=2)
        return Presets(np.array(rows), names)

    def generate(self, count: int, seed: int) -> Presets:
        rng, rows = np.random.default_rng(seed), []
        for _ in range(count):
            values = {name: rng.uniform(*control.usual) for name, control in CONTROLS.items()}
            values["osc_2_transpose"] = rng.choice([-12, 0, 0, 7, 12, 19, 24])
            rows.append([control.step(values[name]) for name, control in CONTROLS.items()])
        return Presets(np.array(rows), [f"Generated {number + 1}" for number in range(count)])


def _read_file(path: Path) -> tuple[str, dict[str, Any], list[int]]:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"larger than the limit of {MAX_BYTES // 2**20} MB")
        preset = json.loads(path.read_bytes())
        settings = preset["settings"]
        values = dict(settings, **{_SWEEP_AMOUNT: 0.0})
        for slot, routing in enumerate(settings["modulations"], 1):
            if _SWEEP.items() <= routing.items():
                values[_SWEEP_AMOUNT] = settings[f"modulation_{slot}_amount"]
        # What is switched off is read as turned down.
        for switch, knob, silent in (
            ("osc_1_on", "osc_1_level", 0),
            ("osc_2_on", "osc_2_level", 0),
            ("distortion_on", "distortion_mix", 0),
            ("filter_1_on", "filter_1_cutoff", 136),
            ("filter_1_on", "filter_1_blend", 0),
        ):
            values[knob] = values[knob] if settings[switch] else silent
        row = [control.step(values[name]) for name, control in CONTROLS.items()]
        return str(preset.get("preset_name") or path.stem), settings, row
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path}: is not a Vital preset ({type(error).__name__}: {error})"
        ) from error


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
    return bool(routings) or moved or settings.get("wavetables") != plain["wavetables"]
