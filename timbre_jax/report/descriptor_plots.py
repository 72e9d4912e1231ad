"""A picture of a table of descriptors."""

from collections.abc import Mapping
from typing import Any

from timbre_jax.report import plots

_MOST_NAMED = 8  # More files than this get histograms, or only their first curves.


class DescriptorPlot:
    """Collects each file's values or curves, and draws a panel for each descriptor."""

    def __init__(self, units: Mapping[str, str]):
        self._units = units
        self._labels: list[str] = []
        self._columns: dict[str, list[Any]] = {}
        self._has_curves = False

    def add(self, label: str, values: Mapping[str, Any]) -> None:
        self._has_curves = isinstance(next(iter(values.values())), tuple)
        if self._has_curves and len(self._labels) == _MOST_NAMED:
            return
        self._labels.append(f"{len(self._labels) + 1}. {label[:28]}")
        for name, value in values.items():
            title = f"{name} ({self._units[name]})" if self._units[name] else name
            self._columns.setdefault(title, []).append(value)

    def png(self) -> bytes:
        if self._has_curves:
            lines = {t: dict(zip(self._labels, c, strict=True)) for t, c in self._columns.items()}
            return plots.curves(lines, "seconds")
        with plots.panels(len(self._columns), columns=6, size=(3.4, 2.1)) as figure:
            for index, (title, values) in enumerate(self._columns.items()):
                axes = figure.axes[index]
                if len(values) > _MOST_NAMED:
                    axes.hist(values, bins=30)
                else:
                    axes.barh(self._labels, values, color=[f"C{i}" for i in range(len(values))])
                    axes.invert_yaxis()
                    axes.tick_params(labelleft=index % 6 == 0)
                axes.set_title(title, fontsize="medium")
        return figure.png
