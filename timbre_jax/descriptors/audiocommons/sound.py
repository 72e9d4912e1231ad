"""The analyses of one sound that several models share."""

import functools

import jax.numpy as jnp
import numpy as np
import scipy.signal
from jaxtyping import Array, Complex, Float

from timbre_jax.descriptors.audiocommons import zwicker
from timbre_jax.dsp import disk_arrays, spectra
from timbre_jax.dsp.frames import excerpt
from timbre_jax.dsp.kernels import map_kernel
from timbre_jax.dsp.resampling import resample

RATE = zwicker.RATE  # Every size in these models counts samples at this rate.
FRAME = 2048
HOP = 512
_TARGET_LUFS = -24.0


@functools.cache
def butterworth_gain(
    kind: str, cutoff_hz: float, fft_size: int, sample_rate: int = RATE
) -> Float[np.ndarray, " bins"]:
    """The power gain of the models' crossover: three second-order Butterworth filters."""
    cycles = np.minimum(np.fft.rfftfreq(fft_size) * sample_rate / RATE, 0.5)
    ratio = np.tan(np.pi * cycles) / np.tan(np.pi * cutoff_hz / RATE)
    low_pass = 1 / (1 + ratio**4)
    return (low_pass if kind == "low" else low_pass * ratio**4) ** 3


@functools.cache
def _k_weighting() -> Float[np.ndarray, " bins"]:
    """The power gain of ITU-R BS.1770, whose coefficients are given at 48 kHz."""
    sections = [
        [1.53512486, -2.69169619, 1.19839281, 1, -1.69065929, 0.73248077],
        [1, -2, 1, 1, -1.99004745, 0.99007225],
    ]
    hertz = np.fft.rfftfreq(FRAME, 1 / RATE)
    return np.abs(scipy.signal.sosfreqz(sections, hertz, fs=48_000)[1]).astype(np.float32) ** 2


def _hann_spectra(frames: Float[Array, "frames size"], bins: int) -> tuple[Array, Array, Array]:
    """The complex spectrum, the power, and the power in 128 mel bands."""
    size = frames.shape[-1]
    spectrum = jnp.fft.rfft(frames * spectra.hann(size) * (FRAME / size))[:, :bins]
    power = spectrum.real**2 + spectrum.imag**2
    filters, mel = spectra.mel_filters(RATE, FRAME, 128)[:bins], []
    for bands in np.split(filters, 4, 1):  # A band spans few bins, so most products would be 0.
        used = np.flatnonzero(bands.any(1))
        span = slice(used[0], used[-1] + 1) if len(used) else slice(1)
        mel.append(power[:, span] @ bands[span])
    return spectrum, power, jnp.concatenate(mel, -1)


class Sound:
    """A sound at 44.1 kHz with a peak of 1. `gain` brings it to the models' -24 LUFS."""

    def __init__(self, audio: Float[np.ndarray, " samples"], sample_rate: int):
        self.audio = resample(audio / disk_arrays.peak(audio), sample_rate, RATE)
        self.audio /= max(disk_arrays.peak(self.audio), np.float32(1e-9))
        # What came in at a low rate loses nothing at half of ours, and its FFTs cost half.
        self.step = 2 if sample_rate <= RATE // 2 else 1
        self.compact = np.ascontiguousarray(self.audio[:: self.step])
        self._occupied = min(1.0, sample_rate / RATE)

    def bins(self, fft_size: int) -> int:
        """How many bins lie under the original Nyquist frequency."""
        return int(fft_size // 2 * self._occupied) + 1

    @property
    def spectrum(self) -> Complex[np.ndarray, "frames bins"]:
        """The STFT, in centred Hann frames."""
        return self._spectra[0][1:]

    @property
    def power(self) -> Float[np.ndarray, "frames bins"]:
        return self._spectra[1][1:]

    def mel_rises(self, lead: int) -> Float[np.ndarray, " gaps"]:
        """The mean rise of the mel bands to each next frame in dB, after `lead` silent frames."""
        return np.concatenate([np.zeros(lead), self._mel_rises])[2:]

    @functools.cached_property
    def _mel_rises(self) -> np.ndarray:
        """The first is from silence, which is 80 dB under the loudest band."""
        mel = self._spectra[2] * np.float32(self.gain**2)
        floor = np.float32(max(1e-10, 1e-8 * mel.max()))
        levels = np.log(np.maximum(mel, floor, out=mel), out=mel)
        rises = np.diff(levels, axis=0, prepend=np.log(floor))
        return np.maximum(rises, 0, out=rises).mean(1) * (10 / np.log(10))

    @functools.cached_property
    def _spectra(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        # It starts a frame early, because that frame already overlaps the sound.
        return map_kernel(
            _hann_spectra,
            self.compact,
            FRAME // self.step,
            HOP // self.step,
            lead=(FRAME // 2 + HOP) // self.step,
            count=2 + len(self.audio) // HOP,
            rows=32,
            turns=11,
            bins=self.bins(FRAME),
        )

    @functools.cached_property
    def gain(self) -> float:
        """Gated loudness by BS.1770, read off the spectrogram. It never lifts the peak over 1."""
        power = self.power @ _k_weighting()[: self.bins(FRAME)] * 2 / (0.375 * FRAME**2)
        seconds = max(len(self.audio) / RATE, 0.4)
        starts = 0.1 * np.arange(round((seconds - 0.4) / 0.1) + 1)
        edges = (np.arange(len(power) + 1) - 0.5) * HOP / RATE
        energy = np.append(0, np.cumsum(power, dtype=np.float64)) * HOP / RATE
        blocks = (np.interp(starts + 0.4, edges, energy) - np.interp(starts, edges, energy)) / 0.4
        blocks = blocks[blocks >= 1e-6 * blocks.max()]
        loudness = -0.691 + 10 * np.log10(blocks[blocks >= 0.1 * blocks.mean()].mean() + 1e-20)
        return min(1.0, float(10 ** ((_TARGET_LUFS - loudness) / 20)))

    @functools.cached_property
    def block_rms(self) -> Float[np.ndarray, " blocks"]:
        size = zwicker.BLOCK
        end = len(self.audio) // size * size
        blocks, rest = self.audio[:end].reshape(-1, size), self.audio[end:]
        return np.sqrt(np.append(np.einsum("ij,ij->i", blocks, blocks), rest @ rest) / size) + 1e-12

    @functools.cached_property
    def specific_loudness(self) -> Float[np.ndarray, "blocks 240"]:
        size, count = zwicker.BLOCK, len(self.block_rms)
        powers = map_kernel(
            zwicker.band_powers, self.audio, size, size, count=count, rows=8, turns=6
        )
        return zwicker.specific_loudness(powers * self.gain**2)

    @functools.cached_property
    def peaks(self) -> Float[np.ndarray, " t"]:
        """The largest magnitude in each 16 samples."""
        peaks = excerpt(self.audio, 0, len(self.audio) + -len(self.audio) % 16)
        np.abs(peaks, out=peaks)
        for _ in range(4):
            peaks = np.maximum(peaks[0::2], peaks[1::2])
        return peaks
