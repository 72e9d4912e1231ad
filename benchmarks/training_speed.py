"""The training steps of the papers' networks against the same networks from stock PyTorch layers.

Both sides use Adam. Each runs in its own process, so that its peak memory is its own.

Usage: python benchmarks/training_speed.py [spinvae:paper_small] [spinvae:paper] [vq_timbre:paper]
"""

import concurrent.futures
import functools
import multiprocessing
import resource
import sys
import time

import jax
import numpy as np

from timbre_jax.engine import configs, plan
from timbre_jax.engine.devices import mesh
from timbre_jax.engine.trainer import optimizers, steps
from timbre_jax.pipelines.jnd.models.paper import DeepFeatureDistance
from timbre_jax.pipelines.spinvae import pipeline as spinvae
from timbre_jax.pipelines.spinvae.data import mels
from timbre_jax.pipelines.vq_timbre import pipeline as vq_timbre
from timbre_jax.pipelines.vq_timbre.models import codebook
from timbre_jax.synths import dx7

SECONDS = 20
# At `spinvae:paper`, the batch of 128 would take half a minute a step.
BATCHES = {"spinvae:paper_small": 16, "spinvae:paper": 16, "vq_timbre:paper": 20}


def batch_for(config):
    rng, size = np.random.default_rng(0), config.train.batch_size
    if config.pipeline == "vq_timbre":
        return {"audio": rng.normal(0, 0.1, (size, 65 * config.data.hop)).astype(np.float32)}
    mel_shape = mels.Settings(**config.data.mel).shape(spinvae.data_settings(config).note)
    return {
        "preset": dx7.DX7().generate(size, 0).params[:, :144],
        "timbre": rng.normal(size=(size, 38)).astype(np.float32),
        "mel": rng.integers(256, size=(size, *mel_shape), dtype=np.uint8),
    }


def random_distance():
    channels = configs.load_config("jnd:paper").model.channels
    return jax.device_get(DeepFeatureDistance(channels).initialize(jax.random.key(0))["distance"])


def ours(config, batch):
    if config.pipeline == "spinvae":
        network = spinvae.build_network(config, dx7.DX7())
        loss, initialize = spinvae.build_objective(config, network).loss, network.initialize
    else:
        network = vq_timbre.build_network(config, ())
        loss = vq_timbre.build_objective(config, network, random_distance()).loss
        initialize = functools.partial(codebook.initialize, network, 0)
    optimizer, key = optimizers.make_optimizer(config, config.train.steps), jax.random.key(0)
    params = jax.jit(initialize)(key)
    state = steps.State(params, optimizer.init(params))
    stage, device = plan.Stage("main", 1, None, loss, optimizer), mesh.one_device()
    shapes = steps.state_shapes(params, stage, device)
    update = steps.compile_step(stage, shapes, config.train, device)
    state = jax.device_put(state, mesh.replicated(device))

    def step():
        nonlocal state
        state = jax.block_until_ready(update(state, batch, key, np.int32(0)))[0]

    return step


def pytorch(config, batch):
    import peer_torch_spinvae
    import peer_torch_vq
    import torch

    inputs = [torch.tensor(values) for values in batch.values()]
    if config.pipeline == "spinvae":
        tokenizer = spinvae.build_network(config, dx7.DX7()).tokenizer
        model = peer_torch_spinvae.SpinVAE(config, tokenizer, batch["mel"].shape[1:])
        inputs = [inputs[0].long(), inputs[1], inputs[2] / 127.5 - 1]
    else:
        model = peer_torch_vq.VQTimbre(config, random_distance())
    optimizer = torch.optim.Adam(model.parameters(), 1e-5)

    def step():
        optimizer.zero_grad()
        model(*inputs).backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimizer.step()

    return step


def measure(make_step, name):
    size, seconds = BATCHES[name], []
    config = configs.load_config(name, {"train.batch_size": size, "optimizer.name": "adam"})
    step = make_step(config, batch_for(config))
    while len(seconds) < 4 or sum(seconds[1:]) < SECONDS:
        began = time.perf_counter()
        step()
        seconds.append(time.perf_counter() - began)
    each, peak = np.median(seconds[1:]), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"{name}, {make_step.__name__}: {size / each:.2f} examples/s, "
        f"first step {seconds[0] - each:.0f} s longer, peak {peak:.1f} GB"
    )
    return size / each


if __name__ == "__main__":
    for name in sys.argv[1:] or BATCHES:
        speeds = []
        for make_step in (ours, pytorch):
            with concurrent.futures.ProcessPoolExecutor(
                1, multiprocessing.get_context("spawn")
            ) as pool:
                speeds.append(pool.submit(measure, make_step, name).result())
        print(f"{name}: {speeds[0] / speeds[1]:.2f} times PyTorch's speed")
