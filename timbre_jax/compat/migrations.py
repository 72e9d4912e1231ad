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
    """What took an earlier key's place.

    Attributes:
        keys: The present keys. With none, setting it has no effect, and it reads as `last_value`.
        values: The present value for each earlier one, if they changed too.
        scale: How many of the present key's units make one of its own.
    """

    keys: tuple[str, ...]
    values: Mapping[Any, str] | None = None
    scale: int = 1
    last_value: Any = None

    def read(self, config: Any) -> Any:
        if not self.keys:
            return self.last_value
        value = config[self.keys[0]]
        earlier = next((old for old, new in (self.values or {}).items() if new == value), value)
        return earlier // self.scale if self.scale != 1 else earlier


def _weights(*terms: str) -> dict[str, Renamed]:
    return {f"loss.{term}": Renamed((f"loss.{term}_weight",)) for term in terms}


RENAMED = {
    "spinvae": {
        "data.held_out_share": Renamed(("data.validation_share", "data.test_share")),
        "data.excursions": Renamed(("data.mutations",)),
        "morph.presets_per_step": Renamed(("morph.candidates_per_step",), scale=3),
        "morph.alignments": Renamed(("morph.rewirings",), scale=10),
        # These tuned a search for Eq. 7 and 8, which a switch from one end to the other satisfies.
        "morph.guesses_per_preset": Renamed((), last_value=24),
        "morph.smoothness": Renamed((), last_value=0.3),
        "morph.evenness": Renamed((), last_value=0.5),
        "morph.balance_weight": Renamed((), last_value=0.5),
        "morph.loudness_weight": Renamed((), last_value=3.0),
    },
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
        "loss.disguised_share": Renamed(("loss.augmented_share",)),
        "model.codes": Renamed(("model.codebook_size",)),
        "loss.beta": Renamed(("loss.commitment_weight",)),
        **_weights("levels", "spectrogram", "deep_feature", "latent"),
    },
    "xamrt": {
        "grains.cut": Renamed((DESIGN,), {"onsets": "default", "fixed": "paper"}),
        "train.steps": Renamed(("mosaic.max_depth",)),
        "train.checkpoint_every": Renamed((), last_value=64),  # A fit is saved once.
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
        value, (new_keys, table, scale, _) = values[key], earlier[key]
        if table:
            options = {str(old).lower(): new for old, new in table.items()}
            text = str(value).lower()
            if (text := {"1": "true", "0": "false"}.get(text, text)) not in options:
                raise InputError(f"{key} must be one of {', '.join(options)}, not {value!r}")
            value = options[text]
        if scale != 1:
            try:
                value = scale * float(value)
            except (TypeError, ValueError):
                raise InputError(f"{key} must be a whole number, not {value!r}") from None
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
