"""The smallest pipeline, for tests of what happens around training. It is also its own config.

While the file that `$LINE_FIT_GATE` names exists, steps are slow, and each process that trains
leaves a file beside it.
"""

import os
import time
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import timbre_jax

X = np.random.default_rng(0).normal(size=(64, 3)).astype(np.float32)


@timbre_jax.register_pipeline("line_fit")
class LineFit(timbre_jax.Pipeline):
    def plan(self, config):
        def gather(rows):
            if (gate := Path(os.environ.get("LINE_FIT_GATE", "/none"))).exists():
                gate.with_name(f"training-{config.seed}").touch()
                time.sleep(0.2)
            return {"x": X[rows], "y": X[rows] @ np.float32([1, -2, 0.5])}

        def score(params, batch):
            return {"loss": (batch["x"] @ params["w"] - batch["y"]) ** 2}

        def loss(params, batch, key, step):
            return score(params, batch)["loss"].mean(), {}

        examples, steps = timbre_jax.Examples(len(X), gather), config.train.steps
        optimizer = timbre_jax.make_optimizer(config, steps)
        validation = timbre_jax.Validation(examples, score)
        stage = timbre_jax.Stage("main", steps, examples, loss, optimizer, validation)
        return timbre_jax.Plan(lambda key: {"w": jnp.zeros(3)}, [stage])


def get_config():
    config = timbre_jax.new_config("line_fit")
    config.optimizer.learning_rate = 0.05
    config.train.update(steps=20, batch_size=20, log_every=1)
    return config
