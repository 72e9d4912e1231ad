"""The Toolbox descriptors as the authors of SPINVAE-2 measured them.

The settings are those that they published, and the formulas those of Peeters et al. 2011. Where
both leave a choice open, their published values decided between the readings.
"""

import functools
from collections.abc import Iterable, Iterator

import numpy as np
import scipy.signal

from timbre_jax.descriptors import catalog, framewise, spectral, toolbox
from timbre_jax.descriptors.spinvae import envelope, kernels
from timbre_jax.dsp import disk_arrays, pitch
from timbre_jax.dsp.resampling import resample

_LOWEST_AUDIBLE_HZ = 20.0
_SILENCE = 2.0**-48  # Of the loudest frame's power: less than 24 bits can hold.


def _without_drift(audio: disk_arrays.Samples, sample_rate: int) -> Iterator[np.ndarray]:
    """A first-order high-pass. FM makes a moving DC offset, which would rule a power spectrum."""
    pole, state = np.exp(-2 * np.pi * _LOWEST_AUDIBLE_HZ / sample_rate), np.zeros(1)
    for piece in disk_arrays.pieces(audio):
        filtered, state = scipy.signal.lfilter([1.0, -1.0], [1.0, -pole], piece, zi=state)
        yield filtered.astype(np.float32)


class Analysis:
    """The authors' view of one sound. Descriptors that they lack keep the default definitions."""

    def __init__(self, audio: disk_arrays.Samples, sample_rate: int):
        self._given = audio, sample_rate
        self._sample_rate = framewise.analysis_rate(sample_rate)

    def describe(self, names: Iterable[str]) -> dict[str, float]:
        return {name: float(self._value(name)) for name in names}

    def curve(self, name: str) -> framewise.Curve:
        if name == "rms_envelope":
            return self._rms
        if name not in catalog.TOOLBOX_CURVES:
            return self._default.curve(name)
        seconds, curves = self._spectral if name in catalog.SPECTRAL_CURVES else self._harmonic
        return framewise.Curve(seconds, curves[name])

    def _value(self, name: str) -> float:
        if name in catalog.TEMPORAL:
            return self._temporal[name]
        if name not in catalog.TOOLBOX:
            return self._default.describe([name])[name]
        curve, kind = name.rsplit("_", 1)
        values = self.curve(curve).values
        if curve.startswith("spectral_"):  # Silence has no shape.
            energy = self.curve("frame_energy").values
            values = values[energy > _SILENCE * energy.max()]
        return framewise.statistic(values, kind)

    @functools.cached_property
    def _default(self) -> toolbox.Analysis:
        return toolbox.Analysis(*self._given)

    @functools.cached_property
    def _audio(self) -> disk_arrays.Samples:
        audio = resample(*self._given, self._sample_rate)
        return disk_arrays.join(
            _without_drift(audio, self._sample_rate), isinstance(audio, disk_arrays.DiskArray)
        )

    @functools.cached_property
    def _envelope(self) -> tuple[np.ndarray, float]:
        return envelope.energy_envelope(self._audio, self._sample_rate)

    @functools.cached_property
    def _temporal(self) -> dict[str, float]:
        return envelope.describe(*self._envelope)

    @functools.cached_property
    def _rms(self) -> framewise.Curve:
        return envelope.rms(*self._envelope)

    @functools.cached_property
    def _spectral(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        rate = self._sample_rate
        sizes = spectral.frame_sizes(rate)
        return framewise.analyse(
            kernels.of_spectra, self._audio, rate, sizes, context=1, least_fft_size=kernels.FFT_SIZE
        )

    @functools.cached_property
    def _harmonic(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        rate = self._sample_rate
        sizes = pitch.frame_sizes(rate)
        seconds, curves = framewise.analyse(kernels.of_partials, self._audio, rate, sizes)
        is_heard = curves["noise_energy"] > _SILENCE * curves["noise_energy"].max()
        return seconds, {name: values * is_heard for name, values in curves.items()}
