"""A synthesizer as a search between two presets sees it: with all that the two hold."""

from pathlib import Path

import numpy as np

from timbre_jax.data.files import PathLike
from timbre_jax.search import interpolation
from timbre_jax.search.interpolation import Params
from timbre_jax.synths.interface import Kind, Note, Parameter, Presets, Span, Synthesizer

_SOURCE = Parameter("source", 2, Kind.CATEGORICAL, "other settings")


class Spanned(Synthesizer):
    """Renders each preset as it would be written, with exact values and a file's other settings.

    Its parameters are those of `whole`, then the span's, then the end that supplies all else.

    Attributes:
        ends: The two presets, in those parameters.
    """

    def __init__(self, whole: Synthesizer, ends: Presets, span: Span):
        self._whole, self._span, self._count = whole, span, len(whole.parameters)
        self.name, self.parameters = whole.name, (*whole.parameters, *span.parameters, _SOURCE)
        self.renders_slowly = whole.renders_slowly
        self.ends = np.hstack([ends.params, span.ends, [[0], [1]]]).astype(np.int32)

    def widened(self, params: Params) -> Params:
        """A path of `whole`, with the further parameters in even steps."""
        (start, end), positions = self.ends, np.linspace(0, 1, len(params))
        rows = interpolation.rule_based_interpolation(self, start, end, positions[:, None])
        return np.hstack([params, rows[:, self._count :]]).astype(np.int32)

    def presets(self, path: Params, names: list[str]) -> Presets:
        """The presets of `whole` that sound like the rows of `path`."""
        origins = [self._span.origin(row[:-1], int(row[-1])) for row in path]
        return self._whole.presets_class(path[:, : self._count], names, origins=origins)

    def align(
        self, start: np.ndarray, end: np.ndarray, count: int
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        size = self._count
        return [
            (np.append(first, start[size:]), np.append(last, end[size:]))
            for first, last in self._whole.align(start[:size], end[:size], count)
        ]

    def render(self, params: np.ndarray, note: Note) -> np.ndarray:
        return self._whole.play_or_silence(self.presets(params[None], [""]), note)

    def read(self, path: PathLike) -> Presets:
        raise NotImplementedError("files belong to the whole synthesizer")

    def encode(self, presets: Presets, stem: str) -> dict[Path, bytes]:
        raise NotImplementedError("files belong to the whole synthesizer")

    def generate(self, count: int, seed: int) -> Presets:
        raise NotImplementedError("a search between two presets starts from them")
