"""The `spinvae:paper` training step against the same network from stock PyTorch layers.

Each runs in its own process, one after the other, so that its peak memory is its own.

Usage: python benchmarks/training_speed.py [BATCH]
"""

import concurrent.futures
import multiprocessing
import resource
import sys
import time

import numpy as np

from timbre_jax.pipelines.spinvae.model import build_network
from timbre_jax.synths import dx7
from timbre_jax.training import configs

STEPS = 4


def jax_step(config, network, batch):
    import jax

    from timbre_jax.pipelines.spinvae import loss, pipeline
    from timbre_jax.training import optimizers, plan, steps

    optimizer, key = optimizers.make_optimizer(config, config.train.steps), jax.random.key(0)
    stage = plan.Stage("main", 1, None, loss.Objectives(network, config).main, optimizer)
    params = jax.jit(pipeline.initializer(network, config))(key)
    state = steps.State(params, optimizer.init(params))
    update = jax.jit(
        steps.make_step(stage, 1), donate_argnums=0, compiler_options=steps.compiler_options()
    )

    def step():
        nonlocal state
        state, metrics = jax.block_until_ready(update(state, batch, key, np.int32(0)))
        return float(metrics["loss"])

    return step


def torch_step(config, network, batch):
    import torch
    from peer_torch_spinvae import SpinVAE

    model = SpinVAE(config, network.layout)
    optimizer = torch.optim.Adam(model.parameters(), 1e-5)
    presets, timbre, mel = map(torch.tensor, batch.values())

    def step():
        optimizer.zero_grad()
        loss = model(presets.long(), timbre, mel / 127.5 - 1)
        loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimizer.step()
        return loss.item()

    return step


def measure(make_step, size):
    config, synth, rng = configs.load_config("spinvae:paper"), dx7.DX7(), np.random.default_rng(0)
    batch = {
        "preset": synth.generate(size, 0).params[:, :144],
        "timbre": rng.normal(size=(size, 38)).astype(np.float32),
        "mel": rng.integers(256, size=(size, 257, 251), dtype=np.uint8),
    }
    step, seconds = make_step(config, build_network(config, synth), batch), []
    for _ in range(2 + STEPS):
        began = time.perf_counter()
        step()
        seconds.append(time.perf_counter() - began)
    each, peak = np.median(seconds[2:]), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"{make_step.__name__}: {size / each:.2f} examples/s, "
        f"compiling {seconds[0] - each:.0f} s, peak {peak:.1f} GB"
    )
    return size / each


if __name__ == "__main__":
    speeds = []
    for make_step in (jax_step, torch_step):
        with concurrent.futures.ProcessPoolExecutor(
            1, multiprocessing.get_context("spawn")
        ) as pool:
            speeds.append(
                pool.submit(measure, make_step, int(sys.argv[1]) if sys.argv[1:] else 16).result()
            )
    print(f"{speeds[0] / speeds[1]:.2f} times PyTorch's speed")
