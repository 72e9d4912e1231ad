"""Short-time spectra, mel bands and cepstra. They agree with librosa's defaults."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import scipy  # It loads `fft` on first use.
from jaxtyping import Float

from timbre_jax.dsp.frames import frame
from timbre_jax.dsp.units import Values, namespace

if TYPE_CHECKING:
    from jaxtyping import Array

_Numbers = TypeVar("_Numbers", float, np.ndarray)


def hann(size: int) -> Float[np.ndarray, " size"]:
    """The periodic Hann window."""
    return np.hanning(size + 1)[:-1].astype(np.float32)


def hamming(size: int) -> Float[np.ndarray, " size"]:
    """The periodic Hamming window."""
    return np.hamming(size + 1)[:-1].astype(np.float32)


def parabola_top(
    before: Values, centre: Values, after: Values, least_bend: float
) -> tuple[Values, Values]:
    """The offset and the height of the top of a parabola through a peak and its neighbours."""
    slope = 0.5 * (after - before)
    offset = slope / namespace(centre).maximum(2 * centre - before - after, least_bend)
    return offset, centre + 0.5 * slope * offset


def next_power_of_two(size: float) -> int:
    return 1 << max(0, int(np.ceil(size)) - 1).bit_length()


def power_spectrum(
    frames: Float[Array, "*batch size"], window: np.ndarray, fft_size: int | None = None
) -> Float[Array, "*batch bins"]:
    spectrum = namespace(frames).fft.rfft(frames * window, fft_size)
    return spectrum.real**2 + spectrum.imag**2


def mean_square_spectrum(frames: Float[Array, "*batch size"], fft_size: int) -> Array:
    """Each bin's part of a frame's mean square, under a Hann window and without its offset."""
    window = hann(frames.shape[-1])
    offset = frames @ (window / window.sum())
    scale = np.sqrt(2 / (fft_size * np.sum(window**2)))
    return power_spectrum(frames - offset[..., None], window * scale, fft_size)


def power_spectrogram(audio: Float[Array, "*batch samples"], size: int, hop: int) -> Array:
    """Returns `(*batch, frames, bins)` for centred Hann frames."""
    padded = namespace(audio).pad(audio, [(0, 0)] * (audio.ndim - 1) + [(size // 2, size // 2)])
    return power_spectrum(frame(padded, size, hop), hann(size))


def magnitudes(
    audio: Float[np.ndarray, "*batch samples"],
    window: np.ndarray,
    hop: int,
    padding: tuple[int, int] = (0, 0),
    fft_size: int | None = None,
) -> Float[np.ndarray, "*batch frames bins"]:
    """In NumPy, for sounds of ever new lengths, each of which JAX would compile again."""
    padded = np.pad(audio, [(0, 0)] * (audio.ndim - 1) + [padding]) if any(padding) else audio
    frames = np.lib.stride_tricks.sliding_window_view(padded, len(window), -1)[..., ::hop, :]
    return abs(scipy.fft.rfft(frames * window, fft_size))


def without_rumble(power: Float[Array, "*batch bins"], sample_rate: int) -> Array:
    """Weights a spectrum as a second-order high-pass at 100 Hz would.

    In a quiet recording, the room's rumble often has more power than the note.
    """
    ratio = (np.linspace(0, sample_rate / 2, power.shape[-1], dtype=np.float32) / 100) ** 4
    return power * (ratio / (1 + ratio))


@functools.cache
def mel_filters(sample_rate: int, fft_size: int, bands: int) -> Float[np.ndarray, "bins bands"]:
    """Triangles of equal area on Slaney's mel scale: linear to 1 kHz, logarithmic above."""
    log_step = np.log(6.4) / 27
    top = 15 + np.log(sample_rate / 2000) / log_step
    mels = np.linspace(0, top, bands + 2)
    edges = np.where(mels < 15, mels * 200 / 3, 1000 * np.exp(log_step * (mels - 15)))
    hertz = np.fft.rfftfreq(fft_size, 1 / sample_rate)[:, None]
    rising = (hertz - edges[:-2]) / np.diff(edges)[:-1]
    falling = (edges[2:] - hertz) / np.diff(edges)[1:]
    triangles = np.maximum(0, np.minimum(rising, falling))
    return (triangles * 2 / (edges[2:] - edges[:-2])).astype(np.float32)


def triangles(places: np.ndarray, centres: np.ndarray) -> Float[np.ndarray, "centres places"]:
    """The matrix that interpolates values at `centres` to `places`, and holds them beyond."""
    return np.array([np.interp(places, centres, row) for row in np.eye(len(centres))])


def cosine_basis(bands: int, coefficients: int) -> Float[np.ndarray, "bands coefficients"]:
    """The orthonormal DCT-II."""
    return scipy.fft.dct(np.eye(bands), norm="ortho")[:, :coefficients].astype(np.float32)


def erb_number(hertz: _Numbers) -> _Numbers:
    """The equivalent rectangular bandwidths under a frequency (Glasberg and Moore 1990)."""
    return 21.4 * np.log10(1 + 0.00437 * hertz)


def erb_hertz(number: _Numbers) -> _Numbers:
    return (10 ** (number / 21.4) - 1) / 0.00437
