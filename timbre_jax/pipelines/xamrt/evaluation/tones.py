"""Experiment 1 (section 4.2): two synthetic tones whose true mapping is the identity."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from timbre_jax.descriptors import spectral
from timbre_jax.dsp import spectra
from timbre_jax.dsp.frames import map_frames

from .. import mappings
from ..grains import FRAME, HOP, SAMPLE_RATE

AXES = ("pitch", "flatness", "centroid")
_SECONDS = 20
_PRUNE = 0.99
# The paper gives no values. These are piecewise linear and rising, and bend in different places.
_TRAJECTORIES = {
    "saw": {"f0_hz": (200, 260, 520, 600), "noise": (0.01, 0.2, 0.26, 0.5)},
    "square": {"f0_hz": (300, 560, 640, 900), "noise": (0.02, 0.08, 0.34, 0.4)},
}


class Outcome(NamedTuple):
    direction: str
    method: str
    choices: np.ndarray
    correlation: float
    efficiency: float


def play(wave: str, seed: int) -> Float[np.ndarray, " samples"]:
    """A band-limited wave whose amplitude is modulated by more and more white noise."""
    place = np.linspace(0, 3, _SECONDS * SAMPLE_RATE)
    f0_hz, depth = (np.interp(place, range(4), knots) for knots in _TRAJECTORIES[wave].values())
    cycles = np.cumsum(f0_hz) / SAMPLE_RATE % 1
    numbers = np.arange(1, 24, 1 if wave == "saw" else 2)
    grid = np.linspace(0, 1, 8193)
    table = np.sin(2 * np.pi * np.outer(grid, numbers)) @ (1 / numbers)
    noise = np.random.default_rng([seed, len(numbers)]).normal(size=len(place))
    return (0.2 * np.interp(cycles, grid, table) * (1 + depth * noise)).astype(np.float32)


@jax.jit
def _frame_features(frames: Float[Array, "frames size"]) -> Array:
    """Pitch by McLeod and Wyvill's normalized square difference, flatness and centroid."""
    lags = jnp.fft.irfft(abs(jnp.fft.rfft(frames, 2 * FRAME)) ** 2)[:, : FRAME // 2]
    running = jnp.cumsum(frames**2, -1)
    tail = running[:, -1:] - jnp.pad(running, ((0, 0), (1, 0)))[:, : FRAME // 2]
    similarity = 2 * lags / (running[:, ::-1][:, : FRAME // 2] + tail)
    before, centre, after = similarity[:, :-2], similarity[:, 1:-1], similarity[:, 2:]
    height = centre * (jnp.cumsum(centre < 0, -1) > 0)
    first = jnp.argmax(height >= 0.8 * height.max(-1, keepdims=True), -1)[:, None]
    is_near = (np.arange(height.shape[1]) >= first) & (np.arange(height.shape[1]) < 1.4 * first)
    peak = jnp.argmax(height * is_near, -1)[:, None]
    offset = 0.5 * (after - before) / (2 * centre - before - after)
    period = (1 + peak + jnp.take_along_axis(offset, peak, -1))[:, 0]
    magnitude = jnp.sqrt(spectra.power_spectrum(frames, spectra.hann(FRAME)))
    hertz = np.fft.rfftfreq(FRAME, 1 / SAMPLE_RATE).astype(np.float32)
    timbre = spectral.spectral_flatness(magnitude), spectral.spectral_centroid(magnitude, hertz)
    return jnp.stack([SAMPLE_RATE / period, *timbre], -1)


def trajectories(seed: int) -> dict[str, np.ndarray]:
    """Both tones' features, with one fixed scale for each feature."""
    raw = {w: map_frames(_frame_features, play(w, seed), FRAME, HOP) for w in _TRAJECTORIES}
    scale = np.mean([points.std(0) for points in raw.values()], 0)
    return {wave: points / scale for wave, points in raw.items()}


def run(points: dict[str, np.ndarray], seed: int = 0) -> list[Outcome]:
    outcomes = []
    for source, target in (("saw", "square"), ("square", "saw")):
        x, y = points[source], points[target]
        for method in mappings.METHODS:
            choices = mappings.match(x, y, method, prune=_PRUNE, seed=seed)
            correlation = float(np.corrcoef(np.arange(len(choices)), choices)[0, 1])
            used = mappings.efficiency(choices, len(y))
            outcomes.append(Outcome(f"{source} to {target}", method, choices, correlation, used))
    return outcomes
