"""Descriptors of a whole sound's energy envelope (Peeters et al. 2011, section II C 1)."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from timbre_jax.dsp import disk_arrays, spectra
from timbre_jax.dsp.frames import frame
from timbre_jax.dsp.kernels import map_kernel

CUTOFF_HZ = 20.0
_ENVELOPE_RATE_HZ = 1000
_MARGIN = 64  # Envelope samples at each side of a frame, which the Hilbert transform spoils.
_FRAME = 1024
_KEPT = _FRAME - 2 * _MARGIN
_INAUDIBLE_HZ = 12.0  # Drift under this is no part of the envelope.
_THRESHOLDS = np.linspace(0.1, 1.0, 10, dtype=np.float32)
# Of the efforts between thresholds: a Gaussian that stresses the middle of the attack.
SLOPE_WEIGHTS = np.exp(-(((_THRESHOLDS[:-1] + _THRESHOLDS[1:]) / 2 - 0.5) ** 2) / 0.5**2)
EFFORT_LIMIT = 3.0
EFFECTIVE_LEVEL = 0.4
CENTROID_LEVEL = 0.15
FLOOR_LEVEL = 0.01
MODULATION_HZ = (1.0, 10.0)


def _analytic_amplitude(frames: Float[Array, "frames size"], step: int) -> Array:
    hertz = np.fft.rfftfreq(frames.shape[-1], 1 / (_ENVELOPE_RATE_HZ * step))
    spectrum = jnp.fft.rfft(frames) * (1 - np.exp(-((hertz / _INAUDIBLE_HZ) ** 2)))
    amplitude = jnp.sqrt(jnp.fft.irfft(spectrum) ** 2 + jnp.fft.irfft(-1j * spectrum) ** 2 + 1e-36)
    return amplitude.reshape(len(frames), -1, step)[:, _MARGIN:-_MARGIN].mean(-1)


def amplitude_envelope(audio: disk_arrays.Samples, sample_rate: int) -> tuple[np.ndarray, float]:
    """Returns the amplitude of the analytic signal, and its rate of about 1 kHz."""
    step = round(sample_rate / _ENVELOPE_RATE_HZ)
    length = -(-len(audio) // step)
    amplitude = map_kernel(
        _analytic_amplitude,
        audio,
        _FRAME * step,
        _KEPT * step,
        lead=_MARGIN * step,
        count=-(-length // _KEPT),
        rows=1,
        turns=5,
        step=step,
    )
    return amplitude.ravel()[:length], sample_rate / step


def describe_sound(audio: Float[np.ndarray, " samples"], sample_rate: int) -> dict[str, Array]:
    amplitude, rate = amplitude_envelope(audio, sample_rate)
    padded = np.pad(amplitude, (0, _padding(len(amplitude))))
    return envelope_descriptors(padded, len(amplitude), rate)


def describe_traced(
    audio: Float[Array, " samples"], length: Array, sample_rate: int
) -> dict[str, Array]:
    """`describe_sound` under `jit`, for a sound that has only zeros after `length` samples."""
    step = round(sample_rate / _ENVELOPE_RATE_HZ)
    padded = jnp.pad(audio, (_MARGIN * step, _MARGIN * step + -len(audio) % (_KEPT * step)))
    amplitude = _analytic_amplitude(frame(padded, _FRAME * step, _KEPT * step), step).ravel()
    most, length = -(-len(audio) // step), -(-length // step)
    amplitude = jnp.pad(amplitude[:most] * (jnp.arange(most) < length), (0, _padding(most)))
    return envelope_descriptors(amplitude, length, sample_rate / step)


def _padding(length: int) -> int:
    """To one of few sizes, so that a folder of sounds compiles a few times."""
    size = 8192
    while size < length + 256:
        size *= 4 if size < 2**21 else 2  # Past half an hour, memory matters more.
    return size - length


def smooth(amplitude: Float[Array, " t"], rate: Array | float) -> Float[Array, " t"]:
    """A third-order Butterworth low-pass, run both ways. `amplitude` must end in zeros."""
    hertz = jnp.fft.rfftfreq(len(amplitude)) * rate
    return jnp.fft.irfft(jnp.fft.rfft(amplitude) / (1 + (hertz / CUTOFF_HZ) ** 6), len(amplitude))


def _attack(level: Array) -> tuple[Array, Array, Array]:
    """The start, end and slope of the attack, in samples, by the weakest-effort method."""
    after = jnp.argmax(level >= _THRESHOLDS[:, None] - 1e-3, -1)
    before = jnp.maximum(after - 1, 0)
    rise = jnp.maximum(level[after] - level[before], 1e-9)
    crossings = before + jnp.clip((_THRESHOLDS - level[before]) / rise, 0, 1) * (after > 0)
    efforts = jnp.diff(crossings)
    # The median, since one long wait for the peak would lift a mean above itself.
    is_weak = efforts <= EFFORT_LIMIT * jnp.maximum(jnp.median(efforts), 2.0)
    first = jnp.argmax(is_weak)
    places = np.arange(len(efforts))
    last = jnp.min(jnp.where(~is_weak & (places > first), places, len(efforts)))
    weights = SLOPE_WEIGHTS * (places >= first) * (places < last)
    slope = jnp.sum(weights * 0.1 / jnp.maximum(efforts, 0.1)) / weights.sum()
    # The rise began one effort before its first threshold.
    return crossings[first] - efforts[first], crossings[last], slope


def _line(x: Array, y: Array, weights: Array) -> tuple[Array, Array]:
    """The slope of the weighted least-squares line, and the line itself."""
    weights = weights / jnp.maximum(weights.sum(), 1e-9)
    x_centred, y_mean = x - weights @ x, weights @ y
    slope = weights @ (x_centred * (y - y_mean)) / (weights @ x_centred**2 + 1e-9)
    return slope, y_mean + slope * x_centred


def _modulation(residual: Array, start: Array, end: Array, rate: Array) -> tuple[Array, Array]:
    """The frequency and amplitude of the strongest component between 1 and 10 Hz."""
    place = (jnp.arange(len(residual)) - start) / jnp.maximum(end - start, 1)
    window = jnp.sin(np.pi * jnp.clip(place, 0, 1)) ** 2
    power = spectra.power_spectrum(residual * window, np.ones(1), 2 * len(place))
    amplitudes = 2 * jnp.sqrt(power + 1e-30)
    hertz = jnp.fft.rfftfreq(2 * len(place)) * rate
    amplitudes *= (hertz >= MODULATION_HZ[0]) & (hertz <= MODULATION_HZ[1])
    amplitude = amplitudes.max() / jnp.maximum(window.sum(), 1)
    return hertz[amplitudes.argmax()] * (amplitude > 1e-3), amplitude


@jax.jit
def envelope_descriptors(
    amplitude: Float[Array, " t"], length: Array, rate: Array
) -> dict[str, Array]:
    """Describes an envelope, relative to its peak. Use `jax.vmap` for a batch.

    Args:
        amplitude: The unsmoothed envelope, padded with zeros.
        length: How many of its samples come before the padding.
        rate: Its samples a second.

    Returns:
        Each of the ten temporal descriptors.
    """
    # The smoothed envelope rises before time 0, as it would if silence came first.
    index = jnp.arange(len(amplitude), dtype=jnp.float32)
    length = length + _MARGIN
    envelope = smooth(jnp.roll(amplitude, _MARGIN), rate) * (index < length)
    level = jnp.maximum(envelope, 0) / jnp.maximum(envelope.max(), 1e-20)
    seconds = (index - _MARGIN) / rate

    def span_above(threshold: float) -> tuple[Array, Array]:
        above = level > threshold
        return jnp.argmax(above), jnp.max(index * above)

    start, end, attack_slope = _attack(level)
    attack = jnp.maximum(end - start, 1) / rate
    sustain_end, sound_end = span_above(EFFECTIVE_LEVEL)[1], span_above(FLOOR_LEVEL)[1]
    first, last = span_above(CENTROID_LEVEL)
    audible = level * (index >= first) * (index <= last)
    log_level = jnp.log(jnp.maximum(level, FLOOR_LEVEL))
    # The first summit near the top: on a level sound, the highest could be anywhere.
    peak = jnp.argmax((level >= 0.9) & (level >= jnp.roll(level, -1)))
    decrease_slope, _ = _line(seconds, log_level, (index >= peak) & (index <= last))
    _, trend = _line(seconds, log_level, (index >= end) & (index <= sustain_end))
    hertz, depth = _modulation(level - jnp.exp(jnp.minimum(trend, 1)), end, sustain_end, rate)
    fallen = jnp.min(jnp.where((index > end) & (level < EFFECTIVE_LEVEL), index, length))
    return {
        "attack": attack,
        "decay": jnp.maximum(fallen - end, 0) / rate,
        "release": (sound_end - sustain_end) / rate,
        "log_attack_time": jnp.log10(attack),
        "attack_slope": attack_slope * rate,
        "decrease_slope": decrease_slope,
        "temporal_centroid": audible @ jnp.maximum(seconds, 0) / jnp.maximum(audible.sum(), 1e-9),
        "effective_duration": jnp.sum(level > EFFECTIVE_LEVEL) / rate,
        "modulation_frequency": hertz,
        "modulation_amplitude": depth,
    }
