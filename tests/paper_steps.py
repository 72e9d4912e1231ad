"""The papers' training steps, narrowed. As a script, it prints each one's collectives."""

import collections
import json
import re
import sys
import warnings

import jax

from tests.support import TINY
from timbre_jax.engine import configs, dry_run, registry
from timbre_jax.engine.devices import mesh

_NARROWED = {
    "spinvae": {
        "model.layers": 1,
        "model.latent_size": 152,
        "model.token_latent_size": 0,
        "model.audio_channels": 2,
        "data.mutations": 0,
        "data.mel.bands": 16,
        "data.mel.hop": 1024,
    },
    "vq_timbre": {"model.channels": (4, 4)},
    "descriptor_vae": {"data.tracker": "fast", "model.hidden_widths": ()},
    "perceptual_vae": {"data.frames_per_example": 1},
}


def traced_steps(pipeline, changes=None):
    settings = TINY[pipeline] | _NARROWED.get(pipeline, {}) | (changes or {})
    config = configs.load_config(f"{pipeline}:paper", settings)
    module = registry.get_pipeline(pipeline)
    with warnings.catch_warnings(action="ignore"):
        plan = getattr(module, "plan_for_check", module.plan)(config)
    params, devices = (
        jax.eval_shape(plan.initialize, jax.random.key(0)),
        mesh.make_mesh(config.mesh),
    )
    return {x.name: dry_run.traced_step(x, params, config.train, devices) for x in plan.stages}


def collectives(step):
    kinds = "all-reduce|all-gather|all-to-all|collective-permute|reduce-scatter"
    return collections.Counter(re.findall(rf" ({kinds})\(", step.lower().compile().as_text()))


if __name__ == "__main__":
    print(json.dumps({k: collectives(x) for k, x in traced_steps(sys.argv[1]).items()}))
