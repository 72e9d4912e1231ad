"""LV2's descriptions of plug-ins and presets, in Turtle. Only local files are ever read."""

import contextlib
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit
from urllib.request import url2pathname

import rdflib
from rdflib import RDF, RDFS

from timbre_jax.data import text
from timbre_jax.errors import InputError, warn
from timbre_jax.synths.plugin import controls

_CORE = rdflib.Namespace("http://lv2plug.in/ns/lv2core#")
_PRESETS = rdflib.Namespace("http://lv2plug.in/ns/ext/presets#")
_STATE = rdflib.URIRef("http://lv2plug.in/ns/ext/state#state")
_FOLDERS = (
    *("~/.lv2", "/usr/lib/lv2", "/usr/lib64/lv2", "/usr/local/lib/lv2", "/usr/local/lib64/lv2"),
    *("~/Library/Audio/Plug-Ins/LV2", "/Library/Audio/Plug-Ins/LV2"),
    *("%APPDATA%/LV2", "%COMMONPROGRAMFILES%/LV2"),
)
_PREFIXES = f"@prefix lv2: <{_CORE}> .\n@prefix pset: <{_PRESETS}> .\n@prefix rdfs: <{RDFS}> .\n"


class Description:
    """An installed plug-in. Presets here are names with values from 0 to 1, by control."""

    def __init__(self, uri: str):
        self.uri, self._manifests = rdflib.URIRef(uri), rdflib.Graph()
        named = os.environ.get("LV2_PATH")
        for folder in named.split(os.pathsep) if named else _FOLDERS:
            for manifest in sorted(Path(os.path.expandvars(folder)).expanduser().glob("*/*.ttl")):
                with contextlib.suppress(InputError, OSError):  # Another plug-in's fault.
                    if manifest.name == "manifest.ttl":
                        _parse(self._manifests, manifest)
        if not (binary := _local(self._manifests.value(self.uri, _CORE.binary))):
            raise InputError(f"{uri}: no LV2 plug-in with this URI is installed; see $LV2_PATH")
        self.binary = binary
        graph = _with_linked(self._manifests, [self.uri])
        ports = [
            port
            for port in graph.objects(self.uri, _CORE.port)
            if {_CORE.InputPort, _CORE.ControlPort} <= set(graph.objects(port, RDF.type))
        ]
        ports.sort(key=lambda port: _number(graph.value(port, _CORE["index"]), 0))
        names = controls.distinct([str(graph.value(port, _CORE.name)) for port in ports])
        self._ports = {
            str(graph.value(port, _CORE.symbol)): (
                name,
                _number(graph.value(port, _CORE.minimum), 0),
                _number(graph.value(port, _CORE.maximum), 1),
            )
            for port, name in zip(ports, names, strict=True)
        }

    def installed_presets(self) -> list[tuple[str, dict[str, float]]]:
        return self._presets(self._manifests)

    def read(self, path: Path) -> list[tuple[str, dict[str, float]]]:
        graph = _parse(rdflib.Graph(), path)
        if not (presets := self._presets(graph)):
            others = sorted(map(str, set(graph.objects(None, _CORE.appliesTo))))
            held = f"holds presets of {others[0]}, and none" if others else "holds no presets"
            raise InputError(f"{path}: {held} of {self.uri}")
        return presets

    def _presets(self, listing: rdflib.Graph) -> list[tuple[str, dict[str, float]]]:
        """In order of name."""
        ours = set(listing.subjects(_CORE.appliesTo, self.uri))
        subjects = sorted(ours & set(listing.subjects(RDF.type, _PRESETS.Preset)), key=str)
        graph, found = _with_linked(listing, subjects), []
        for preset in subjects:
            values = {}
            for port in graph.objects(preset, _CORE.port):
                if known := self._ports.get(str(graph.value(port, _CORE.symbol))):
                    name, low, high = known
                    value = _number(graph.value(port, _PRESETS.value), low)
                    values[name] = min(max((value - low) / (high - low or 1), 0), 1)
            label = str(graph.value(preset, RDFS.label) or Path(str(preset)).stem)
            found.append((label, values))
        if stateful := sum((preset, _STATE, None) in graph for preset in subjects):
            warn(f"{self.uri}: only the ports of its presets are read, and {stateful} hold more")
        return sorted(found, key=lambda preset: preset[0].casefold())

    def bundle(
        self, presets: Sequence[tuple[str, Mapping[str, float]]], stem: str
    ) -> dict[Path, bytes]:
        """A folder to copy into `~/.lv2`."""
        folder, manifest, contents = Path(f"{stem}.lv2"), _PREFIXES, {}
        for number, (label, values) in enumerate(presets, 1):
            file = f"{Path(stem).name}_{number:02d}.ttl"
            head = f"\n<{quote(file)}> a pset:Preset ;\n  lv2:appliesTo <{self.uri}> ;\n"
            head += f"  rdfs:label {json.dumps(label, ensure_ascii=False)} ;\n"
            ports = ",\n    ".join(
                f'[ lv2:symbol "{symbol}" ; pset:value {low + values[name] * (high - low):.12f} ]'
                for symbol, (name, low, high) in self._ports.items()
                if name in values
            )
            manifest += f"{head}  rdfs:seeAlso <{quote(file)}> .\n"
            contents[folder / file] = f"{_PREFIXES}{head}  lv2:port {ports} .\n".encode()
        return contents | {folder / "manifest.ttl": manifest.encode()}


def _parse(graph: rdflib.Graph, path: Path) -> rdflib.Graph:
    content = text.read(path)
    try:
        return graph.parse(data=content, format="turtle", publicID=path.absolute().as_uri())
    except Exception as error:  # Its parser raises several kinds.
        raise InputError(f"{path}: is not Turtle, in which LV2 presets are written") from error


def _with_linked(listing: rdflib.Graph, subjects: Sequence[Any]) -> rdflib.Graph:
    graph = listing + rdflib.Graph()
    links = {_local(link) for subject in subjects for link in graph.objects(subject, RDFS.seeAlso)}
    for path in sorted(filter(None, links)):
        _parse(graph, path)
    return graph


def _local(address: object) -> Path | None:
    parts = urlsplit(str(address))
    path = Path(url2pathname(parts.path))
    return path if parts.scheme == "file" and not parts.netloc and path.is_file() else None


def _number(literal: Any, otherwise: float) -> float:
    try:
        return float(literal.toPython())
    except (AttributeError, TypeError, ValueError):
        return otherwise
