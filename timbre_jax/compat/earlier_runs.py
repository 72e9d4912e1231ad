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


def settings_to_resume(stored: Values, now: Values, defaults: Values) -> dict[str, Any]:
    """Frozen values for the keys that a run predates, and for the defaults of its release.

    `stored` is the run's own config. Keys that `now` has changed are left out.
    """
    frozen = migrations.frozen_defaults(now["pipeline"])
    if frozen.keys() <= stored.keys():
        return {}
    return {
        key: value
        for key, value in frozen.items()
        if stored.get(key, value) == value and now.get(key) == defaults[key]
    }


def design_keys(own: Values, source: Values) -> tuple[str, ...]:
    """The keys in which the network of `source` may differ from that of the same design today."""
    pipeline, design = own["pipeline"], own.get(migrations.DESIGN)
    if design != source.get(migrations.DESIGN):
        return ()
    if pipeline == "spinvae" and (
        design == "paper" or own["model.steered"] == source["model.steered"]
    ):
        return ()
    return _DEFAULT_DESIGN_KEYS.get(pipeline, ())


def settings_to_fine_tune(
    own: Values, source: Values, defaults: Values, keys: Iterable[str]
) -> dict[str, Any]:
    """The values of `source` for those of `keys` that the user has left alone."""
    frozen = migrations.frozen_defaults(own["pipeline"])
    return {key: source[key] for key in keys if own[key] in (defaults.get(key), frozen.get(key))}
