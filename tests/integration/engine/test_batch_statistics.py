"""Encoders with batch norm and dropout: in training, checkpoints and exports, and on a mesh."""

import flax.linen as nn
import jax
import numpy as np
import pytest

import timbre_jax
from tests.support import TINY, finish, start, tiny_flags
from timbre_jax import plugins
from timbre_jax.engine import registry, runs
from timbre_jax.layers import variables

ENCODER = """
import flax.linen as nn
import timbre_jax

@timbre_jax.register_encoder("normalized")
class Normalized(nn.Module):
    latent_size: int
    returns: str = "one posterior"

    @nn.compact
    def __call__(self, inputs, train):
        rows = inputs.reshape(len(inputs), -1) if self.returns == "one posterior" else inputs
        hidden = nn.BatchNorm(not train, momentum=0.5, name="norm")(rows)
        latents = nn.Dense(self.latent_size)(nn.Dropout(0.2, deterministic=not train)(hidden))
        return latents if self.returns == "latents" else (latents, 0 * latents - 4)
"""
OWN = {"model.encoder": "normalized"}


@pytest.fixture(autouse=True)
def code(tmp_path, monkeypatch):
    monkeypatch.setattr(plugins.ENCODERS, "_registered", {})
    (tmp_path / "normalized.py").write_text(ENCODER)
    plugins.run_file(tmp_path / "normalized.py")
    return tmp_path / "normalized.py"


def train(folder, steps):
    changes = TINY["descriptor_vae"] | OWN | {"train.steps": steps, "optimizer.decay_share": 0}
    timbre_jax.train(timbre_jax.load_config("descriptor_vae", changes), folder, evaluate=False)
    return timbre_jax.load(folder)


def test_a_bound_network_does_what_flax_does():
    network, rows = nn.Sequential([nn.Dense(2), nn.BatchNorm(False)]), np.arange(12.0).reshape(4, 3)
    collections = network.init(key := jax.random.key(0), rows)
    expected, updates = network.apply(collections, rows, mutable="batch_stats")
    bound = variables.bind(network, params := variables.joined(collections), key)
    np.testing.assert_array_equal(bound(rows), expected)
    found = variables.separated(variables.replaced(params, variables.statistics(bound)))
    jax.tree.map(np.testing.assert_array_equal, found, collections | updates)


@pytest.mark.parametrize(
    ("pipeline", "returns"),
    [("spinvae", "one posterior"), ("perceptual_vae", "posterior"), ("vq_timbre", "latents")],
)
def test_each_pipeline_hands_the_new_statistics_to_the_engine(pipeline, returns):
    own = OWN | {"model.encoder_options.returns": returns}
    plan = registry.get_pipeline(pipeline).plan(
        timbre_jax.load_config(pipeline, TINY[pipeline] | own)
    )
    shapes = jax.eval_shape(plan.initialize, key := jax.random.key(0))
    batch = plan.stages[0].examples.gather(np.arange(4))
    new = jax.eval_shape(plan.stages[0].loss, shapes, batch, key, 0)[2]["batch_stats"]
    assert len(jax.tree.leaves(new)) == 2 and variables.replaced(shapes, new) == shapes


@pytest.mark.slow
def test_statistics_follow_the_data_through_resuming_and_export(tmp_path):
    train(tmp_path / "broken", 7)
    model, whole = train(tmp_path / "broken", 20), train(tmp_path / "whole", 20)
    jax.tree.map(np.testing.assert_array_equal, model.params, whole.params)

    (stage,) = registry.get_pipeline("descriptor_vae").plan(model.config).stages
    notes = stage.examples.gather(np.arange(stage.examples.count))["notes"]
    means = model.variables["batch_stats"]["norm"]["mean"]
    assert abs(means - notes.mean(0).ravel()).mean() < 0.2 * notes.mean()
    first, second = (
        stage.loss(model.params, {"notes": notes}, jax.random.key(seed), 0)[2]["mean"]
        for seed in (0, 1)
    )
    assert abs(first - second).mean() > 0.01

    runs.export(str(tmp_path / "whole"), tmp_path / "own.timbre")
    exported = timbre_jax.load(tmp_path / "own.timbre")
    alone = exported.encode_fn(exported.params, notes[0]).mean
    np.testing.assert_allclose(alone, model.encode_fn(model.params, notes).mean[0], atol=1e-4)


@pytest.mark.slow
def test_a_mesh_takes_its_statistics_over_the_whole_batch(tmp_path, code):
    flags = tiny_flags("descriptor_vae", OWN | {"train.steps": 2, "mesh.params": 2})
    finish(
        start(
            "train",
            *flags,
            f"--code={code}",
            f"--workdir={tmp_path}/four",
            "--noevaluate",
            JAX_NUM_CPU_DEVICES="4",
        )
    )
    models = timbre_jax.load(tmp_path / "four"), train(tmp_path / "one", 2)
    four, one = (model.variables["batch_stats"]["norm"]["var"] for model in models)
    np.testing.assert_allclose(four, one, rtol=1e-4)
