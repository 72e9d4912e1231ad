"""A short vector for any sound, whose Euclidean distances follow listeners' dissimilarities."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from timbre_jax.dsp import arrays, pauses, spectra
from timbre_jax.dsp.frames import map_frames
from timbre_jax.dsp.resampling import resample

_RATE, _SIZE, _HOP = 44_100, 1024, 220
_HEARD_SECONDS = 30
_BANDS = 36
_CENTRES = np.linspace(spectra.erb_number(80), spectra.erb_number(14_000), _BANDS)
_BIN_ERBS = spectra.erb_number(np.fft.rfftfreq(_SIZE, 1 / _RATE))
_FILTERS = np.exp(-0.5 * ((_BIN_ERBS[:, None] - _CENTRES) / 0.7) ** 2).astype(np.float32)
# Stretches after the onset that grow with time, as the ear's attention to detail fades.
_EDGES = np.array([0, 3, 6, 10, 16, 25, 40, 64, 100, 160, 260, 400, 640])
_COMPRESSION = 0.1
# The only fitted numbers; benchmarks/embedding.py fits them.
WEIGHTS = {
    "spectrum": 0.301,
    "loudness": 0.7413,
    "spectrum_over_time": 0.0824,
    "brightness_over_time": 0.1654,
    "flux": 0.4029,
    "peakiness": 0.1421,
}


def embed(audio: Any, sample_rate: int) -> Float[np.ndarray, "*batch size"]:
    """Places sounds so that their distances follow listeners' dissimilarities.

    Gain, leading silence and the background in pauses do not count, nor anything after 30 seconds.

    Args:
        audio: `(samples,)`, `(batch, samples)` or a list of sounds.
        sample_rate: Its rate, in hertz.

    Returns:
        A vector for each sound.
    """
    if np.ndim(audio[0] if len(audio) else 0) > 0:
        if not isinstance(audio, list | tuple) and np.shape(audio)[1] <= 8 < len(audio):
            return embed(arrays.Channels(audio, sample_rate).mono(), sample_rate)
        return np.stack([embed(sound, sample_rate) for sound in audio])
    return np.concatenate(
        [WEIGHTS[name] * part for name, part in parts(audio, sample_rate).items()]
    )


@jax.jit
def _bands(frames: Float[Array, "frames size"]) -> tuple[Array, Array]:
    """Each band's power, and how far its bins' mean lies above their geometric mean."""
    power = spectra.power_spectrum(frames, spectra.hann(_SIZE)) + 1e-5
    means = _FILTERS / _FILTERS.sum(0)
    return power @ _FILTERS, jnp.log(power @ means) - jnp.log(power) @ means


def parts(audio: Any, sample_rate: int) -> dict[str, np.ndarray]:
    sound = arrays.Channels(audio, sample_rate)
    mono = pauses.silenced(sound.mono(), sound.rate)
    peak = abs(mono).max()
    mono = mono[np.argmax(abs(mono) >= 0.01 * peak) :][: _HEARD_SECONDS * sound.rate]
    mono = np.pad(resample(mono / (peak or 1), sound.rate, _RATE), (0, _SIZE))
    power, peakiness = map_frames(_bands, mono, _SIZE, _HOP, lead=_SIZE // 2)
    power = power.astype(float) / power.sum(1).max()
    amplitude = np.sqrt(power.sum(1))
    weights = amplitude / amplitude.sum()
    frames = np.arange(len(power))[:, None]
    stretches = ((frames >= _EDGES[:-1]) & (frames < _EDGES[1:])) / np.diff(_EDGES)

    compressed = (power + 1e-9) ** _COMPRESSION
    over_time = (compressed - 1e-9**_COMPRESSION) / compressed.mean(1).max()
    spectrum = weights @ compressed
    loudness = power**0.25
    total = loudness.sum(1)
    shares = loudness / total[:, None]
    brightness = shares @ _CENTRES
    change = abs(shares[4:] - shares[:-4]).sum(1)
    return {
        "spectrum": spectrum / spectrum.mean() @ spectra.cosine_basis(_BANDS, 13)[:, 1:],
        "loudness": total / total.max() @ stretches,
        "spectrum_over_time": (stretches.T @ over_time @ spectra.cosine_basis(_BANDS, 4)).ravel(),
        "brightness_over_time": amplitude * (brightness - weights @ brightness) @ stretches,
        "flux": np.log([1e-3 + weights[4:] @ change]),
        "peakiness": (weights @ peakiness).reshape(6, -1).mean(1),
    }
