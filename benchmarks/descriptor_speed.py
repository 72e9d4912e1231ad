"""Our 54 descriptors against timbral_models' 8, on the same 4 s sounds at 16 kHz."""

import time

import numpy as np
import peer_timbral_models as peer

from timbre_jax import descriptors
from timbre_jax.descriptors.catalog import CONVENTIONS
from timbre_jax.synths import dx7


def seconds_each(function, sounds, **settings):
    began = time.perf_counter()
    function(sounds, **settings)
    return (time.perf_counter() - began) / len(sounds)


def describe(sounds, convention):
    descriptors.describe(sounds, 16_000, convention=convention)


sounds = dx7.render(dx7.DX7().generate(140, seed=0))
for convention in CONVENTIONS:
    first = seconds_each(describe, sounds[:1], convention=convention)
    print(f"{convention}: first call, with compiling: {first:.1f} s")
peer.extract(sounds[0], 16_000)
ours, theirs = {convention: [] for convention in CONVENTIONS}, []
for turn in range(3):  # In turns, so that all meet the same state of the machine.
    for convention, times in ours.items():
        times.append(seconds_each(describe, sounds, convention=convention))
    few = sounds[7 * turn : 7 * turn + 7]
    theirs.append(seconds_each(lambda s: [peer.extract(sound, 16_000) for sound in s], few))
print(f"timbral_models: {np.mean(theirs):.2f} s a sound")
for convention, times in ours.items():
    ratio = np.mean(theirs) / np.mean(times)
    print(f"{convention}: {1000 * np.mean(times):.1f} ms a sound, {ratio:.0f} times as fast")
