"""The 145 parameters of a DX7 voice, in single-voice SysEx order: operator 6 comes first."""

import dataclasses

import numpy as np
from jaxtyping import Int

from timbre_jax.synths.interface import Kind, Parameter, Presets

OPERATOR = (
    *(Parameter(f"rate_{i}", 100, section="envelope", default=99) for i in (1, 2, 3, 4)),
    *(Parameter(f"level_{i}", 100, section="envelope", default=99, fades=True) for i in (1, 2, 3)),
    Parameter("level_4", 100, section="envelope"),
    Parameter("break_point", 100, section="scaling", default=39),
    Parameter("left_depth", 100, section="scaling"),
    Parameter("right_depth", 100, section="scaling"),
    Parameter("left_curve", 4, Kind.CATEGORICAL, section="scaling"),
    Parameter("right_curve", 4, Kind.CATEGORICAL, section="scaling"),
    Parameter("rate_scaling", 8, section="envelope"),
    Parameter("amplitude_modulation", 4, section="scaling"),
    Parameter("velocity_sensitivity", 8, section="scaling"),
    Parameter("output_level", 100, section="level", fades=True),
    Parameter("fixed_frequency", 2, Kind.CATEGORICAL, section="frequency", tunes=True),
    Parameter("coarse", 32, section="frequency", default=1, tunes=True),
    Parameter("fine", 100, section="frequency", tunes=True),
    Parameter("detune", 15, section="detune", default=7),
)
GLOBAL = (
    *(Parameter(f"pitch_rate_{i}", 100, section="pitch", default=99) for i in (1, 2, 3, 4)),
    *(Parameter(f"pitch_level_{i}", 100, section="pitch", default=50) for i in (1, 2, 3, 4)),
    Parameter("algorithm", 32, Kind.CATEGORICAL, section="algorithm"),
    Parameter("feedback", 8, section="feedback"),
    Parameter("oscillator_sync", 2, Kind.CATEGORICAL, section="sync", default=1),
    Parameter("lfo_speed", 100, section="lfo", default=35),
    Parameter("lfo_delay", 100, section="lfo"),
    Parameter("lfo_pitch_depth", 100, section="lfo"),
    Parameter("lfo_amplitude_depth", 100, section="lfo"),
    Parameter("lfo_sync", 2, Kind.CATEGORICAL, section="lfo", default=1),
    Parameter("lfo_wave", 6, Kind.CATEGORICAL, section="lfo"),
    Parameter("pitch_modulation", 8, section="lfo", default=3),
    Parameter("transpose", 49, Kind.CARRIED, section="transpose", default=24),
)
PARAMETERS = (
    *(
        dataclasses.replace(parameter, group=f"operator_{number}")
        for number in range(6, 0, -1)
        for parameter in OPERATOR
    ),
    *GLOBAL,
)
# Where a parameter sits within one operator, and within the whole voice.
IN_OPERATOR = {parameter.name: index for index, parameter in enumerate(OPERATOR)}
IN_VOICE = {parameter.name: 6 * len(OPERATOR) + index for index, parameter in enumerate(GLOBAL)}
MAXIMA = np.array([parameter.size - 1 for parameter in PARAMETERS])


class Voices(Presets):
    """DX7 voices. Indexing always gives `Voices`, so `voices[0]` has length one.

    Attributes:
        params: `(n, 145)` whole numbers, in single-voice SysEx order: operator 6 comes first.
        names: A name for each voice. A file keeps its first ten characters.
        origins: None for each voice, since `params` holds all of its settings.
    """


def operators(params: Int[np.ndarray, " 145"]) -> Int[np.ndarray, "6 21"]:
    """A writable view of one voice's operators, with operator 1 first."""
    return params[: 6 * len(OPERATOR)].reshape(6, len(OPERATOR))[::-1]


def initial_voice() -> Int[np.ndarray, " 145"]:
    """The panel's INIT VOICE: operator 1 alone, playing a sine."""
    params = np.array([parameter.default for parameter in PARAMETERS], np.int32)
    operators(params)[0, IN_OPERATOR["output_level"]] = 99
    return params
