"""What `check` says of preparing and evaluating, beside the CPU time that they take.

Each `:paper` config gets less data, fewer scores, one training step and an empty cache.

Usage: python benchmarks/job_times.py [PIPELINE ...]
"""

import resource
import subprocess
import sys
import tempfile

from timbre_jax.engine import configs, registry

SMALLER = {
    "spinvae": {
        "data.generated": 400,
        "pretrain.audio_steps": 0,
        "pretrain.bimodal_steps": 0,
        "evaluation.refined_pairs": 4,
        "evaluation.baseline_pairs": 2,
        "evaluation.steered_presets": 10,
    },
    "vq_timbre": {"loss.deep_feature_weight": 0.0, "evaluation.sounds": 40},
    "perceptual_vae": {"pretrain.steps": 1, "evaluation.shifted": 10},
    "descriptor_vae": {"data.generated": 150, "evaluation.reshaped": 10},
    "jnd": {"data.generated": 1000},
}


def cpu_seconds(cache, *words):
    def so_far():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = so_far()
    command = ["env", f"TIMBRE_JAX_CACHE={cache}", sys.executable, "-m", "timbre_jax", *words]
    subprocess.run(command, check=True, capture_output=True)
    return so_far() - before


def main():
    for pipeline in sys.argv[1:] or SMALLER:
        changes = SMALLER[pipeline] | {"train.steps": 1, "train.batch_size": 4}
        config = configs.load_config(f"{pipeline}:paper", changes)
        train = ["train", f"--config={pipeline}:paper"]
        train += [f"--config.{key}={value}" for key, value in changes.items()]
        with tempfile.TemporaryDirectory() as cache:
            prepare = cpu_seconds(cache, *train, "--prepare_only")
            cpu_seconds(cache, *train, f"--workdir={cache}/run", "--noevaluate")
            evaluate = cpu_seconds(cache, "evaluate", f"--model={cache}/run")
        estimates = registry.get_pipeline(pipeline).cpu_seconds(config)
        for job, taken, said in zip(
            ("prepare", "evaluate"), (prepare, evaluate), estimates, strict=True
        ):
            print(f"{pipeline}, {job}: {taken:.0f} s, or {taken / said:.2f} times the estimate")


if __name__ == "__main__":
    main()
