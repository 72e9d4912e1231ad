"""Our own uncalibrated version of PEMO-Q's similarity measure (Huber and Kollmeier 2006).

It follows the published stages, but has been compared with neither PEMO-Q nor listeners, so its
values rank our own results and do not compare with those in papers.
"""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.signal
from jaxtyping import Array, Float

from timbre_jax.dsp import spectra

_LOWEST_HZ, _HIGHEST_HZ = 235.0, 14_500.0
_LOOP_SECONDS = np.array([0.005, 0.05, 0.129, 0.253, 0.5])
_THRESHOLD = 1e-5  # 100 dB under the level of a full-scale sound.
_RMS = 10 ** (-30 / 20)  # The reference is heard at 70 dB.
_LOOP_RATE_HZ, _LOOP_STEPS_A_SAMPLE = 4000, 8
_LOOP_BLOCK = 2048
_MODULATION_HZ = (5.0, 10.0, 16.7, 27.8, 46.3, 77.2, 128.6)


def similarity(
    reference: Float[np.ndarray, " samples"], test: Float[np.ndarray, " samples"], sample_rate: int
) -> float:
    """1 for sounds that the auditory model cannot tell apart, and less as they differ."""
    pair = np.stack([reference, test]).astype(np.float64)
    if np.array_equal(*pair):
        return 1.0
    pair *= _RMS / (np.sqrt((pair**2).mean(1, keepdims=True)) + 1e-20)
    correlations, weights = [], []
    for wanted, found in internal_representation(pair, sample_rate):
        # What is missing disturbs less than what is added.
        found = np.where(abs(found) < abs(wanted), (found + wanted) / 2, found)
        a, b = found - found.mean(), wanted - wanted.mean()
        correlations.append((a * b).sum() / (np.sqrt((a**2).sum() * (b**2).sum()) + 1e-30))
        weights.append((found**2).sum() + 1e-30)
    return float(np.average(correlations, weights=weights))


def internal_representation(
    audio: Float[np.ndarray, "sounds samples"], sample_rate: int
) -> Float[np.ndarray, "8 sounds bands time"]:
    """Gammatone bank, hair cells, adaptation loops and modulation filters."""
    step = max(1, round(sample_rate / _LOOP_RATE_HZ))
    highest = spectra.erb_number(min(_HIGHEST_HZ, 0.42 * sample_rate))
    centres = spectra.erb_hertz(np.arange(spectra.erb_number(_LOWEST_HZ), highest))
    hair_cell = scipy.signal.butter(1, 1000, fs=sample_rate)
    bands = []
    for centre in centres:
        pole = np.exp(2 * np.pi * (1j * centre - 1.019 * (24.7 + centre / 9.265)) / sample_rate)
        sections = np.tile([1 - abs(pole), 0, 0, 1, -pole, 0], (4, 1))
        rectified = np.maximum(2 * scipy.signal.sosfilt(sections, audio).real, 0)
        bands.append(_block_means(scipy.signal.lfilter(*hair_cell, rectified), step))
    rate = sample_rate / step
    adapted = _block_means(adapt(np.stack(bands, 1), rate), _LOOP_STEPS_A_SAMPLE)
    rate /= _LOOP_STEPS_A_SAMPLE
    channels = [scipy.signal.lfilter(*scipy.signal.butter(2, 2.5, fs=rate), adapted)]
    for centre in _MODULATION_HZ:
        pole = np.exp(np.pi * (2j * centre - max(5.0, centre / 2)) / rate)
        filtered = scipy.signal.lfilter([1 - abs(pole)], [1, -pole], adapted)
        channels.append(filtered.real if centre <= 10 else abs(filtered))  # Fast phase is unheard.
    return np.stack(channels)


def adapt(envelopes: Float[np.ndarray, "*batch time"], rate: float) -> np.ndarray:
    """Five loops that each divide by their smoothed output: 0 at threshold, 100 at full scale."""
    rest = _THRESHOLD ** (0.5 ** np.arange(1, 6))
    state = np.broadcast_to(rest.astype(np.float32), (*envelopes.shape[:-1], 5))
    rows = np.moveaxis(np.maximum(envelopes, _THRESHOLD), -1, 0).astype(np.float32)
    rows = np.pad(rows, [(0, -len(rows) % _LOOP_BLOCK)] + [(0, 0)] * (rows.ndim - 1), mode="edge")
    keep, outputs = np.exp(-1 / (_LOOP_SECONDS * rate)).astype(np.float32), []
    for block in rows.reshape(-1, _LOOP_BLOCK, *rows.shape[1:]):
        state, output = _loops(state, block, keep, rest.astype(np.float32))
        outputs.append(output)
    adapted = np.moveaxis(np.concatenate(outputs)[: envelopes.shape[-1]], 0, -1)
    return 100 * (adapted - rest[-1]) / (1 - rest[-1])


@jax.jit
def _loops(state: Array, rows: Array, keep: Array, rest: Array) -> tuple[Array, Array]:
    def step(state: Array, value: Array) -> tuple[Array, Array]:
        outputs = []
        for loop in range(5):
            # Onsets are limited to ten times a steady sound, or they would drown out all else.
            value, room = value / state[..., loop], (1 - rest[loop] ** 2) * 10 - 1
            value = jnp.where(value > 1, 1 + room * jnp.tanh((value - 1) / room), value)
            outputs.append(value)
        return keep * state + (1 - keep) * jnp.stack(outputs, -1), value

    return jax.lax.scan(step, state, rows)


def _block_means(values: np.ndarray, size: int) -> np.ndarray:
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % size)], "edge")
    return padded.reshape(*values.shape[:-1], -1, size).mean(-1)
