"""amsynth, a subtractive synthesizer by Nick Dowell, with its `.bank` files.

Its controls are listed here, so that its banks and models open without the plug-in.
"""

import functools
import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from timbre_jax.data import text
from timbre_jax.errors import InputError, warn_of
from timbre_jax.synths.interface import Kind, Parameter, Presets
from timbre_jax.synths.plugin import controls, host
from timbre_jax.synths.plugin.patches import Patch
from timbre_jax.synths.plugin.synthesizer import Named, Plugin, version_of

_KNOB, _SWITCH, _TUNING, _PLAYING = "knob", "switch", "tuning", "playing"
_KNOB_STEPS = 201
_PLUGIN_FOLDERS = ("~/.vst", "/usr/lib/vst", "/usr/lib64/vst", "/usr/local/lib/vst")
# In the plug-in's order: the range and the default in a bank, the role, the group and the section.
_CONTROLS = {
    "amp_attack": (0, 2.5, 0, _KNOB, "amplifier", "attack"),
    "amp_decay": (0, 2.5, 0, _KNOB, "amplifier", "decay"),
    "amp_sustain": (0, 1, 1, _KNOB, "amplifier", "sustain"),
    "amp_release": (0, 2.5, 0, _KNOB, "amplifier", "release"),
    "osc1_waveform": (0, 4, 2, _SWITCH, "oscillators", "first"),
    "filter_attack": (0, 2.5, 0, _KNOB, "filter envelope", "attack"),
    "filter_decay": (0, 2.5, 0, _KNOB, "filter envelope", "decay"),
    "filter_sustain": (0, 1, 1, _KNOB, "filter envelope", "sustain"),
    "filter_release": (0, 2.5, 0, _KNOB, "filter envelope", "release"),
    "filter_resonance": (0, 0.97, 0, _KNOB, "filter", "resonance"),
    "filter_env_amount": (-16, 16, 0, _KNOB, "filter envelope", "level"),
    "filter_cutoff": (-0.5, 1.5, 1.5, _KNOB, "filter", "level"),
    "osc2_detune": (-1, 1, 0, _KNOB, "oscillators", "detune"),
    "osc2_waveform": (0, 4, 2, _SWITCH, "oscillators", "second"),
    "master_vol": (0, 1, 0.67, _KNOB, "amplifier", "level"),
    "lfo_freq": (0, 7.5, 0, _KNOB, "lfo", "rate"),
    "lfo_waveform": (0, 6, 0, _SWITCH, "lfo", "waveform"),
    "osc2_range": (-3, 4, 0, _TUNING, "oscillators", "second"),
    "osc_mix": (-1, 1, 0, _KNOB, "oscillators", "mix"),
    "freq_mod_amount": (0, 1.25992105, 0, _KNOB, "lfo", "pitch"),
    "filter_mod_amount": (-1, 1, -1, _KNOB, "lfo", "filter"),
    "amp_mod_amount": (-1, 1, -1, _KNOB, "lfo", "amplifier"),
    "osc_mix_mode": (0, 1, 0, _KNOB, "oscillators", "ring modulation"),
    "osc1_pulsewidth": (0, 1, 1, _KNOB, "oscillators", "first width"),
    "osc2_pulsewidth": (0, 1, 1, _KNOB, "oscillators", "second width"),
    "reverb_roomsize": (0, 1, 0, _KNOB, "effects", "room"),
    "reverb_damp": (0, 1, 0, _KNOB, "effects", "room"),
    "reverb_wet": (0, 1, 0, _KNOB, "effects", "level"),
    "reverb_width": (0, 1, 1, _KNOB, "effects", "room"),
    "distortion_crunch": (0, 0.9, 0, _KNOB, "effects", "distortion"),
    "osc2_sync": (0, 1, 0, _SWITCH, "oscillators", "sync"),
    "portamento_time": (0, 1, 0, _KNOB, "keyboard", "portamento"),
    "keyboard_mode": (0, 2, 0, _PLAYING, "keyboard", "mode"),
    "osc2_pitch": (-12, 12, 0, _TUNING, "oscillators", "second"),
    "filter_type": (0, 4, 0, _SWITCH, "filter", "type"),
    "filter_slope": (0, 1, 1, _SWITCH, "filter", "slope"),
    "freq_mod_osc": (0, 2, 0, _SWITCH, "lfo", "target"),
    "filter_kbd_track": (0, 1, 1, _KNOB, "filter", "keyboard"),
    "filter_vel_sens": (0, 1, 1, _KNOB, "filter", "velocity"),
    "amp_vel_sens": (0, 1, 1, _KNOB, "amplifier", "velocity"),
    "portamento_mode": (0, 1, 0, _PLAYING, "keyboard", "portamento"),
}
_OSCILLATORS = [np.char.startswith(list(_CONTROLS), prefix) for prefix in ("osc1_", "osc2_")]
_MIX, _RING = map(list(_CONTROLS).index, ("osc_mix", "osc_mix_mode"))


def _control(index: int, name: str) -> controls.Control:
    low, high, default, role, group, section = _CONTROLS[name]
    size = _KNOB_STEPS if role == _KNOB else round(high - low) + 1
    kind = Kind.CATEGORICAL if role == _SWITCH else Kind.NUMERICAL
    kind, share = Kind.CARRIED if group == "keyboard" else kind, (default - low) / (high - low)
    step = round(share * (size - 1))
    parameter = Parameter(name, size, kind, group, section, step, tunes=role == _TUNING)
    return controls.Control(parameter, index, share)


class Amsynth(Plugin):
    """The plug-in is loaded at the first note."""

    name = "amsynth"
    controls = tuple(_control(index, name) for index, name in enumerate(_CONTROLS))
    parameters = tuple(control.parameter for control in controls)
    suffixes = (".bank", ".json", ".fxp", ".fxb")
    max_presets_written = 128
    preset_folders = tuple(
        Path(share, "amsynth", "banks").expanduser()
        for share in ("~/.local/share", "/usr/share", "/usr/local/share")
    )

    def __init__(self) -> None:
        self._lv2 = None

    @functools.cached_property
    def host(self) -> host.Host:  # type: ignore[override]
        host.require_extra()
        folders = [
            *filter(None, os.environ.get("VST_PATH", "").split(os.pathsep)),
            *_PLUGIN_FOLDERS,
        ]
        paths = (Path(folder, "amsynth_vst.so").expanduser() for folder in folders)
        if not (path := next(filter(Path.is_file, paths), None)):
            raise InputError(
                "amsynth_vst.so is not installed; on Debian or Ubuntu run `apt install amsynth`, "
                "or name its folder in $VST_PATH"
            )
        found = host.Host(str(path), host.CAN_FORK)
        if [name for name, _ in found.ask("describe")[1]] != list(_CONTROLS):
            raise InputError(
                f"{path}: has other controls than amsynth 1.13; use --synth=plugin:{path}"
            )
        return found

    @functools.cached_property
    def engine_version(self) -> str:  # type: ignore[override]
        return version_of(Path(self.host.location))

    @functools.cached_property
    def _factory(self) -> Presets | None:
        installed = filter(Path.is_dir, self.preset_folders[1:])
        return next(map(self.read, installed), None)

    def align(
        self, start: np.ndarray, end: np.ndarray, count: int
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Forms in which an oscillator is heard alone, so that the other may change unheard."""

        def alone(preset: np.ndarray, other: np.ndarray, heard: int) -> np.ndarray:
            form = np.where(_OSCILLATORS[1 - heard], other, preset)
            form[_MIX], form[_RING] = heard * (_KNOB_STEPS - 1), 0
            return form

        first, second = (any((start != end) & own & ~self.glides) for own in _OSCILLATORS)
        # If both must switch, one end's first oscillator fades into the other end's second.
        heard = [(0, 1), (1, 0)] if first and second else [(1, 1)] * first + [(0, 0)] * second
        return [(alone(start, end, a), alone(end, start, b)) for a, b in heard][:count]

    def read_file(self, path: Path) -> list[Named]:
        if path.suffix.lower() in self.suffixes[1:]:
            return super().read_file(path)
        lines = text.read(path).splitlines()
        if not lines or not lines[0].startswith("amSynth"):
            raise InputError(f"{path}: is not an amsynth bank")
        found, unknown = list[tuple[str, dict[str, float]]](), set[str]()
        for number, line in enumerate(map(str.strip, lines), 1):
            if line.startswith("<preset>"):
                found.append((line.partition("<name>")[2].strip(), {}))
            elif line.startswith("<parameter>"):
                try:
                    _, name, value = line.replace(",", ".").split()
                    if name in _CONTROLS:
                        found[-1][1][name] = _share(name, float(value))
                    else:
                        unknown.add(name)
                except (ValueError, IndexError) as error:
                    raise InputError(f"{path}: line {number} is damaged") from error
        if not found:
            raise InputError(f"{path}: holds no presets")
        notes = [f"left out unknown controls: {', '.join(sorted(unknown))}"] * bool(unknown)
        if lines[0].strip() == "amSynth" and not any(line.startswith("EOF") for line in lines):
            notes.append("has no EOF line, so its last preset may be cut short")
        warn_of(path, notes)
        return [(name, Patch(values)) for name, values in found]

    def encode_own(self, named: Sequence[Named], stem: str) -> dict[Path, bytes]:
        lines = ["amSynth"]
        for label, patch in named:
            lines.append(f"<preset> <name> {' '.join(label.split())}")
            for name, (low, high, *_) in _CONTROLS.items():
                value = round(low + patch.values[name] * (high - low), 12) + 0.0
                lines.append(f"<parameter> {name} {value:.12g}")
        return {Path(f"{stem}.bank"): "\n".join([*lines, "EOF\n"]).encode(errors="replace")}


def _share(name: str, value: float) -> float:
    if not math.isfinite(value):
        raise ValueError(value)
    low, high = _CONTROLS[name][:2]
    return min(max((value - low) / (high - low), 0), 1)
