"""The time of a morph by each method, and of the whole command, beside that of rendering it."""

import os
import subprocess
import sys
import tempfile
import time

import timbre_jax
from timbre_jax.synths import dx7


def seconds(function, *arguments, **options):
    began = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - began


voices, model = dx7.DX7().generate(32, seed=0), timbre_jax.load("spinvae-dx7")
model.morph(voices[30], voices[31])
rendering = seconds(dx7.render, voices[:27]) / 3
for method in ("latent", "refined"):
    mean = sum(seconds(model.morph, voices[i], voices[i + 1], 9, method) for i in range(7)) / 7
    print(f"{method}: {mean:.3f} s, {mean / rendering:.1f} times the rendering of its 9 steps")
with tempfile.TemporaryDirectory() as folder:
    dx7.write_bank(voices, f"{folder}/a.syx")
    command = [sys.executable, "-m", "timbre_jax", "morph", "a.syx:1", "a.syx:2", "--out=out"]
    options = {"cwd": folder, "env": os.environ | {"TIMBRE_JAX_CACHE": folder}, "check": True}
    for cache in ("empty", "filled"):
        taken = seconds(subprocess.run, command, stdout=subprocess.DEVNULL, **options)
        print(f"whole command, {cache} cache: {taken:.1f} s")
