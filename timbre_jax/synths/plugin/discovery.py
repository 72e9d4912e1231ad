"""Finds out, by playing it, whether a plug-in is an instrument and which controls it has."""

import contextlib
import dataclasses
import functools
import hashlib
import json
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from timbre_jax.data import cache, files, parallel
from timbre_jax.errors import InputError
from timbre_jax.metrics import morphing
from timbre_jax.synths.interface import SILENT_PEAK, Kind, Note, Parameter, RenderError
from timbre_jax.synths.plugin import controls, host
from timbre_jax.synths.plugin.controls import Control

Values = dict[int, float]

_VERSION = 1
_NOTE = Note(held_seconds=1.0, total_seconds=1.5)
_PROBES = 8  # Presets in which a control may show that it does something.
_SWEPT_AT_ONCE = 32
_PARTS, _MOST_WORKERS = 16, 8


class Findings(NamedTuple):
    """`forks` is whether a fork of the plug-in sounds as a new instance does."""

    controls: list[Control]
    forks: bool
    repeats: bool


def examine(location: str, version: str) -> Findings:
    """From the cache, if this version of the plug-in has been examined."""
    key = json.dumps(["plug-in", _VERSION, location, version, host.CAN_FORK])
    path = cache.cache_folder() / "features" / f"{hashlib.sha256(key.encode()).hexdigest()}.json"
    with contextlib.suppress(OSError, ValueError, TypeError):
        stored, forks, repeats = json.loads(path.read_bytes())
        found = [Control(parameter_from(p), i, x, tuple(values)) for p, i, x, values in stored]
        return Findings(found, forks, repeats)
    findings = _examine(host.Host(location))
    rows = [(fields_of(c.parameter), c.index, c.default, c.values) for c in findings.controls]
    with contextlib.suppress(OSError):  # Without a cache, it is only slower.
        files.write_whole(path, json.dumps([rows, *findings[1:]]))
    return findings


def fields_of(parameter: Parameter) -> dict[str, object]:
    """As JSON can hold them."""
    return dataclasses.asdict(parameter) | {"kind": parameter.kind.value}


def parameter_from(fields: dict[str, Any]) -> Parameter:
    return dataclasses.replace(Parameter(**fields), kind=Kind(fields["kind"]))


def _examine(plain: host.Host) -> Findings:
    try:
        inputs, described = plain.ask("describe")
    except RenderError as error:
        raise InputError(f"{error} while it was being loaded as a plug-in") from error
    names = controls.distinct([name for name, _ in described])
    indices = [index for index, (name, _) in enumerate(described) if controls.is_sound(name)]
    swept = []
    for first in range(0, len(indices), _SWEPT_AT_ONCE):
        part = indices[first : first + _SWEPT_AT_ONCE]
        for index, readings in zip(part, plain.ask("sweep", part), strict=True):
            swept.append(controls.from_sweep(index, names[index], described[index][1], readings))
    found = controls.grouped([control for control in swept if control])
    probes = _audible_probes(plain, found, is_effect=inputs > 0)
    try:
        forks, repeats = _compare_ways(plain, probes)
    except RenderError as error:
        raise InputError(f"{error} on a preset that it had played before") from error
    chosen = dataclasses.replace(plain, forks=forks)
    idle = _idle_controls(chosen, found, probes) if repeats else []
    found = [controls.with_fields(c, kind=Kind.CARRIED) if c in idle else c for c in found]
    if all(control.parameter.kind is Kind.CARRIED for control in found):
        raise InputError(f"{plain.location} has no controls that change its sound")
    return Findings(found, forks, repeats)


def _drawn(found: Sequence[Control], share: float, rng: np.random.Generator) -> Values:
    """A share of the controls at random steps."""
    free = [c for c in found if c.parameter.kind is not Kind.CARRIED and rng.random() < share]
    return {c.index: c.value(int(rng.integers(c.parameter.size))) for c in free}


def _audible_probes(plain: host.Host, found: Sequence[Control], is_effect: bool) -> list[Values]:
    """The initial preset and random ones. Refuses a plug-in that answers no note."""
    rng, probes, faults = np.random.default_rng(0), list[Values](), list[RenderError]()
    unplayed = dataclasses.replace(_NOTE, velocity=0)
    for share in np.linspace(0, 1, 4 * _PROBES):
        values = _drawn(found, share**0.5, rng)
        try:
            sound = plain.render(None, values, _NOTE)
            if np.ptp(sound) > 2 * SILENT_PEAK and (
                probes or sound.std() > 1.5 * plain.render(None, values, unplayed).std()
            ):
                probes.append(values)
        except RenderError as error:
            faults.append(error)
        if len(probes) == _PROBES or len(faults) == 3:
            break
    if probes:
        return probes
    if faults:
        raise InputError(f"{faults[0]} when a note was played")
    verdict = "seems to be an effect, not an instrument" if is_effect else "is silent"
    raise InputError(
        f"{plain.location} {verdict}: it plays MIDI note {_NOTE.pitch} in no setting that was tried"
    )


def _compare_ways(plain: host.Host, probes: Sequence[Values]) -> tuple[bool, bool]:
    """Whether to fork, and whether renders then repeat. A fork has lost the plug-in's threads."""

    def levels(way: host.Host) -> np.ndarray:
        sounds = [way.render(None, values, _NOTE, warms_up=True) for values in probes]
        return morphing.mel_powers(sounds, _NOTE.sample_rate).reshape(len(probes), -1) ** 0.25

    def gap(first: np.ndarray, second: np.ndarray) -> float:
        return float(
            np.mean(np.linalg.norm(first - second, axis=1) / np.linalg.norm(first, axis=1))
        )

    fresh = levels(plain)
    natural = gap(fresh, levels(plain))
    with contextlib.suppress(RenderError):
        forking = dataclasses.replace(plain, forks=True, patience=plain.patience / 6)
        if host.CAN_FORK and gap(fresh, forked := levels(forking)) <= 1.5 * natural + 0.01:
            return True, gap(forked, levels(forking)) == 0
    return False, natural == 0


def _idle_controls(
    chosen: host.Host, found: Sequence[Control], probes: Sequence[Values]
) -> list[Control]:
    """Those that change no sample in any probe. They are tried in sets, which are then split."""

    def play(values: Values, moved: Sequence[Control]) -> np.ndarray | None:
        stops = {c.index: float(values.get(c.index, c.default) < 0.5) for c in moved}
        with contextlib.suppress(RenderError):
            return chosen.render(None, values | stops, _NOTE)
        return None

    idle = list(found)
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_WORKERS)) as pool:
        for values in parallel.progress(probes, "Finding the plug-in's controls", "presets"):
            plain, suspects, idle = play(values, []), [idle], []
            while suspects:
                sounds, heard = pool.map(functools.partial(play, values), suspects), []
                for part, sound in zip(suspects, sounds, strict=True):
                    if sound is not None and plain is not None and np.array_equal(sound, plain):
                        idle += part
                    elif len(part) > 1:
                        heard.append(part)
                suspects = [part[n::_PARTS] for part in heard for n in range(_PARTS) if part[n:]]
    return idle
