"""A quick impression of a note's timbre, for searches that must hear hundreds of presets.

It takes the Toolbox descriptors from a few frames, and stands in for the AudioCommons models with
their main ingredients. It takes no MFCCs and no mel bands, so that those can judge the search.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from timbre_jax.descriptors import harmonic, spectral, temporal
from timbre_jax.dsp import pitch, spectra
from timbre_jax.pipelines.spinvae import attributes
from timbre_jax.synths.interface import Note

Sounds = Float[np.ndarray, "sounds samples"]

# Each feature counts in units of its mean error under linear interpolation of DX7 voices.
_TEMPORAL_UNITS = {
    "decay": 0.92,
    "log_attack_time": 0.15,
    "decrease_slope": 2.7,
    "temporal_centroid": 0.33,
    "effective_duration": 0.8,
    "modulation_frequency": 0.51,
    "modulation_amplitude": 0.058,
}
_CURVE_UNITS = {  # Of the median, and of the inter-quartile range.
    "rms_envelope": (1.1, 1.1),
    "spectral_centroid": (0.51, 0.94),
    "spectral_spread": (0.44, 0.85),
    "spectral_kurtosis": (0.99, 1.1),
    "spectral_decrease": (0.048, 0.023),
    "spectral_rolloff": (0.68, 2.0),
    "spectral_variation": (0.014, 0.013),
    "spectral_flatness": (0.088, 0.053),
    "spectral_crest": (0.44, 0.67),
    "f0": (0.45, 1.2),
    "inharmonicity": (0.049, 0.024),
    "odd_to_even_ratio": (2.7, 3.2),
}
_BALANCE_UNITS = {
    "level": 1.7,
    "centroid": 0.57,
    "flatness": 0.79,
    "above_2k": 2.7,
    "under_500": 0.21,
    "rolloff_0.5": 0.62,
    "rolloff_0.95": 0.71,
    "rolloff_0.999": 0.66,
    "rolloff_0.99999": 0.53,
}
_LOUDNESS_UNITS = {
    "loudness": 0.45,
    "sharpness": 0.19,
    "spread": 0.24,
    "boom": 0.38,
    "warmth": 0.36,
    "middle": 0.38,
}
_SHORT_FRAMES = 40
_LONG_FRAMES = 14
_ENVELOPE_RATE_HZ = 250
_GATE = 1e-6
_STRETCHES = (0.0, 0.085, 0.4, 1.0)  # As shares of the time that the key is held.
_FRAMES_IN_STRETCH = 4


class Impression(NamedTuple):
    """`balance` and `loudness` describe the spectrum in three stretches of the note."""

    toolbox: Float[np.ndarray, "sounds features"]
    balance: Float[np.ndarray, "sounds features"]
    loudness: Float[np.ndarray, "sounds features"]
    f0_hz: Float[np.ndarray, " sounds"]
    peak: Float[np.ndarray, " sounds"]


def listen(audio: Sounds, note: Note) -> Impression:
    values, peak = _toolbox(audio, note.sample_rate)
    even = attributes.on_even_scales(np.stack(list(values.values()), -1), list(values))
    units = [*_TEMPORAL_UNITS.values(), *np.ravel(list(_CURVE_UNITS.values()))]
    return Impression(even / units, *_spectrum_over_time(audio, note), values["f0_median"], peak)


def _spectrum_over_time(audio: Sounds, note: Note) -> tuple[np.ndarray, np.ndarray]:
    size = spectra.next_power_of_two(0.046 * note.sample_rate)
    edges = np.array(_STRETCHES) * (
        min(note.held_seconds * note.sample_rate, audio.shape[1]) - size
    )
    starts = np.linspace(edges[:-1], edges[1:], 2 * _FRAMES_IN_STRETCH, False, axis=1).astype(int)
    starts = np.vstack([starts[:1, 0::2], starts[1:, 1::2]])  # The first frame holds the onset.
    frames = np.lib.stride_tricks.sliding_window_view(audio, size, -1)[:, starts]
    return jax.device_get(_describe_stretches(frames, note.sample_rate))


@functools.partial(jax.jit, static_argnames="sample_rate")
def _describe_stretches(
    frames: Float[Array, "sounds stretches frames size"], sample_rate: int
) -> tuple[Array, Array]:
    size = frames.shape[-1]
    power = spectra.power_spectrum(frames, spectra.hann(size) * (2 / size))
    power = power + 1e-9 * power.max((1, 2, 3), keepdims=True) + 1e-14
    hertz = np.linspace(0, sample_rate / 2, power.shape[-1], dtype=np.float32)
    magnitude, total = jnp.sqrt(power), power.sum(-1)
    balance = {
        "level": total,
        "centroid": spectral.spectral_centroid(magnitude, hertz),
        "flatness": spectral.spectral_flatness(magnitude),
        "above_2k": power @ (1 - 1 / (1 + (hertz / 2000) ** 4)) ** 3 / total + 1e-7,
        "under_500": jnp.exp(power @ (1 + (hertz / 500) ** 4) ** -3 / total),
    }
    for name in _BALANCE_UNITS.keys() - balance.keys():
        share = float(name.removeprefix("rolloff_"))
        balance[name] = hertz[1] * (4 + spectral.first_bin_reaching(power, share))

    bark = 6 * np.arcsinh(hertz / 600)
    centres = np.arange(1, int(bark[-1]) + 1, dtype=np.float32)
    pattern = (power @ np.maximum(0, 1 - np.abs(bark[:, None] - centres))) ** 0.23
    shares = pattern / pattern.sum(-1, keepdims=True)
    sharpness = shares @ centres
    loudness = {
        "loudness": pattern.sum(-1),
        "sharpness": sharpness,
        "spread": (shares * (centres - sharpness[..., None]) ** 2).sum(-1),
        "boom": shares @ (centres <= 3),
        "warmth": shares @ ((centres > 3) & (centres <= 7)),
        "middle": shares @ ((centres > 7) & (centres <= 14)),
    }

    def in_units(values: dict[str, Array], units: dict[str, float]) -> Array:
        return jnp.hstack([jnp.log(values[name]).mean(-1) / unit for name, unit in units.items()])

    return in_units(balance, _BALANCE_UNITS), in_units(loudness, _LOUDNESS_UNITS)


@functools.partial(jax.jit, static_argnames="sample_rate")
def _describe_frames(
    pairs: Array, long: Array, amplitude: Array, lengths: Array, sample_rate: int
) -> dict[str, Array]:
    curves = jax.tree.map(lambda x: x[..., 1], spectral.frame_descriptors(pairs, sample_rate))
    partials = jax.vmap(lambda frames: harmonic.frame_descriptors(frames, sample_rate))(long)
    envelope = jax.vmap(temporal.envelope_descriptors, (0, 0, None))
    return curves | partials | envelope(amplitude, lengths, _ENVELOPE_RATE_HZ)


def _toolbox(audio: Sounds, sample_rate: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
    step = sample_rate // _ENVELOPE_RATE_HZ
    blocks = audio[:, : audio.shape[1] // step * step].reshape(len(audio), -1, step)
    amplitude = np.sqrt(2 / step * np.einsum("sbt,sbt->sb", blocks, blocks))
    peak, count = amplitude.max(1), amplitude.shape[1]
    lengths = count - np.argmax(amplitude[:, ::-1] > 0, 1)
    audible = count - np.argmax(amplitude[:, ::-1] ** 2 > _GATE * peak[:, None] ** 2, 1)

    def spread(frames: int, size: int) -> np.ndarray:
        """Frames over the part that can be heard, however short that is."""
        room = np.maximum(audible * step - size, 0)
        starts = (room[:, None] * (np.arange(frames) + 0.5) / frames).astype(int)
        windows = np.lib.stride_tricks.sliding_window_view(audio, size, -1)
        return windows[np.arange(len(audio))[:, None], starts]

    size, hop = spectral.frame_sizes(sample_rate)
    pairs = spread(_SHORT_FRAMES, size + hop)
    heard = _describe_frames(
        np.stack([pairs[..., :size], pairs[..., hop:]], -2),
        spread(_LONG_FRAMES, pitch.frame_sizes(sample_rate)[0]),
        np.pad(amplitude, ((0, 0), (0, spectra.next_power_of_two(count + 96) - count))),
        lengths,
        sample_rate,
    )
    heard = jax.device_get(heard) | {"rms_envelope": amplitude}
    energy, confidence = heard["frame_energy"], heard["pitch_confidence"]
    frames_that_count = {
        count: np.arange(count) < lengths[:, None],
        _SHORT_FRAMES: energy > _GATE * energy.max(1, keepdims=True),
        _LONG_FRAMES: confidence > harmonic.least_confidence(confidence),
    }
    values = {name: heard[name] for name in _TEMPORAL_UNITS}
    for name in _CURVE_UNITS:
        low, median, high = _quartiles(heard[name], frames_that_count[heard[name].shape[1]])
        values |= {f"{name}_median": median, f"{name}_iqr": high - low}
    return values, peak


def _quartiles(values: np.ndarray, counts: np.ndarray) -> Float[np.ndarray, "3 sounds"]:
    ordered = np.sort(np.where(counts, values, np.inf))
    places = np.outer([0.25, 0.5, 0.75], np.maximum(counts.sum(1) - 1, 0))
    low, high = (
        ordered[np.arange(len(values)), f(places).astype(int)] for f in (np.floor, np.ceil)
    )
    low, high = (np.where(np.isinf(side), 0, side) for side in (low, high))
    return low + places % 1 * (high - low)
