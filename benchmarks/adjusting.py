"""How near `adjust` comes to the change that is asked, and how far `vary` strays."""

import numpy as np

import timbre_jax
from timbre_jax import descriptors
from timbre_jax.synths import dx7

model, voices = timbre_jax.load("spinvae-dx7"), dx7.DX7().generate(14, seed=1)
before = descriptors.describe(dx7.render(voices), 16_000, ["brightness", "f0_median"])
for amount in (-0.5, 1):
    moved = voices.concatenate([model.adjust(voice, {"brightness": amount}) for voice in voices])
    after = descriptors.describe(dx7.render(moved), 16_000, list(before))
    change = (after["brightness"] - before["brightness"]) / model.deviation(["brightness"])
    cents = np.abs(1200 * np.log2(after["f0_median"] / before["f0_median"]))
    print(f"asked {amount}: {np.sum(np.abs(change - amount) < 0.2)} of {len(voices)} within 0.2,")
    print(f"  pitch moved at most {cents.max():.0f} cents; changes {np.round(change, 2)}")
strays = [np.abs(model.vary(voice).params - voice.params) for voice in voices]
print(f"vary changes {np.mean(np.array(strays) > 0):.0%} of parameters")
