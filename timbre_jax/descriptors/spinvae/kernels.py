"""Descriptors of frames' power spectra, scaled so that a sinusoid peaks at its amplitude²."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from timbre_jax.descriptors import harmonic, spectral
from timbre_jax.dsp import pitch, spectra

FFT_SIZE = 1024
_PARTIALS_FFT_SIZE = 32_768
_PITCH_THRESHOLD = 0.3


def of_spectra(
    frames: Float[Array, "frames size"], sample_rate: int
) -> dict[str, Float[Array, " frames"]]:
    """Describes consecutive frames of `spectral.frame_sizes`."""
    window = np.hamming(frames.shape[-1]).astype(np.float32)
    fft_size = max(FFT_SIZE, spectra.next_power_of_two(len(window)))
    power = spectra.power_spectrum(frames, 2 * window / window.sum(), fft_size)
    energy = power.sum(-1)
    shares = power / (energy[:, None] + 1e-30)
    hertz = np.linspace(0, sample_rate / 2, power.shape[-1], dtype=np.float32)
    return spectral.shape_descriptors(shares, hertz) | {
        "frame_energy": energy,
        "spectral_rolloff": jnp.asarray(hertz)[
            spectral.first_bin_reaching(power, spectral.ROLLOFF_SHARE)
        ],
        "spectral_flatness": spectral.spectral_flatness(shares),
    }


def of_partials(
    frames: Float[Array, "frames size"], sample_rate: int
) -> dict[str, Float[Array, " frames"]]:
    """Describes frames of `pitch.frame_sizes`. A frame with no pitch has only noise energy.

    The heights of the power spectrum's peaks stand for the partials' amplitudes, so the formulas
    square them again. Those heights and the sum of the bins follow from the mean squares, without
    the authors' long FFT.
    """
    found = harmonic.find_partials(frames, sample_rate, pitch.RELIABLE_HZ)
    is_pitched = found.confidence > _PITCH_THRESHOLD
    f0_hz, heights = found.f0_hz * is_pitched, 2 * found.energy * is_pitched[:, None]
    weights = (heights / (heights.max(-1, keepdims=True) + 1e-30)) ** 2
    window = np.blackman(frames.shape[-1])
    bins_in_lobe = float(_PARTIALS_FFT_SIZE * np.sum(window**2) / window.sum() ** 2)
    harmonic_energy = (heights**2).sum(-1)
    return {
        "f0": f0_hz,
        "harmonic_energy": harmonic_energy,
        "noise_energy": jnp.abs(2 * bins_in_lobe * found.total - harmonic_energy),
        "inharmonicity": harmonic.inharmonicity(
            found.hertz, weights, found.f0_hz, pitch.RELIABLE_HZ
        ),
        "harmonic_deviation": harmonic.harmonic_deviation(heights),
        "odd_to_even_ratio": is_pitched
        * harmonic.odd_to_even_ratio(weights, harmonic.RATIO_FLOOR**2),
    }
