"""Our 54 descriptors against timbral_models' 8, on the same 4 s sounds at 16 kHz."""

import time

import numpy as np
import peer_timbral_models as peer

from timbre_jax import descriptors
from timbre_jax.synths import dx7


def seconds_each(function, sounds):
    began = time.perf_counter()
    function(sounds)
    return (time.perf_counter() - began) / len(sounds)


sounds = dx7.render(dx7.DX7().generate(140, seed=0))
first = seconds_each(lambda s: descriptors.describe(s, 16_000), sounds[:1])
print(f"first call, with compiling: {first:.1f} s")
peer.extract(sounds[0], 16_000)
ours, theirs = [], []
for turn in range(3):  # In turns, so that both meet the same state of the machine.
    ours.append(seconds_each(lambda s: descriptors.describe(s, 16_000), sounds))
    few = sounds[7 * turn : 7 * turn + 7]
    theirs.append(seconds_each(lambda s: [peer.extract(sound, 16_000) for sound in s], few))
print(f"ours {1000 * np.mean(ours):.1f} ms a sound, timbral_models {np.mean(theirs):.2f} s")
print(f"{np.mean(theirs) / np.mean(ours):.0f} times faster")
