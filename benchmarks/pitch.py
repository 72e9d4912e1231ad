"""Our pitch tracker against librosa.pyin, on sustained notes named as in the Philharmonia library.

Usage: python benchmarks/pitch.py ORCHESTRA [NOTES]
"""

import sys
import time
from pathlib import Path

import librosa
import numpy as np

from timbre_jax import descriptors
from timbre_jax.data.audio import read_mono
from timbre_jax.dsp.resampling import resample

RATE = 22_050


def pyin(audio):
    f0_hz = librosa.pyin(audio, fmin=36, fmax=4400, sr=RATE)[0]
    return np.nanmedian(f0_hz) if np.isfinite(f0_hz).any() else 0


def ours(audio):
    return descriptors.describe(audio, RATE, "f0_median")["f0_median"]


def is_sustained(path):
    parts = path.stem.split("_")
    return (
        parts[2] in ("1", "15", "long", "very-long")
        and "normal" in parts[4]
        and path.stat().st_size
    )


paths = list(filter(is_sustained, sorted(Path(sys.argv[1]).glob("*/*.mp3"))))
del paths[::6]  # These were looked at while the tracker was written.
count = int(sys.argv[2]) if len(sys.argv) > 2 else 150
paths = np.random.default_rng(0).choice(paths, count, replace=False)
named = librosa.note_to_hz([path.stem.split("_")[1].replace("s", "#") for path in paths])
sounds = [resample(*read_mono(path), RATE) for path in paths]
seconds = {}
for tracker in (ours, pyin):
    tracker(sounds[0])
    began = time.perf_counter()
    found = np.array([tracker(sound) for sound in sounds])
    seconds[tracker] = time.perf_counter() - began
    agrees = np.abs(1200 * np.log2(found / named + 1e-9)) <= 50
    print(
        f"{tracker.__name__}: {agrees.sum()} of {count} within 50 cents, {seconds[tracker]:.2f} s"
    )
print(f"{seconds[pyin] / seconds[ours]:.0f} times faster")
