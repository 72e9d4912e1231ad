"""Trains a `:paper` config on one batch, and validates it on that same batch."""

import dataclasses

import timbre_jax
from timbre_jax.engine.trainer import logs
from timbre_jax.report import plots


def register(name, pipeline, choose_batch):
    """Adds `pipeline` again as `name`. Its only examples are `choose_batch(config, examples)`."""

    @timbre_jax.register_pipeline(name)
    class ByHeart(timbre_jax.Pipeline):
        def plan(self, config):
            plan = pipeline.plan(config)
            (stage,) = plan.stages
            few = choose_batch(config, stage.examples)
            scored = timbre_jax.Validation(few, stage.validation.score)
            stage = dataclasses.replace(stage, examples=few, validation=scored)
            return dataclasses.replace(plan, stages=[stage])

        def restore(self, saved):
            return pipeline.restore(saved)


def train(name, config, workdir, score, title):
    """Trains in `workdir/run`. Returns the curve of a validation score, and draws it as well."""
    label, config.pipeline = f"{config.pipeline}:paper", name
    timbre_jax.train(config, workdir / "run", evaluate=False)
    curve = logs.read_curves(workdir / "run")[f"validation_{score}"]["main"]
    (workdir / f"{name}.png").write_bytes(plots.curves({title: {label: curve}}, "step"))
    return curve
