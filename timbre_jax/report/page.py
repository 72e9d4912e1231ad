"""The blocks that a page is made of, and their HTML. All text is escaped."""

import base64
import dataclasses
import importlib.resources
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jinja2
import numpy as np
from jaxtyping import Float

from timbre_jax.data import audio as audio_files
from timbre_jax.errors import InputError
from timbre_jax.report import plots

_SIGNATURE = '<meta name="generator" content="timbre-jax {kind}">'
_CLIPS_IN_A_ROW = 9


@dataclasses.dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[object]]


@dataclasses.dataclass(frozen=True)
class Plot:
    description: str
    png: bytes


@dataclasses.dataclass(frozen=True)
class Clip:
    """A spectrogram over a player. `source` is a relative or a data URL."""

    label: str
    source: str
    png: bytes


@dataclasses.dataclass(frozen=True)
class Clips:
    title: str
    clips: Sequence[Clip]


Block = str | Table | Plot | Clips


@dataclasses.dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


def table(records: Sequence[Mapping[str, object]]) -> Table:
    """A table from rows that each name their columns."""
    header = list(dict.fromkeys(column for record in records for column in record))
    return Table(header, [[record.get(column, "") for column in header] for record in records])


def percent(share: float | None) -> str:
    """How every table shows a share."""
    return "" if share is None else f"{share:.1%}"


def clips(
    title: str,
    labels: Sequence[str],
    sounds: Float[np.ndarray, "clips samples"],
    sample_rate: int,
    sources: Sequence[str] | None = None,
) -> Clips:
    """A row of sounds at one shared gain. They are put in the page unless `sources` are given."""
    sounds = audio_files.with_headroom(sounds)
    sources = sources or [
        _data_url(audio_files.encode(sound, sample_rate, "FLAC"), "audio/flac") for sound in sounds
    ]
    shape = 192, 160 * int(np.clip(_CLIPS_IN_A_ROW // len(sounds), 1, 4))
    pictures = [plots.spectrogram(sound, sample_rate, shape) for sound in sounds]
    return Clips(title, [Clip(*parts) for parts in zip(labels, sources, pictures, strict=True)])


def _data_url(content: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def find_plot(html: str, description: str) -> Plot | None:
    """The first plot with this description in a page of ours."""
    alt = re.escape(jinja2.Template("{{ text | e }}").render(text=description))
    found = re.search(f'alt="{alt}" src="data:image/png;base64,([^"]+)"', html)
    return Plot(description, base64.b64decode(found[1])) if found else None


def refuse_replacing(kind: str, path: Any, companions: Iterable[Any]) -> None:
    """Raises if a page or its companions exist, unless we wrote them as the same `kind`."""
    if path.exists() and _SIGNATURE.format(kind=kind).encode() in path.read_bytes():
        return
    for taken in (path, *companions):
        if taken.exists():
            raise InputError(f"{taken}: was not written by this command; choose another folder")


def render_page(kind: str, title: str, sections: Sequence[Section]) -> str:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["png"] = lambda png: _data_url(png, "image/png")
    environment.filters["cell"] = lambda cell: f"{cell:.4g}" if isinstance(cell, float) else cell
    template = importlib.resources.files(__package__).joinpath("page.html").read_text("utf-8")
    signature = _SIGNATURE.format(kind=kind)
    return environment.from_string(template).render(
        title=title, sections=sections, signature=signature
    )
