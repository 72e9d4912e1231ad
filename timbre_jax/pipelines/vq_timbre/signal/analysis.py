"""What is measured in each frame: the encoder's input, and the levels that the decoder learns.

All levels are relative to the frame's own power, so that none depends on the recording's gain.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.ndimage
from jaxtyping import Array, Float

from timbre_jax.dsp import melody, spectra, units
from timbre_jax.dsp.frames import map_hops

HARMONICS = 128
BANDS = 80
FLOOR_DB = -90.0
_PEAK_BINS = 3.0  # Half the width of a steady harmonic's peak,
_PEAK_SHARE = 0.006  # which vibrato widens by this share of its frequency.
_WIDEST_PEAK = 0.36  # Of the gap between harmonics.


@dataclasses.dataclass(frozen=True)
class Framing:
    sample_rate: int
    window: int
    hop: int

    @property
    def bins(self) -> int:
        return self.window // 2 + 1

    @property
    def bin_hz(self) -> float:
        return self.sample_rate / self.window

    @functools.cached_property
    def bands(self) -> Float[np.ndarray, "bins bands"]:
        """Averages bins into mel bands."""
        filters = spectra.mel_filters(self.sample_rate, self.window, BANDS)
        return filters / filters.sum(0)

    @functools.cached_property
    def band_hz(self) -> Float[np.ndarray, " bands"]:
        return (np.arange(self.bins) @ self.bands * self.bin_hz).astype(np.float32)

    @functools.cached_property
    def spreading(self) -> Float[np.ndarray, "bands bins"]:
        """Interpolates bands back to bins."""
        bins = np.arange(self.bins)
        return spectra.triangles(bins, bins @ self.bands).astype(np.float32)


def unit_power(frames: units.Values) -> units.Values:
    """The frames' power spectra with a mean of 1, or of 0 for silence."""
    level = frames / (abs(frames).max(-1, keepdims=True) + 1e-30)
    power: Any = spectra.power_spectrum(level, spectra.hann(frames.shape[-1]))
    return power / (power.mean(-1, keepdims=True) + 1e-20)


def band_levels(frames: Float[Array, "*batch window"], framing: Framing) -> Array:
    """The spectral encoder's input, in dB."""
    power = spectra.without_rumble(unit_power(frames), framing.sample_rate)
    return units.power_to_db(
        power @ framing.bands / (power.mean(-1, keepdims=True) + 1e-20), FLOOR_DB
    )


@functools.partial(jax.jit, static_argnames="framing")
def _spectra(frames: Array, framing: Framing) -> tuple[Array, Array]:
    return unit_power(frames), band_levels(frames, framing)


def measure(
    audio: np.ndarray, framing: Framing, is_harmonic: bool, smoothed_frames: int = 3
) -> dict[str, np.ndarray]:
    """For each frame: `bands` and `levels`, and for a harmonic model `f0_hz` and `voicing`."""
    size, hop = framing.window, framing.hop
    analyse = functools.partial(_spectra, framing=framing)
    power, bands = map_hops(analyse, audio, size, hop)
    if not is_harmonic:
        return {"bands": bands, "levels": units.power_to_db(power, FLOOR_DB)}
    tune = melody.follow(audio, framing.sample_rate, hop)
    levels = harmonic_levels(power, *tune, framing, smoothed_frames)
    return {"bands": bands, "levels": levels, **tune._asdict()}


def harmonic_levels(
    power: Float[np.ndarray, "frames bins"],
    f0_hz: np.ndarray,
    voicing: np.ndarray,
    framing: Framing,
    smoothed_frames: int = 1,
) -> Float[np.ndarray, "frames levels"]:
    """The noise's mel bands, then the harmonics, in dB."""
    harmonics, noise = _separate(power, f0_hz / framing.bin_hz, voicing, smoothed_frames)
    return units.power_to_db(np.hstack([noise @ framing.bands, harmonics]), FLOOR_DB).astype(
        np.float32
    )


def _separate(
    power: np.ndarray, f0_bins: np.ndarray, voicing: np.ndarray, smoothed_frames: int
) -> tuple[np.ndarray, ...]:
    """Each harmonic's share of the power, and the spectrum that is left without them."""
    count, bins = power.shape
    f0_bins = f0_bins[:, None].astype(np.float32)
    numbers = np.rint(np.arange(bins, dtype=np.float32) / f0_bins)
    centres = numbers * f0_bins
    reach = np.minimum(_PEAK_BINS + _PEAK_SHARE * centres, _WIDEST_PEAK * f0_bins)
    in_peak = (abs(np.arange(bins) - centres) < reach) & (numbers >= 1) & (numbers <= HARMONICS)
    between = scipy.ndimage.uniform_filter1d(power, smoothed_frames, 0, mode="nearest").clip(0)
    sides = [
        np.take_along_axis(between, np.rint(centres + side).astype(int).clip(0, bins - 1), 1)
        for side in (-reach - 0.5, reach + 0.5)
    ]
    tonal = in_peak * np.maximum(power - np.sqrt(sides[0] * sides[1]), 0)
    cells = np.arange(count)[:, None] * HARMONICS + numbers.astype(int).clip(1, HARMONICS) - 1
    harmonics = np.bincount(cells.ravel(), tonal.ravel(), count * HARMONICS) / bins
    return harmonics.reshape(count, HARMONICS), power - voicing[:, None] * tonal


def harmonic_hz(f0_hz: Float[Array, "*batch"]) -> Float[Array, "*batch harmonics"]:
    return f0_hz[..., None] * jnp.arange(1, HARMONICS + 1)
