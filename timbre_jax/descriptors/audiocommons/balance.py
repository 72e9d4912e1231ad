"""Brightness, depth, sharpness and boominess: the models of how low balances high."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from timbre_jax.descriptors.audiocommons import onsets, zwicker
from timbre_jax.descriptors.audiocommons.peaks import find_peaks
from timbre_jax.descriptors.audiocommons.sound import FRAME, HOP, RATE, Sound, butterworth_gain
from timbre_jax.dsp import spectra
from timbre_jax.dsp.frames import excerpt
from timbre_jax.dsp.kernels import map_kernel
from timbre_jax.dsp.units import Values, namespace

_TINY = 1e-20
_DEPTH_FRAME = 4096
_RMS_BLOCK = 256
_RESAMPLER_BANDWIDTH = 0.95  # Of the Nyquist frequency: where soxr passes half the power.


def brightness(sound: Sound) -> float:
    """From the share of energy above 2 kHz, and the centroid above 100 Hz."""
    return float(_brightness(sound.power, FRAME, RATE))


def traced_brightness(audio: Float[Array, " samples"], sample_rate: int) -> Array:
    """`brightness` under `jit`. It takes frames of the same duration, in place of resampling."""
    hop = round(HOP * sample_rate / RATE)
    size = FRAME // HOP * hop
    power = spectra.power_spectrogram(audio / jnp.abs(audio).max(), size, hop)
    top_hz = min(sample_rate, RATE) / 2 * (1 if sample_rate == RATE else _RESAMPLER_BANDWIDTH)
    return _brightness(power[:, : int(size * top_hz / sample_rate) + 1], size, sample_rate)


def _brightness(power: Values, fft_size: int, sample_rate: int) -> Values:
    xp, edge, bins = namespace(power), FRAME // 2 // HOP, power.shape[1]
    over_20, over_100, over_2k = (
        butterworth_gain("high", hertz, fft_size, sample_rate)[:bins] for hertz in (20, 100, 2000)
    )
    whole_frames = power[edge:-edge] if len(power) > 2 * edge else power
    spectrum = whole_frames.sum(0) * over_20 + _TINY
    share = spectrum @ over_2k / spectrum.sum()
    upper = spectrum * over_100
    centroid = upper @ np.arange(bins) * (sample_rate / fft_size) / upper.sum()
    return 4.613128 * xp.log10(share) + 17.378889 * xp.log10(centroid) + 17.434734


def _hamming_power(frames: Float[Array, "frames size"], bins: int) -> Array:
    window = spectra.hamming(frames.shape[-1])
    centred = frames - frames.mean(-1, keepdims=True)
    return 2 * spectra.power_spectrum(centred, window / window.sum())[:, :bins]


def depth(sound: Sound) -> float:
    """From the centroid under 2 kHz, the share under 500 Hz, the decay and the lowest partial."""
    size, bins = _DEPTH_FRAME // sound.step, sound.bins(_DEPTH_FRAME)
    power = map_kernel(_hamming_power, sound.compact, size, size // 4, rows=16, turns=11, bins=bins)
    power = power * butterworth_gain("high", 20, _DEPTH_FRAME)[:bins].astype(np.float32)
    hertz = np.arange(bins) * RATE / _DEPTH_FRAME
    under_2k, under_500 = (butterworth_gain("low", hz, _DEPTH_FRAME)[:bins] for hz in (2000, 500))
    weights = np.stack([np.ones(bins), under_2k, under_2k * hertz, under_500], 1)
    total, lower, moment, lowest = (power @ weights.astype(np.float32) + _TINY).T
    # Quiet frames count with a value of 0.
    frame_weights = total * (total > 1e-3) / total.sum()
    centroid = min(frame_weights @ (moment / lower), 2000)
    share = frame_weights @ (lowest / total)
    spectrum = power.sum(0)
    _, places, _ = find_peaks(spectrum[None] / (spectrum.max() + _TINY), 0.01)
    log_pitch = np.log10(max(places[0] * hertz[1], 1)) if len(places) else 0.0
    log_decay = np.log10(_decay_seconds(sound))
    return (
        -0.004370357 * centroid
        + 32.837432 * share
        - 14.217439 * log_pitch
        + log_decay * (4.750863 + 3.878234 * share - 0.854483 * share**10 / (share**10 + 0.2))
        + 66.695344
    )


def _decay_seconds(sound: Sound) -> float:
    """The mean time from an event's peak until it is 40 dB under the sound's."""
    size = _RMS_BLOCK // sound.step
    blocks = excerpt(sound.compact, 0, -(-len(sound.compact) // size) * size).reshape(-1, size)
    energy = np.einsum("ij,ij->i", blocks, blocks)
    starts = onsets.find_events(sound, decay_seconds=0.2, margin=512).starts // _RMS_BLOCK
    lengths = []
    for event in np.split(energy, starts)[1:]:
        is_quiet = event[event.argmax() :] < 1e-4 * energy.max()
        lengths.append(np.append(is_quiet, True).argmax())
    return max(float(np.mean(lengths)), 1) * _RMS_BLOCK / RATE


def sharpness(sound: Sound) -> float:
    """From Fastl's sharpness: the centre of the loudness pattern, with high Barks stressed."""
    bark, pattern = zwicker.BARK, sound.specific_loudness
    stress = np.where(bark > 14, np.polyval([0.00012, -0.0056, 0.1, -0.81, 3.5], bark), 1)
    acum = 0.11 * pattern @ (stress * bark) / (pattern.sum(1) + _TINY)
    mean = np.average(acum, weights=sound.block_rms**2)
    return 102.505089 * np.log10(max(mean, 0.01)) + 34.432655


def boominess(sound: Sound) -> float:
    """From Hatano and Hashimoto's booming index, and the loudness under 7 Bark."""
    pattern = sound.specific_loudness
    hertz = 600 * np.sinh(zwicker.BARK / 6)
    weights = 2.13 * np.exp(-0.151 * (1 + np.log(hertz / 25) / np.log(31.5 / 25)))
    weights[:4] = 0.8, 1.05, 1.1, 1.18
    band_sum = 10 * np.log10(np.exp(pattern * weights * (np.log(10) / 10)).sum(1))
    index = band_sum * pattern[:, hertz < 280].sum(1) / (pattern.sum(1) + _TINY)
    mean_index = np.average(index, weights=sound.block_rms**2)
    low_loudness = np.mean(pattern @ zwicker.bark_window(0, 70))
    return (
        43.674027 * np.log10(max(mean_index, 0.01))
        - 10.900547 * np.log10(max(low_loudness, 0.01))
        + 26.836531
    )
