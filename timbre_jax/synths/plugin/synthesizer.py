"""A plug-in behind the synthesizer interface."""

import functools
import hashlib
import importlib.metadata
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from timbre_jax.data import files, text
from timbre_jax.errors import InputError, naming, warn, warn_of
from timbre_jax.synths.interface import Kind, Note, Presets, RenderError, Span, Synthesizer
from timbre_jax.synths.plugin import controls, discovery, host, patches
from timbre_jax.synths.plugin.controls import Control
from timbre_jax.synths.plugin.patches import Patch

PREFIX = "plugin:"
Named = tuple[str, Patch]

_URI = re.compile(r"[A-Za-z][\w+.-]+:\S+")  # Two letters at least, unlike a Windows drive.
_VST2_SUFFIXES = (".so", ".dll", ".vst")
_MOST_HANGS = 5


class Plugin(Synthesizer):
    """An instrument plug-in. Making one loads its code, in other processes.

    Args:
        location: The path of a VST2, a VST3 or an Audio Unit, or the URI of an LV2 plug-in.
    """

    suffixes: tuple[str, ...] = (".json", ".ttl", *patches.HOSTS_SUFFIXES)
    controls: Sequence[Control]
    renders_slowly = True
    _hangs = 0

    def __init__(self, location: str):
        host.require_extra()
        self._lv2: Any = None
        if _URI.fullmatch(location) and not Path(location).exists():
            from timbre_jax.synths.plugin import lv2  # It needs the extra.

            self._lv2 = lv2.Description(location)
        elif (path := files.existing(location)).suffix == ".lv2":
            raise InputError(f"{location}: name an LV2 plug-in by the URI in its manifest.ttl")
        else:
            location = str(path.absolute())
        self.name = PREFIX + location
        self.engine_version = version_of(self._lv2.binary if self._lv2 else Path(location))
        self.controls, forks, repeats = discovery.examine(location, self.engine_version)
        self.parameters = tuple(control.parameter for control in self.controls)
        self.host = host.Host(location, forks)
        if not repeats:
            warn(f"{location} plays a preset differently each time, so results will vary")

    def __getstate__(self) -> dict[str, Any]:
        """Worker processes only render."""
        return {name: value for name, value in vars(self).items() if name != "_factory"}

    def render(self, params: np.ndarray, note: Note) -> np.ndarray:
        return self.play_or_silence(Presets(params, [""]), note)

    def play(self, preset: Presets, note: Note) -> np.ndarray:
        patch = self.patch(preset)
        try:
            return self.host.render(patch.state, self._by_index(patch), note)
        except host.HangError as error:
            self._hangs += 1
            if self._hangs > _MOST_HANGS:  # A search would never end.
                raise InputError(f"{error} on each of {_MOST_HANGS} presets") from error
            raise

    def patch(self, preset: Presets) -> Patch:
        """A control that is still at its origin's step keeps the origin's exact value."""
        origin, values = preset.origins[0], {}
        for control, step in zip(self.controls, preset.params[0].tolist(), strict=True):
            name = control.parameter.name
            exact = origin.values.get(name, control.default) if origin else control.default
            values[name] = exact if control.step(exact) == step else control.value(step)
        return Patch(values, origin and origin.state)

    def span(self, ends: Presets) -> Span:
        both = [self.patch(end) for end in ends]
        exact = np.array([list(patch.values.values()) for patch in both])

        def origin(params: np.ndarray, source: int) -> Patch:
            is_others = (params != ends.params[source]) & (params == ends.params[1 - source])
            values = np.where(is_others, exact[1 - source], exact[source]).tolist()
            return Patch(dict(zip(both[0].values, values, strict=True)), both[source].state)

        return Span((), np.zeros((2, 0), int), origin)

    def read(self, path: files.PathLike) -> Presets:
        source, found, notes = files.existing(path), [], []
        listed = files.find_files(source, self.suffixes) if source.is_dir() else [source]
        listed = [f for f in listed if f.name != "manifest.ttl" or len(listed) == 1]
        for file in sorted(listed, key=files.in_counting_order):
            try:
                found += self.read_file(file)
            except (InputError, OSError) as error:
                if not source.is_dir():
                    raise
                notes.append(f"skipped {error}")
        if not found:
            raise InputError("; ".join([f"{source}: holds no presets of {self.name}", *notes[:3]]))
        warn_of(source, notes)
        return self.presets(found)

    def read_file(self, path: Path) -> list[Named]:
        suffix = path.suffix.lower()
        if suffix == ".ttl" and self._lv2:
            return [(name, Patch(values)) for name, values in self._lv2.read(path)]
        if suffix == ".json":
            return [patches.from_json(path, [parameter.name for parameter in self.parameters])]
        content = text.read_bytes(path)
        if suffix in (".fxp", ".fxb") and self._is_vst2:
            if content[:4] != b"CcnK" or patches.identity_of(content)[:4] != self._identity[:4]:
                raise InputError(f"{path}: is not a preset of {self.host.location}")
        elif suffix != ".vstpreset" or not self.host.location.lower().endswith(".vst3"):
            raise InputError(f"{path}: is not a kind of file that holds presets of {self.name}")
        with naming(path):
            values = self.host.ask("read", (suffix, content), {})
        is_plain = content[8:12] == b"FxCk"
        state = None if is_plain else (suffix, content)
        return [(patches.name_of(content) or path.stem, Patch(self._by_name(values), state))]

    def presets(self, named: Sequence[Named]) -> Presets:
        rows = [
            [c.step(patch.values.get(c.parameter.name, c.default)) for c in self.controls]
            for _, patch in named
        ]
        names, origins = zip(*named, strict=True)
        return Presets(np.array(rows), list(names), origins=origins)

    def factory_presets(self) -> Presets | None:
        return self._factory

    @functools.cached_property
    def _factory(self) -> Presets | None:
        if self._lv2:
            found = [(name, Patch(values)) for name, values in self._lv2.installed_presets()]
        else:
            found = self._vst2_programs() if self._is_vst2 else self._selectable_programs()
        return self.presets(found) if found else None

    def _vst2_programs(self) -> list[Named]:
        try:
            programs = self.host.ask("programs")
        except RenderError:  # It may need more of a host than the listing offers.
            return []
        return [
            (name, Patch(self._by_name(values), self._as_state(name, values, chunk)))
            for name, values, chunk in programs
        ]

    def _as_state(self, name: str, values: list[float], chunk: bytes) -> host.State | None:
        return (".fxp", patches.to_fxp(self._identity, name, values, chunk)) if chunk else None

    def _selectable_programs(self) -> list[Named]:
        """A VST3 offers its programs as the steps of one control."""
        for index, (name, _) in enumerate(self.host.ask("describe")[1]):
            if controls.PROGRAM.fullmatch(name):
                (readings,) = self.host.ask("sweep", [index])
                return [
                    (label, Patch(self._by_name(self.host.ask("read", None, {index: value}))))
                    for label, value in {shown: value for value, shown in readings}.items()
                ]
        return []

    def encode(self, presets: Presets, stem: str) -> dict[Path, bytes]:
        self.check(presets)
        named = [(preset.names[0], self.patch(preset)) for preset in presets]
        plain = {
            Path(f"{stem}_json", f"{Path(stem).name}_{number:02d}.json"): patches.to_json(
                patch, name, self.name
            )
            for number, (name, patch) in enumerate(named, 1)
        }
        return self.encode_own(named, stem) | plain

    def encode_own(self, named: Sequence[Named], stem: str) -> dict[Path, bytes]:
        """The files that the plug-in itself loads, if we can write them."""
        if self._lv2:
            return self._lv2.bundle([(name, patch.values) for name, patch in named], stem)
        contents = {}
        for number, (name, patch) in enumerate(named if self._is_vst2 else (), 1):
            arguments, path = (patch.state, self._by_index(patch)), f"{stem}_{number:02d}"
            try:
                if patch.state:
                    contents[Path(f"{path}.fxb")] = self.host.ask("save", *arguments)
                else:
                    values = self.host.ask("read", *arguments)
                    contents[Path(f"{path}.fxp")] = patches.to_fxp(self._identity, name, values)
            except RenderError as error:
                warn(f"{error}, so {name!r} is only in JSON")
        return contents

    def generate(self, count: int, seed: int) -> Presets:
        """Crosses of the factory presets, or else of the initial one, with some controls moved."""
        rng, factory = np.random.default_rng(seed), self.factory_presets()
        known: np.ndarray = self.neutral(factory.params) if factory else self.defaults[None]
        first, second = (known[rng.integers(len(known), size=count)] for _ in range(2))
        is_crossed = rng.random((count, self.sections.max() + 1))[:, self.sections] < 0.3
        rows, chances = np.where(is_crossed, second, first), rng.random(first.shape)
        share = 0.15 if len(known) > 1 else 0.5  # Of the controls that are moved.
        turned = rows + np.rint(rng.normal(0, 0.25, rows.shape) * self.sizes)
        rows = np.where(self.glides & (chances < share), turned, rows)
        is_switched = self.is_kind(Kind.CATEGORICAL) & (chances < share / 2)
        rows = np.where(is_switched, rng.integers(self.sizes, size=rows.shape), rows)
        return Presets(rows.clip(0, self.sizes - 1), [f"Generated {n + 1}" for n in range(count)])

    @property
    def _is_vst2(self) -> bool:
        return self.host.location.lower().endswith(_VST2_SUFFIXES) and not self._lv2

    @functools.cached_property
    def _identity(self) -> bytes:
        return patches.identity_of(self.host.ask("save", None, {}))

    def _by_index(self, patch: Patch) -> dict[int, float]:
        return {control.index: patch.values[control.parameter.name] for control in self.controls}

    def _by_name(self, values: Sequence[float]) -> dict[str, float]:
        return {control.parameter.name: values[control.index] for control in self.controls}


def version_of(binary: Path) -> str:
    """A digest of the host's version, and of the plug-in's file or of the sizes in its bundle."""
    digest = hashlib.sha256(importlib.metadata.version("dawdreamer").encode())
    if binary.is_dir():
        for path in files.find_files(binary, (), lambda _: True):
            digest.update(f"{path.name} {path.stat().st_size}".encode(errors="replace"))
    else:
        digest.update(binary.read_bytes())
    return digest.hexdigest()[:16]
