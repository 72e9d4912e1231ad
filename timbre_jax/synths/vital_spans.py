"""The controls in which two of Vital's presets differ, beyond those that a model knows."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from timbre_jax.synths.interface import Kind, Parameter, Span

Settings = Mapping[str, Any]

_STEPS = 101
_MODULE = re.compile(r"[a-z]+(_(\d+|fx))?")


class Changed(NamedTuple):
    """A preset's origin, with some of its settings replaced."""

    origin: Any
    settings: Settings


class _Difference(NamedTuple):
    """A control whose steps lead from one value to another.

    Attributes:
        sources: The ends in whose files it is set.
        switch: The switch of its module, if one end has that off. The module is off at 0.
    """

    name: str
    values: tuple[float, float]
    is_discrete: bool
    sources: Collection[int]
    switch: str = ""

    def is_among(self, names: Collection[str]) -> bool:
        return self.name in names or self.switch in names


def between(
    origins: Sequence[Any],
    both: Sequence[Settings],
    modelled: Sequence[Collection[str]],
    is_discrete: Mapping[str, bool],
) -> Span:
    """`modelled` names, for each end, the settings that the synthesizer's own parameters set."""
    found = [
        difference._replace(sources=sources)
        for difference in _differences(both, is_discrete)
        if (sources := [e for e in difference.sources if not difference.is_among(modelled[e])])
    ]
    parameters = tuple(map(_parameter, found))

    def origin(params: np.ndarray, source: int) -> Changed:
        settings, further = {}, params[len(params) - len(found) :]
        for one, parameter, step in zip(found, parameters, further, strict=True):
            share = int(step) / (parameter.size - 1)
            if source in one.sources and share != source:
                settings[one.name] = value = (1 - share) * one.values[0] + share * one.values[1]
                settings |= {one.switch: float(value != 0)} if one.switch else {}
        return Changed(origins[source], settings)

    return Span(parameters, np.outer([0, 1], [p.size - 1 for p in parameters]).astype(int), origin)


def _parameter(difference: _Difference) -> Parameter:
    size, kind = (2, Kind.CATEGORICAL) if difference.is_discrete else (_STEPS, Kind.NUMERICAL)
    module = _MODULE.match(difference.name)
    return Parameter(
        difference.name, size, kind, module[0] if module else "global", difference.name
    )


def _differences(
    both: Sequence[Settings], is_discrete: Mapping[str, bool]
) -> Iterator[_Difference]:
    left = {n: (both[0][n], both[1][n]) for n in is_discrete if n in both[0] and n in both[1]}
    # A slot's settings mean nothing for another routing, so each end's own fades out.
    for slot, routings in enumerate(zip(*(own["modulations"] for own in both), strict=False), 1):
        amount = f"modulation_{slot}_amount"
        if routings[0] != routings[1] and amount in left:
            first, last = left[amount]
            left = {n: v for n, v in left.items() if not n.startswith(f"modulation_{slot}_")}
            for end, values in enumerate([(first, 0.0), (0.0, last)]):
                if routings[end].get("source") and any(values):
                    yield _Difference(amount, values, False, [end])
    # A module that one end has off fades in by its mix.
    for switch in [name for name, (a, b) in left.items() if name.endswith("_on") and a != b]:
        mixes = (switch.removesuffix("on") + ending for ending in ("dry_wet", "mix", "level"))
        if mix := next((name for name in mixes if name in left), ""):
            first, last = np.multiply(left.pop(mix), left.pop(switch)).tolist()
            yield _Difference(mix, (first, last), False, [0, 1], switch)
    for name, (first, last) in left.items():
        if first != last:
            yield _Difference(name, (first, last), is_discrete[name], [0, 1])
