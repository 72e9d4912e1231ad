"""What keeps stored configs, and users' copies of ours, meaning what they meant.

They take every key that they lack from `frozen_defaults.json`, never from `configs/`, so the
values in `configs/` are free to improve. A new key gets an entry there with the value that gives
the behaviour from before it existed. An entry never changes, and an earlier name is never reused.
"""

import functools
import importlib.resources
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from timbre_jax.errors import InputError

DESIGN = "model.design"


class Renamed(NamedTuple):
    """The keys that took an earlier key's place, and its values if they changed too."""

    keys: tuple[str, ...]
    values: Mapping[Any, str] | None = None


def _weights(*terms: str) -> dict[str, Renamed]:
    return {f"loss.{term}": Renamed((f"loss.{term}_weight",)) for term in terms}


RENAMED = {
    "spinvae": {"data.held_out_share": Renamed(("data.validation_share", "data.test_share"))},
    "perceptual_vae": {
        "data.window": Renamed(("data.window_shape",)),
        "model.context": Renamed((DESIGN,), {True: "default", False: "paper"}),
        "loss.ridge": Renamed(("loss.ridge_penalty",)),
        **_weights("change", "gestures", "other_words"),
    },
    "descriptor_vae": {
        "loss.structure": Renamed(("loss.ssim_weight",)),
        "loss.knobs": Renamed(("loss.traversal_weight",)),
    },
    "vq_timbre": {
        "model.network": Renamed((DESIGN,), {"spectrum": "default", "waveform": "paper"}),
        "model.codes": Renamed(("model.codebook_size",)),
        "loss.beta": Renamed(("loss.commitment_weight",)),
        **_weights("levels", "spectrogram", "deep_feature", "latent"),
    },
    "xamrt": {
        "grains.cut": Renamed((DESIGN,), {"onsets": "default", "fixed": "paper"}),
        "train.steps": Renamed(("mosaic.max_depth",)),
        "train.checkpoint_every": Renamed(()),  # A fit is saved once, at its end.
    },
}

# Sizes that only one design has. Setting one still chooses that design, and 0 the other.
_DESIGN_BY_SIZE = {
    "spinvae": ("model.token_latent_size", "default", "paper"),
    "descriptor_vae": ("model.filters", "paper", "default"),
}


def renamed(pipeline: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` under today's keys. If both names of a key are there, the earlier one counts."""
    earlier = RENAMED.get(pipeline, {})
    current = {key: value for key, value in values.items() if key not in earlier}
    for key in [key for key in values if key in earlier]:
        value, (new_keys, table) = values[key], earlier[key]
        if table:
            options = {str(old).lower(): new for old, new in table.items()}
            text = str(value).lower()
            if (text := {"1": "true", "0": "false"}.get(text, text)) not in options:
                raise InputError(f"{key} must be one of {', '.join(options)}, not {value!r}")
            value = options[text]
        current |= dict.fromkeys(new_keys, value)
    return current


def implied_design(pipeline: str, values: Mapping[str, Any]) -> dict[str, str]:
    """The design that `values` choose without naming it."""
    size, if_set, if_zero = _DESIGN_BY_SIZE.get(pipeline, ("", "", ""))
    if DESIGN in values or size not in values:
        return {}
    return {DESIGN: if_set if values[size] else if_zero}


@functools.cache
def _frozen() -> dict[str, dict[str, Any]]:
    return json.loads((importlib.resources.files(__package__) / "frozen_defaults.json").read_text())


def frozen_defaults(pipeline: str) -> dict[str, Any]:
    """For a user's own pipeline, those of the engine's keys."""
    return dict(_frozen().get(pipeline, _frozen()["engine"]))
