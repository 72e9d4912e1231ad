"""What a musician hears in a transfer: its brightness, its treble, its onsets and its quality."""

from collections.abc import Callable, Sequence

import librosa
import numpy as np
import scipy.fft
import scipy.spatial

from timbre_jax import descriptors
from timbre_jax.dsp import gains, melody, spectra, stft
from timbre_jax.metrics import correlations

RATE = 44_100
# Takes a sound and its rate, and returns the transfer.
Transfer = Callable[[np.ndarray, int], np.ndarray]

TREBLE_HZ = (11_600, 14_000)
INFRASOUND_HZ = 30
_MEL_RANGE_DB = 80
_QUALITIES = tuple(
    f"{name}_{statistic}"
    for name in ("spectral_flatness", "spectral_crest", "spectral_variation", "spectral_kurtosis")
    for statistic in ("median", "iqr")
)


def _tone(f0_hz: float, slopes: np.ndarray) -> np.ndarray:
    """A steady level, with harmonics that fall as their number to the power of each slope."""
    numbers = np.arange(1, max(2, 10_000 // f0_hz))[:, None]
    amplitudes = numbers**-slopes
    amplitudes /= np.sqrt((amplitudes**2).sum(0))
    phases = 2 * np.pi * f0_hz * np.arange(len(slopes)) / RATE * numbers
    return (0.1 * amplitudes * np.sin(phases + numbers**2)).sum(0).astype(np.float32)


def _centroids(pair: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Of an input's and an output's frames; and where the input is within 30 dB of its loudest."""
    both = spectra.magnitudes(pair, spectra.hann(size), size // 4)
    level = np.linalg.norm(both[0], axis=-1)
    centroids = both @ np.arange(both.shape[-1]) / (both.sum(-1) + 1e-20)
    return centroids, level > level.max() * 10 ** (-30 / 20)


def centroid_spearman(before: np.ndarray, after: np.ndarray, rate: int) -> float:
    """Over the frames where the input is heard; 0 for a steady centroid."""
    size = spectra.next_power_of_two(0.046 * rate)
    centroids, is_audible = _centroids(np.stack([before, after]), size)
    return correlations.spearman(*centroids[:, is_audible])


def colour_spearman(before: np.ndarray, after: np.ndarray, rate: int) -> float:
    """The same for pitched frames' log centroids, each less its regression on log f0.

    A higher note has a higher centroid on any instrument, which takes no encoder to follow.
    """
    size = spectra.next_power_of_two(0.046 * rate)
    tune, margin = melody.follow(before, rate, size // 4), stft.margin(size, size // 4)
    padded = np.pad([before, after], ((0, 0), (margin, margin + -len(before) % (size // 4))))
    centroids, is_audible = _centroids(padded, size)
    counts = is_audible & (tune.voicing > 0.5)
    pitch = np.vander(np.log(tune.f0_hz[counts], dtype=float), 2)
    logs = np.log(centroids[:, counts].T + 1e-9)
    residuals = logs - pitch @ np.linalg.lstsq(pitch, logs)[0]
    return correlations.spearman(*residuals.T) if len(residuals) > 2 else 0.0


def energy(sound: np.ndarray, rate: int, low_hz: float = 0, high_hz: float = np.inf) -> float:
    """What a sound has between two frequencies."""
    size = scipy.fft.next_fast_len(len(sound), real=True)
    hertz, power = np.fft.rfftfreq(size, 1 / rate), abs(scipy.fft.rfft(sound, size)) ** 2
    return float(power[(hertz >= low_hz) & (hertz < high_hz)].sum()) / size + 1e-30


def infrasound_share(sound: np.ndarray, rate: int) -> float:
    return energy(sound, rate, high_hz=INFRASOUND_HZ) / energy(sound, rate)


def heard_gain_db(before: np.ndarray, after: np.ndarray, rate: int) -> float:
    """How much louder the output is than the input, above 60 Hz."""
    old, new = (energy(sound, rate, gains.HEARD_FROM_HZ) for sound in (before, after))
    return float(10 * np.log10(new / old))


def in_tune(before: melody.Melody, after: melody.Melody) -> np.ndarray:
    """Which frames of the output have a pitch within 50 cents of the input's."""
    return (abs(1200 * np.log2(after.f0_hz / before.f0_hz)) <= 50) & (after.voicing > 0.5)


def pitches_within(range_hz: Sequence[float]) -> list[float]:
    """The middle of an instrument's range, and a note half-way to each end."""
    low, middle, high = range_hz
    return [np.sqrt(low * middle), middle, np.sqrt(middle * high)]


def sweeping_tones(pitches_hz: Sequence[float]) -> list[np.ndarray]:
    """Each has one pitch and level, and a brightness that rises and falls."""
    slopes = 2.0 + 1.5 * np.cos(np.linspace(0, 4 * np.pi, 3 * RATE))
    return [_tone(f0_hz, slopes) for f0_hz in pitches_hz]


def sweep_spearman(transfer: Transfer, pitches_hz: Sequence[float]) -> float:
    tones = sweeping_tones(pitches_hz)
    return float(np.mean([centroid_spearman(x, transfer(x, RATE), RATE) for x in tones]))


def before_onset_db(transfer: Transfer, f0_hz: float) -> float:
    """The output from 30 to 5 ms before a sudden note, which rises 60 dB out of noise."""
    sound = np.append(np.zeros(RATE // 2, np.float32), _tone(f0_hz, np.ones(RATE // 2)))
    sound += np.random.default_rng(0).normal(0, 7e-5, RATE).astype(np.float32)
    before, note = np.split(transfer(sound, RATE).astype(float) ** 2, 2)
    before = before[-round(0.03 * RATE) : -round(0.005 * RATE)]
    return float(10 * np.log10((before.mean() + 1e-20) / (note.mean() + 1e-20)))


def treble_db(sounds: Sequence[np.ndarray], rate: int) -> float:
    """The median share of a sound's energy that lies from 11.6 to 14 kHz."""
    hertz, shares = np.fft.rfftfreq(2048, 1 / rate), []
    for sound in sounds:
        power = (spectra.magnitudes(sound, spectra.hann(2048), 1024, (1024, 1024)) ** 2).sum(0)
        treble = power[(hertz >= TREBLE_HZ[0]) & (hertz < TREBLE_HZ[1])]
        shares.append(treble.sum() / (power.sum() + 1e-30))
    return float(10 * np.log10(np.median(shares) + 1e-15))


def mel_error_db(original: np.ndarray, rebuilt: np.ndarray, rate: int) -> float:
    """The mean error of 80 mel levels under 11 kHz, down to 80 dB under the original's highest."""
    size = spectra.next_power_of_two(0.09 * rate)
    pair = np.stack([original, rebuilt])
    power = spectra.magnitudes(pair, spectra.hann(size), size // 4, (size // 2,) * 2) ** 2
    mel = power @ librosa.filters.mel(sr=rate, n_fft=size, n_mels=80, fmax=min(11e3, rate / 2)).T
    levels = 10 * np.log10(np.maximum(mel, mel[0].max() * 10 ** (-_MEL_RANGE_DB / 10) + 1e-30))
    return float(abs(levels[0] - levels[1]).mean())


def plain_tone(sound: np.ndarray, rate: int) -> np.ndarray:
    """A sawtooth of 20 harmonics with the pitch and loudness of `sound`."""
    hop = rate // 100
    f0_hz = melody.follow(sound, rate, hop).f0_hz.repeat(hop)[: len(sound)]
    phase = (2 * np.pi * (np.cumsum(f0_hz / rate, dtype=float) % 1)).astype(np.float32)
    tone = sum((n * f0_hz < rate / 2) * np.sin(n * phase) / n for n in range(1, 21))
    return gains.with_envelope(np.asarray(tone), gains.envelope(sound, hop), hop)


def textures(sounds: Sequence[np.ndarray], rate: int) -> np.ndarray:
    """Descriptors of each sound's fine structure, which the training loss does not measure."""
    found = [list(descriptors.describe(sound, rate, _QUALITIES).values()) for sound in sounds]
    return np.log(np.nan_to_num(np.array(found, float)) + 1e-4)


def texture_distance(found: np.ndarray, real: np.ndarray) -> float:
    """Székely's energy distance between two sets of `textures`, in the real ones' deviations."""
    ours, theirs = (part / (real.std(0) + 1e-3) for part in (found, real))
    within = [scipy.spatial.distance.pdist(x).mean() if len(x) > 1 else 0 for x in (ours, theirs)]
    return float(2 * scipy.spatial.distance.cdist(ours, theirs).mean() - sum(within))
