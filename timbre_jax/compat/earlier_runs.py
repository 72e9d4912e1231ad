"""The settings that let today's command resume, or fine-tune, what an earlier release trained.

Configs here are dotted keys under their present names. `defaults` are today's.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from timbre_jax.compat import migrations

Values = Mapping[str, Any]

# What chose between the networks that have been a pipeline's default.
_DEFAULT_DESIGN_KEYS = {
    "spinvae": (
        *("model.steered", "model.layers", "model.token_latent_size"),
        *("data.convention", "loss.timbre", "loss.gamma"),
    ),
    "vq_timbre": (
        "model.features",
        "data.sample_rate",
        "data.window",
        "data.hop",
        "edit.typicality",
    ),
    "perceptual_vae": ("model.learned_words",),
}
# What `model.design=paper` sets today, and what it set before, where that has changed.
_CHANGED_IN_PAPER_DESIGN: dict[str, dict[str, tuple[Any, Any]]] = {
    "spinvae": {
        "loss.gamma": (1e-3, 0.03),
        "loss.timbre_reduction": ("sum", "mean"),
        "loss.preset_weight": (0.5, 1.0),
        "model.memory_mlp": (True, False),
        "model.audio_batch_norm": (True, False),
    },
    "vq_timbre": {
        "model.normalized": (True, False),
        "model.restart_after": (40, 0),
        "loss.hellinger_weight": (10.0, 0.0),
    },
}
# The same for what `:paper` sets beyond the design.
_CHANGED_AT_PAPER_SIZE: dict[str, tuple[Any, Any]] = {
    "train.precision": ("default", ""),
    "optimizer.adam_b2": (0.95, 0.999),
    "loss.reconstruction_reduction": ("mean", "sum"),
    "loss.descriptor_units": ("linear", "log"),
}
# The same for defaults that have changed since they were frozen.
_CHANGED_DEFAULTS: dict[str, tuple[Any, Any]] = {"loss.augmented_share": (0.75, 0.5)}


def settings_to_resume(stored: Values, now: Values, defaults: Values) -> dict[str, Any]:
    """Frozen values for the keys that a run predates, and for the defaults of its release.

    `stored` is the run's own config. Keys that `now` has changed are left out.
    """
    frozen = migrations.frozen_defaults(now["pipeline"])
    if frozen.keys() <= stored.keys():
        return {}
    changed = {key: (defaults[key], value) for key, value in frozen.items()}
    changed |= {key: both for key, both in _CHANGED_DEFAULTS.items() if stored.get(key) == both[1]}
    changed |= _CHANGED_AT_PAPER_SIZE | _changed_in_design(now)
    return {
        key: before
        for key, (today, before) in changed.items()
        if stored.get(key, before) == before and now.get(key) == today
    }


def design_keys(own: Values, source: Values) -> tuple[str, ...]:
    """The keys in which the network of `source` may differ from that of the same design today."""
    pipeline, design = own["pipeline"], own.get(migrations.DESIGN)
    if design != source.get(migrations.DESIGN):
        return ()
    changed = tuple(key for key in _changed_in_design(own) if key.startswith("model."))
    if pipeline == "spinvae" and (changed or own["model.steered"] == source["model.steered"]):
        return changed
    return changed + _DEFAULT_DESIGN_KEYS.get(pipeline, ())


def settings_to_fine_tune(
    own: Values, source: Values, defaults: Values, keys: Iterable[str]
) -> dict[str, Any]:
    """The values of `source` for those of `keys` that the user has left alone."""
    frozen = migrations.frozen_defaults(own["pipeline"])
    ours = {key: (defaults.get(key), frozen.get(key)) for key in own} | _changed_in_design(own)
    return {key: source[key] for key in keys if own[key] in ours[key]}


def _changed_in_design(config: Values) -> dict[str, tuple[Any, Any]]:
    is_paper = config.get(migrations.DESIGN) == "paper"
    return _CHANGED_IN_PAPER_DESIGN.get(config["pipeline"], {}) if is_paper else {}
