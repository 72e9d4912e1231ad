"""Finds a synthesizer by name, among ours, users' own, and plug-ins.

A plug-in is code, so only a name that the user gives loads one. A stored model's name does not.
"""

import copy
from collections.abc import Sequence
from typing import Any, NoReturn

from timbre_jax import plugins
from timbre_jax.errors import InputError
from timbre_jax.synths.amsynth import Amsynth
from timbre_jax.synths.dx7 import DX7
from timbre_jax.synths.interface import Parameter, Synthesizer
from timbre_jax.synths.plugin import discovery
from timbre_jax.synths.plugin.synthesizer import PREFIX, Plugin
from timbre_jax.synths.vital import Vital

_OURS: dict[str, type[Synthesizer]] = {"dx7": DX7, "vital": Vital, "amsynth": Amsynth}
_opened: dict[str, Plugin] = {}


def get_synthesizer(name: str) -> Synthesizer:
    """For a name that the user gave."""
    if not name.startswith(PREFIX):
        return (_OURS.get(name) or plugins.SYNTHESIZERS.get(name, [*_OURS, f"{PREFIX}PATH"]))()
    if name not in _opened:
        _opened[name] = Plugin(name.removeprefix(PREFIX))
    return _opened[name]


def statistics_of(synth: Synthesizer) -> dict[str, Any]:
    """What a model stores so that it opens without its plug-in."""
    is_plugin = synth.name.startswith(PREFIX)
    return {"controls": list(map(discovery.fields_of, synth.parameters))} if is_plugin else {}


def stored_synthesizer(name: str, statistics: dict[str, Any]) -> Synthesizer:
    """For a stored model. Its plug-in plays only if the user has opened one with its controls."""
    if not name.startswith(PREFIX):
        return get_synthesizer(name)
    absent = _Absent(name, tuple(map(discovery.parameter_from, statistics["controls"])))
    candidates = sorted(_opened.values(), key=lambda plugin: plugin.name != name)
    fitting = (p for p in candidates if not _first_difference(absent.parameters, p.parameters))
    return next((in_place_of(absent, plugin) for plugin in fitting), absent)


def in_place_of(trained: Synthesizer, given: Synthesizer) -> Synthesizer:
    """`given`, once its controls are known to be those that a model was trained on."""
    if difference := _first_difference(trained.parameters, given.parameters):
        raise InputError(f"the model is for {trained.name}, not {given.name}: {difference}")
    if trained.parameters == given.parameters:
        return given
    fitted = copy.copy(given)  # Which controls seem idle may differ between machines.
    for derived in vars(Synthesizer).keys() & vars(fitted).keys() - {"engine_version"}:
        delattr(fitted, derived)
    fitted.parameters = trained.parameters
    return fitted


def _first_difference(trained: Sequence[Parameter], given: Sequence[Parameter]) -> str:
    if len(trained) != len(given):
        return f"it was trained on {len(trained)} controls, and this has {len(given)}"
    for old, new in zip(trained, given, strict=True):
        if (old.name, old.size) != (new.name, new.size):
            return f"it has {old.name!r} with {old.size} steps for {new.name!r} with {new.size}"
    return ""


class _Absent(Synthesizer):
    """A stored model's plug-in, which the user has not named."""

    def __init__(self, name: str, parameters: tuple[Parameter, ...]):
        self.name, self.parameters = name, parameters

    def _refuse(self, *arguments: object) -> NoReturn:
        raise InputError(
            f"the model is for {self.name!r}, and opening a model loads no "
            f"code; name the plug-in with --synth={PREFIX}PATH_OR_URI (in Python, with_synth)"
        )

    render = read = encode = generate = render_version = factory_presets = _refuse  # type: ignore[assignment]
