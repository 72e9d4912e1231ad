"""What two decodings differ by, in the representation's units, and that change made to a sound."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from timbre_jax.dsp import gains, spectra

from . import analysis, representation
from .representation import HOP, SAMPLE_RATE, WINDOW, Notes

_MOST_GAIN_DB = 40.0
_ACCENT = 3 / representation.RANGE_DB  # So much of the decoding's fall after its peak is kept.
_RIPPLE = 1 / representation.RANGE_DB  # So much is cut off its top.
_FAINT_RISE = 0.01  # Of the peak. What is under it is noise, which must not be lifted.


def plain(before: Notes, after: Notes) -> Notes:
    return after - before


@jax.jit
def with_rise(note: Notes, before: Notes, after: Notes) -> Notes:
    """Gives `note` the change of colour, and the rise of `after`. It keeps its own sustain.

    The decodings' sustains differ by a ripple, which would move the peak and with it the attack.
    """
    colouring = after - before
    colouring -= _level(note + colouring) - _level(note)
    padded = jnp.pad(after, ((1, 1), (0, 0)), "edge")
    smooth = jnp.median(jnp.stack([padded[:-2], after, padded[2:]]), 0)  # Without lone spikes.
    level, risen = _level(smooth) - _level(smooth).max(), _rise(smooth)
    outline = jnp.minimum(level.clip(risen - _ACCENT), -_RIPPLE)
    return colouring + outline - _rise(note)


@jax.jit
def with_rise_and_sustain(note: Notes, before: Notes, after: Notes) -> Notes:
    """The whole change, and how far the rise of `before` lies above that of `note`."""
    return after - before + _rise(before) - _rise(note)


def _rise(notes: Notes) -> Float[Array, "frames 1"]:
    decibels = 20 * jnp.log10(representation.rise(notes) + _FAINT_RISE)
    return decibels[:, None] / representation.RANGE_DB


def _level(notes: Notes) -> Float[Array, "frames 1"]:
    nepers = representation.RANGE_DB / 10 * np.log(10)
    return jax.nn.logsumexp(nepers * notes[:, 1:], -1, keepdims=True) / nepers


def applied(
    channels: np.ndarray,
    rate: int,
    analysed: analysis.Analysis,
    rows: np.ndarray,
    change: np.ndarray,
) -> np.ndarray:
    """Applies a change of the representation. Its frames are the sound's `rows`."""
    size, count = 2 * round(WINDOW * rate / SAMPLE_RATE / 2), len(analysed.f0_hz) + 1
    centres = representation.centres_hz(np.asarray(analysed.pitch_hz))
    columns = np.flatnonzero(centres < 0.99 * representation.NYQUIST)
    octaves = np.log2(np.fft.rfftfreq(size, 1 / rate) + 1)
    spreading = spectra.triangles(octaves, np.log2(centres[columns]))
    spreading *= octaves > np.log2(analysed.pitch_hz / 2)  # Under the note is only rumble.
    stretched = [np.interp(np.arange(count), rows, change[:, 1 + column]) for column in columns]
    decibels = (representation.RANGE_DB * np.transpose(stretched)).clip(max=_MOST_GAIN_DB)
    moments = np.rint((np.arange(count) + 0.5) * HOP * rate / SAMPLE_RATE).astype(int)
    blocks = (decibels[first : first + 256] @ spreading for first in range(0, count, 256))
    return gains.apply_spectral_gains(channels, moments, size, blocks)
