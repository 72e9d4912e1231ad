"""A whole pipeline of your own: predicts how bright a DX7 voice sounds from its parameters.

    timbre-jax train --config=own_pipeline.py

The engine brings checkpoints, devices, logs, sweeps, the report and export. In Python,
`timbre_jax.load("runs/own_pipeline", code="own_pipeline.py")` returns what `restore` does.
"""

import flax.linen as nn
import numpy as np

import timbre_jax
from timbre_jax import descriptors
from timbre_jax.synths import dx7

SYNTH = dx7.DX7()


class Regressor(nn.Module):
    width: int

    @nn.compact
    def __call__(self, voices):
        hidden = nn.gelu(nn.Dense(self.width)(2 * voices / SYNTH.sizes - 1))
        return nn.Dense(1)(hidden)[..., 0]


@timbre_jax.register_pipeline("centroid_regression")
class CentroidRegression(timbre_jax.Pipeline):
    def plan(self, config):
        voices = SYNTH.generate(config.data.voices, seed=0)
        name = "spectral_centroid_median"
        hertz = descriptors.describe(dx7.render(voices), 16_000, [name])[name]
        octaves = np.log2(hertz / 440 + 0.1).astype(np.float32)
        network, split = Regressor(config.model.width), len(voices) * 4 // 5

        def examples(rows):
            def gather(indices):
                return {"voices": voices.params[rows[indices]], "octaves": octaves[rows[indices]]}

            return timbre_jax.Examples(len(rows), gather)

        def score(params, batch):
            """One value of each metric for each example."""
            predicted = network.apply({"params": params}, batch["voices"])
            return {
                "loss": (predicted - batch["octaves"]) ** 2,
                "loss_of_the_mean": (octaves[:split].mean() - batch["octaves"]) ** 2,
            }

        def loss(params, batch, key, step):
            return score(params, batch)["loss"].mean(), {}

        stage = timbre_jax.Stage(
            "main",
            config.train.steps,
            examples(np.arange(split)),
            loss,
            timbre_jax.make_optimizer(config, config.train.steps),
            timbre_jax.Validation(examples(np.arange(split, len(voices))), score),
        )
        return timbre_jax.Plan(lambda key: network.init(key, voices.params[:1])["params"], [stage])

    def restore(self, saved):
        return timbre_jax.NeuralModel(saved, Regressor(saved.config.model.width))


def get_config():
    config = timbre_jax.new_config("centroid_regression")
    config.data.voices = 800
    config.model = dict(width=64)
    config.train.steps = 1000
    return config
