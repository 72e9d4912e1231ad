"""Makes a sound brighter by gradient descent on an equalizer, at the same level.

python brighten.py
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import soundfile

from timbre_jax import descriptors

RATE = 16_000
time = np.arange(RATE) / RATE
pluck = 0.3 * sum(
    np.sin(2 * np.pi * 220 * n * time) * np.exp(-(3 + n / 4) * time) / n**2 for n in range(1, 31)
)
octaves = np.log2(np.maximum(np.fft.rfftfreq(len(pluck), 1 / RATE), 125) / 125)


def equalized(gains_db):  # At 125, 250, ... 8,000 Hz.
    curve = jnp.interp(octaves, np.arange(len(gains_db)), gains_db)
    return jnp.fft.irfft(jnp.fft.rfft(pluck) * 10 ** (curve / 20))


def measure(audio):
    values = descriptors.differentiable(audio, RATE, ["brightness", "rms_envelope_mean"])
    return values["brightness"], 20 * jnp.log10(values["rms_envelope_mean"])


def loss(gains_db, goal, goal_db):
    brightness, level_db = measure(equalized(gains_db))
    return (brightness - goal) ** 2 + (level_db - goal_db) ** 2


@jax.jit
def step(gains_db, state, *goals):
    updates, state = optimizer.update(jax.grad(loss)(gains_db, *goals), state)
    return gains_db + updates, state


optimizer, gains_db = optax.adam(0.3), jnp.zeros(7)
state = optimizer.init(gains_db)
brightness, level_db = measure(pluck)
for _ in range(150):
    gains_db, state = step(gains_db, state, brightness + 15, level_db)

print("Gains in dB:", np.round(gains_db, 1))
for name, audio in {"before": pluck, "after": np.asarray(equalized(gains_db))}.items():
    values = descriptors.describe(audio, RATE, ["brightness", "spectral_centroid_median"])
    print(name, {key: round(value, 1) for key, value in values.items()})
    soundfile.write(f"pluck_{name}.wav", audio, RATE)
