"""Changing a sound's level over time and frequency, in memory that its length does not set."""

import functools
from collections.abc import Iterable, Iterator

import numpy as np
import scipy  # It loads `fft` and `signal` on first use.
from jaxtyping import Float, Int

from timbre_jax.dsp import disk_arrays, spectra
from timbre_jax.dsp.disk_arrays import Audio

_ATTACK_HOP_SECONDS = 0.002
_ATTACK_HOPS = 10  # Twice as many hold a period of the lowest notes.
_ENVELOPE_HOPS = 5
_PERIOD_SECONDS = 0.026  # Of the lowest notes.
HEARD_FROM_HZ = 60.0  # What lies under it adds much to a sound's RMS, and little to its loudness.
HIGH_PASS_ORDER = 4


def apply_spectral_gains(
    audio: Float[np.ndarray, "channels samples"],
    centres: Int[np.ndarray, " frames"],
    size: int,
    gains_db: Iterable[Float[np.ndarray, "block bins"]],
) -> Float[np.ndarray, "channels samples"]:
    """Filters Hann frames of `size` samples, around `centres`, by consecutive blocks of gains.

    Only the change is resynthesized, so gains of 0 dB give the input back exactly.
    """
    return disk_arrays.join(gained_pieces(audio.T, centres, size, gains_db)).T


def gained_pieces(
    audio: disk_arrays.Samples, centres: np.ndarray, size: int, gains_db: Iterable[np.ndarray]
) -> Iterator[Float[np.ndarray, "samples channels"]]:
    """`apply_spectral_gains` with time as the first axis. Each stretch is yielded once final."""
    window, (length, channels) = spectra.hann(size), audio.shape
    change, weight = np.zeros((channels, 0), np.float32), np.zeros(0, np.float32)
    done, origin = 0, min(centres[0] - size // 2, 0)  # `change` and `weight` start at `origin`.
    for block in gains_db:
        starts = centres[done : done + len(block)] - size // 2 - origin
        done += len(block)
        final = length if done >= len(centres) else centres[done] - size // 2
        span, before = max(starts[-1] + size, final - origin), max(-origin, 0)
        heard = audio[origin + before : origin + span].T
        heard = np.pad(heard, ((0, 0), (before, span - before - heard.shape[1])))
        change = np.pad(change, ((0, 0), (0, span - len(weight))))
        weight = np.pad(weight, (0, span - len(weight)))
        frames = heard[:, starts[:, None] + np.arange(size)] * window
        factors = np.expm1(block[: len(starts)].astype(np.float32) * np.float32(np.log(10) / 20))
        filtered = scipy.fft.irfft(scipy.fft.rfft(frames) * factors, size) * window
        for index, start in enumerate(starts):
            change[:, start : start + size] += filtered[:, index]
            weight[start : start + size] += window**2
        kept = slice(before, min(final, length) - origin)
        yield (change[:, kept] / np.maximum(weight[kept], 1e-2) + heard[:, kept]).T
        if final >= length:
            break
        change, weight, origin = change[:, final - origin :], weight[final - origin :], final


def envelope(audio: disk_arrays.Samples, hop: int) -> Float[np.ndarray, " hops"]:
    """The RMS around each block of `hop` samples, under a Hann window of five blocks."""
    window = spectra.hann(_ENVELOPE_HOPS * hop).reshape(_ENVELOPE_HOPS, hop).astype(np.float64)
    reach, first = _ENVELOPE_HOPS // 2, 0
    power = np.zeros(-(-len(audio) // hop) + 2 * reach)
    for piece in disk_arrays.pieces(audio, hop):
        squares = (piece.astype(np.float64) ** 2).reshape(len(piece), -1).mean(1)  # Of channels.
        blocks = np.pad(squares, (0, -len(piece) % hop)).reshape(-1, hop)
        for start, sums in enumerate(window[::-1] @ blocks.T, first):
            power[start : start + len(sums)] += sums
        first += len(blocks)
    return np.sqrt(power[reach:-reach] / window.sum())


def sharp_envelope(audio: disk_arrays.Samples, block: int, sample_rate: int) -> np.ndarray:
    """The RMS of each block, without a low note's ripple and without blurring its edges.

    The peaks, with the gaps between periods closed, have the right shape. The recent ratio of
    RMS to peak gives them the right size. It looks 40 ms ahead.
    """
    parts = []
    for piece in disk_arrays.pieces(audio, block):
        blocks = np.pad(piece.astype(np.float64), (0, -len(piece) % block)).reshape(-1, block) ** 2
        parts.append([blocks.max(1), blocks.mean(1)])
    width = round(_PERIOD_SECONDS * sample_rate / block) | 1
    peak, power = np.pad(np.concatenate(parts, 1), ((0, 0), (width, width)))
    peak = scipy.ndimage.grey_closing(peak, width)
    recent = spectra.hann(2 * width)
    powers, peaks = (
        np.convolve(curve, recent)[width + width // 2 :][: len(peak) - 2 * width]
        for curve in (power, peak)
    )
    return np.sqrt(peak[width:-width] * powers / np.maximum(peaks, 1e-300)).astype(np.float32)


def heard(audio: Audio, sample_rate: int) -> Audio:
    """One channel through a Butterworth high-pass at `HEARD_FROM_HZ`. Silence stays silent."""
    sections = _high_pass(sample_rate)

    def parts() -> Iterator[np.ndarray]:
        state = np.zeros((len(sections), 2))
        for piece in disk_arrays.pieces(audio):
            filtered, state = scipy.signal.sosfilt(sections, piece, zi=state)
            yield (filtered * (piece != 0)).astype(np.float32)

    return disk_arrays.join(parts(), isinstance(audio, disk_arrays.DiskArray))


@functools.cache
def _high_pass(sample_rate: int) -> np.ndarray:
    return scipy.signal.butter(HIGH_PASS_ORDER, HEARD_FROM_HZ, "high", fs=sample_rate, output="sos")


def with_envelope(audio: Audio, wanted: np.ndarray, hop: int) -> Audio:
    """Scales a sound, so that its `envelope` becomes about `wanted`."""
    return scaled(audio, _gains_to(wanted, audio, hop), hop)


def with_attacks(audio: Audio, like: disk_arrays.Samples, sample_rate: int) -> Audio:
    """Gives a sound the fine envelope of `like`, at the onsets of `like`.

    Elsewhere so quick a gain would follow a low note's periods, and distort it.
    """
    hop, span = round(_ATTACK_HOP_SECONDS * sample_rate), _ATTACK_HOPS
    wanted = envelope(like, hop)
    delayed = np.pad(wanted, (2 * span, 0))[: len(wanted)]
    is_onset = wanted > 2 * scipy.ndimage.maximum_filter1d(delayed, 2 * span - 1)
    is_near = scipy.ndimage.maximum_filter1d(is_onset, 3 * span, origin=span // 2)
    shares = scipy.ndimage.gaussian_filter1d(is_near.astype(float), span / 3)
    return scaled(audio, 1 + shares * (_gains_to(wanted, audio, hop) - 1), hop)


def _gains_to(wanted: np.ndarray, audio: disk_arrays.Samples, hop: int) -> np.ndarray:
    return wanted / np.maximum(envelope(audio, hop), 1e-12 + 1e-2 * wanted)


def scaled(audio: Audio, gains: np.ndarray, hop: int) -> Audio:
    """Multiplies a sound by a line through one gain for each block of `hop` samples."""

    def parts() -> Iterator[np.ndarray]:
        first, hops = 0, np.arange(len(gains), dtype=float)
        for piece in disk_arrays.pieces(audio):
            places = (first + np.arange(len(piece)) + 0.5) / hop - 0.5
            yield (piece.T * np.interp(places, hops, gains)).T
            first += len(piece)

    return disk_arrays.join(parts(), isinstance(audio, disk_arrays.DiskArray))


def as_loud(output: Float[np.ndarray, "channels samples"], like: np.ndarray) -> np.ndarray:
    """Scales `output` in place to the RMS of `like`."""
    output *= loudness_gain(output.T, like.T)
    return output


def loudness_gain(output: disk_arrays.Samples, like: disk_arrays.Samples) -> np.float32:
    """What gives `output` the RMS of `like`. Both are `(samples, channels)`."""
    before, after = (
        sum(np.einsum("sc,sc->", x, x, dtype=np.float64) for x in disk_arrays.pieces(sound))
        for sound in (like, output)
    )
    return np.float32(np.sqrt(before / after) if after else 1)
