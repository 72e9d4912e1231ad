"""What a run would need, found by compiling its real steps around a little generated data."""

import copy
import re
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh
from ml_collections import ConfigDict

from timbre_jax.data import cache
from timbre_jax.engine import configs, extensions, registry
from timbre_jax.engine.devices import mesh as meshes
from timbre_jax.engine.devices import targets
from timbre_jax.engine.plan import Batch, Examples, Fit, Params, Plan, Stage, count_weights
from timbre_jax.engine.trainer import early_stopping, flops, loop, steps
from timbre_jax.errors import RunError, first_line

_GENERATED = 64
# Of a device. The CPU's is measured on two cores. The others are assumed: a tenth of the peak of an
# A100 and of a v5e.
FLOPS_A_SECOND = {"cpu": 60e9, "cuda": 15e12, "tpu": 20e12}
_LEAST_SECONDS_A_STEP = 0.002  # To read a batch and hand it over.


class Cost(NamedTuple):
    """Of one step of a stage. `flops` is for all devices, and `memory` is bytes on each."""

    stage: str
    steps: int
    devices: int
    weights: int
    flops: float
    memory: int
    compile_seconds: float

    def seconds(self, platform: str) -> float:
        """About how long the whole stage trains."""
        computing = self.flops / self.devices / FLOPS_A_SECOND[platform]
        return self.steps * max(computing, _LEAST_SECONDS_A_STEP)


def dry_run(config: ConfigDict, target: targets.Target) -> Iterator[Cost]:
    """Refuses what training would refuse, and yields each stage's cost. A `Fit` has none."""
    registry.check(config)
    extra_losses = extensions.extra_losses(config)
    if "mesh" not in config:
        return
    mesh = loop.check_settings(config, target.devices)
    cache.keep_compiled_code()
    pipeline = registry.get_pipeline(config.pipeline)
    plan: Plan | Fit = getattr(pipeline, "plan_for_check", pipeline.plan)(_without_data(config))
    if isinstance(plan, Fit):
        return
    params = jax.eval_shape(plan.initialize, jax.random.key(0))
    for stage in extensions.with_extra_losses(plan, extra_losses).stages:
        yield _cost(early_stopping.keeping_the_best(stage), params, config.train, mesh, target)


def _without_data(config: ConfigDict) -> ConfigDict:
    """A copy with a little generated data. A pipeline that cannot generate data keeps its own."""
    small = copy.copy(config)
    if "generated" not in config.data:
        return small
    texts = [key for key, value in configs.flatten(config).items() if isinstance(value, str)]
    sources = [key for key in texts if re.fullmatch(r"(?!loss\.).*[._]path", key)]
    fewer = {"data.generated": min(config.data.generated, _GENERATED)}
    configs.override(small, dict.fromkeys(sources, "") | fewer)
    return small


def _batch_shapes(examples: Examples, batch_size: int, mesh: Mesh) -> Batch:
    rows, sharding = meshes.padded_size(batch_size, mesh), meshes.batch_sharding(mesh)
    return jax.tree.map(
        lambda one: jax.ShapeDtypeStruct(
            (rows, *one.shape[1:]), jax.dtypes.canonicalize_dtype(one.dtype), sharding=sharding
        ),
        examples.gather(np.zeros(1, int)),
    )


def traced_step(
    stage: Stage, params: Params, settings: ConfigDict, mesh: Mesh
) -> jax.stages.Traced:
    """The step as training calls it, ready to be lowered for any platform."""
    state = steps.state_shapes(params, stage, mesh)
    batch = _batch_shapes(stage.examples, settings.batch_size, mesh)
    key, index = jax.eval_shape(jax.random.key, 0), jax.ShapeDtypeStruct((), np.int32)
    return steps.compile_step(stage, state, settings, mesh).trace(state, batch, key, index, index)


def _cost(
    stage: Stage, params: Params, settings: ConfigDict, mesh: Mesh, target: targets.Target
) -> Cost:
    began, platforms = time.perf_counter(), (target.platform,)
    traced = traced_step(stage, params, settings, mesh)
    try:
        if stage.validation:
            unseen = _batch_shapes(stage.validation.examples, settings.batch_size, mesh)
            scored = steps.compile_score(stage.validation, mesh).trace(params, unseen)
            scored.lower(lowering_platforms=platforms)
        lowered = traced.lower(lowering_platforms=platforms)
        used: Any = (traced.lower() if target.is_stand_in else lowered).compile().memory_analysis()
    except (RuntimeError, ValueError) as error:
        if "RESOURCE_EXHAUSTED" in str(error):
            raise  # The command has advice for this.
        raise RunError(
            f"stage {stage.name} cannot run on {target.platform}: {first_line(error)}"
        ) from error
    # The new state takes the place of the old.
    results = used.output_size_in_bytes - used.alias_size_in_bytes
    return Cost(
        stage.name,
        stage.steps,
        mesh.size,
        count_weights(params),
        flops.count(traced.jaxpr.jaxpr),
        used.argument_size_in_bytes + used.temp_size_in_bytes + results,
        time.perf_counter() - began,
    )
