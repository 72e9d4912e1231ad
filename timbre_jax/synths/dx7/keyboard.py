"""Makes voices that were fitted to one note playable on all keys."""

import numpy as np
from jaxtyping import Int

from timbre_jax.dsp import units
from timbre_jax.synths.dx7 import oscillators, routing
from timbre_jax.synths.dx7.parameters import IN_VOICE

_LOWEST_RATIO = 0.5  # A fixed frequency under this is heard as a vibrato or a chorus, and stays.
_SLOWEST_RELEASE = 30  # 60 dB in about 8 s.
_CARRIERS = routing.connections()[1]


def levelled(params: Int[np.ndarray, "n 145"], pitch: int) -> Int[np.ndarray, "n 145"]:
    """Every key gets the levels and the frequency ratios of `pitch`, and every note ends."""
    params = params.copy()
    own = oscillators.by_name(params)  # Views, so that writing to them changes `params`.

    def change(name: str, where: np.ndarray | bool, values: np.ndarray | int) -> None:
        own[name][:] = np.where(where, np.clip(np.rint(values), 0, 99), own[name])

    level = own["output_level"]
    change("output_level", level > 0, level + oscillators.key_scaling(own, pitch))
    own["left_depth"][:] = own["right_depth"][:] = 0

    ratio = oscillators.fixed_hertz(own) / units.midi_to_hz(pitch)
    follows = (own["fixed_frequency"] > 0) & (ratio >= _LOWEST_RATIO)
    coarse = np.minimum(np.floor(ratio), 31)
    change("fixed_frequency", follows, 0)
    change("coarse", follows, coarse)
    change("fine", follows, 100 * (ratio / np.maximum(coarse, _LOWEST_RATIO) - 1))

    is_carrier = _CARRIERS[params[:, IN_VOICE["algorithm"]]][..., None]
    change("level_4", is_carrier, 0)
    change("rate_4", is_carrier, np.maximum(own["rate_4"], _SLOWEST_RELEASE))
    return params
