"""The time of a morph by each method, and of the whole command, beside that of rendering it.

Usage: python benchmarks/morph_speed.py [FOLDER with another release's files, to time its command]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import timbre_jax
from timbre_jax.synths import dx7


def seconds(function, *arguments, **options):
    began = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - began


voices, model = dx7.DX7().generate(32, seed=0), timbre_jax.load("spinvae-dx7")
rendering = seconds(dx7.render, voices[:27]) / 3
for method in ("latent", "refined"):
    model.morph(voices[30], voices[31], method=method)  # It compiles.
    mean = sum(seconds(model.morph, voices[i], voices[i + 1], 9, method) for i in range(7)) / 7
    print(f"{method}: {mean:.3f} s, {mean / rendering:.1f} times the rendering of its 9 steps")
commands = {"whole command": (Path(__file__).parents[1], [])}
commands["with the model"] = (commands["whole command"][0], ["--model=spinvae-dx7"])
commands |= {f"that of {folder}": (Path(folder), []) for folder in sys.argv[1:]}
for name, (checkout, flags) in commands.items():
    with tempfile.TemporaryDirectory() as folder:
        dx7.write_bank(voices, f"{folder}/a.syx")
        command = [sys.executable, "-m", "timbre_jax", "morph", "a.syx:1", "a.syx:2", "--out=out"]
        places = {"TIMBRE_JAX_CACHE": folder, "PYTHONPATH": str(checkout.resolve())}
        options = {"cwd": folder, "env": os.environ | places, "check": True, "capture_output": True}
        first, *later = (seconds(subprocess.run, command + flags, **options) for _ in range(3))
        print(f"{name}: {first:.1f} s with an empty cache, and then {min(later):.1f} s")
