"""Pictures as PNG bytes. Labels are drawn as plain text, never as mathematics."""

import contextlib
import dataclasses
import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import scipy  # It loads `fft` on first use.
from jaxtyping import Float

Line = tuple[Sequence[float] | np.ndarray, Sequence[float] | np.ndarray]

_SPECTROGRAM_RANGE_DB = 90
_LOWEST_HZ = 40


@dataclasses.dataclass
class Panels:
    """A grid of axes; `png` is set once the `with` block of `panels` ends."""

    axes: list[Any]
    png: bytes = b""


@contextlib.contextmanager
def panels(
    count: int, columns: int = 3, size: tuple[float, float] = (4, 2.6), **options: Any
) -> Iterator[Panels]:
    import matplotlib  # Half a second, which a command that draws nothing is spared.
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogFormatter

    style = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}
    with matplotlib.rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph")  # Names may be in any script.
        columns = min(columns, count)
        rows = -(-count // columns)
        figure = Figure((size[0] * columns, size[1] * rows), layout="constrained")
        result = Panels([figure.add_subplot(rows, columns, i + 1, **options) for i in range(count)])
        yield result
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
            if axis.get_scale() == "log":  # Its own labels are mathematics.
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter(LogFormatter())
        stream = io.BytesIO()
        figure.savefig(stream, format="png", dpi=96)
        result.png = stream.getvalue()


def curves(plots: Mapping[str, Mapping[str, Line]], x_label: str, y_scale: str = "linear") -> bytes:
    """One panel for each title, with a line for each label's `(x, y)`. A label has one colour."""
    labels, drawn = list({label: 0 for lines in plots.values() for label in lines}), {}
    with panels(len(plots)) as figure:
        for axes, (title, lines) in zip(figure.axes, plots.items(), strict=True):
            for label, (x, y) in lines.items():
                style = f"C{labels.index(label) % 10}" + (".-" if len(x) < 40 else "-")
                (drawn[label],) = axes.plot(x, y, style)
            axes.set(title=title, xlabel=x_label, yscale=y_scale)
        if len(labels) > 1:
            columns = max(1, 40 * min(len(plots), 3) // (6 + max(map(len, labels))))
            options = dict(loc="outside upper left", frameon=False, fontsize="small")
            axes.figure.legend(list(drawn.values()), list(drawn), ncols=columns, **options)
    return figure.png


def step_sizes(morphs: Mapping[str, Float[np.ndarray, " gaps"]]) -> bytes:
    """Bars between a morph's steps, beside the size that even steps on a straight line have."""
    with panels(1, size=(11, 2.4)) as figure:
        axes, width = figure.axes[0], 0.8 / len(morphs)
        for place, (name, sizes) in enumerate(morphs.items()):
            lefts = np.arange(len(sizes)) + 1.1 + width * place
            axes.bar(lefts, sizes, width, align="edge", label=name)
        axes.axhline(1 / len(sizes), color="0.3", linestyle="--", label="even")
        axes.set(xlabel="step", ylabel="share of the way", xlim=(0.5, len(sizes) + 1.5))
        axes.locator_params("x", integer=True)
        axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure.png


def spectrogram(
    audio: Float[np.ndarray, " samples"], sample_rate: int, shape: tuple[int, int] = (192, 160)
) -> bytes:
    """The whole sound from 40 Hz up, on a log axis, over the 90 dB under full scale."""
    import matplotlib
    import PIL.Image

    height, width = shape
    size = int(0.064 * sample_rate)
    starts = np.linspace(0, len(audio), width).astype(int)
    frames = np.pad(audio, (size // 2, size))[starts[:, None] + np.arange(size)]
    fft_size = scipy.fft.next_fast_len(2 * size, real=True)
    magnitude = np.abs(np.fft.rfft(frames * np.hanning(size), fft_size)) * 4 / size
    edges = np.geomspace(_LOWEST_HZ, sample_rate / 2, height + 1)[:-1] * fft_size / sample_rate
    rows = np.maximum.reduceat(magnitude, edges.astype(int), 1).T[::-1]
    level = np.clip(1 + 20 * np.log10(rows + 1e-9) / _SPECTROGRAM_RANGE_DB, 0, 1)
    picture = PIL.Image.fromarray((255 * level).astype(np.uint8))
    picture.putpalette(matplotlib.colormaps["magma"](np.arange(256), bytes=True)[:, :3].tobytes())
    stream = io.BytesIO()
    picture.save(stream, "png")
    return stream.getvalue()
