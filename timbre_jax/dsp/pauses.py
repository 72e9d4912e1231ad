"""The pauses of a recording: digital silence, and stretches that hold only its background.

The background is hum, hiss or rumble. No fixed gate can find it, since it may lie 20 or 70 dB
under the sound. It is the level that a recording keeps falling back to, where a decay only passes
through each level. A soft note that is held there is told from it by its pitch.
"""

import functools
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from timbre_jax.dsp import disk_arrays, pitch, units
from timbre_jax.dsp.disk_arrays import Audio
from timbre_jax.dsp.frames import excerpt
from timbre_jax.dsp.units import Values

_BLOCK_SECONDS = 0.01
_WINDOW = 10  # Blocks: the shortest pause, and whole periods of both 50 and 60 Hz.
_LEAST_WINDOWS = 25  # At the background's level.
_SILENT_DB = -120.0
_LEAST_DEPTH_DB = 14.0  # Of the background, under the loudest window.
_WIDTHS_DB = (0.75, 4.5)  # How far the levels of a background may lie from their median.
_CROWDING = 3.0  # How many times as often its level occurs as those just above.
_LEAST_RISE_DB = 5.0
_MAINS_HZ = np.outer([50, 60], [1, 2, 3]).ravel()
_MAINS_TOLERANCE = 0.012
_NOTE_CONFIDENCE, _LOWEST_NOTE_HZ = 0.8, 70.0
_BAND_HZ, _PEAKED_FLATNESS = 160.0, 0.2  # In such a band, the flatness of noise is 0.56.
_PITCH_FRAMES = 8


class Pauses(NamedTuple):
    """For each block of `size` samples: whether it is in a pause, and in one that is not silent."""

    is_pause: Bool[np.ndarray | Array, " blocks"]
    is_background: Bool[np.ndarray | Array, " blocks"]
    size: int

    def share(self, starts: np.ndarray, length: int) -> Float[np.ndarray | Array, " frames"]:
        """How much of each frame lies in pauses, from 0 to 1. `starts` count samples."""
        xp, count = units.namespace(self.is_pause), len(self.is_pause)
        first = np.clip(starts // self.size, 0, count - 1)
        stop = np.clip(-(-(starts + length) // self.size), first + 1, count)
        running = xp.pad(xp.cumsum(self.is_pause), (1, 0))
        return (running[stop] - running[first]) / (stop - first)

    def silence(self, audio: Audio) -> Audio:
        """`audio` with zeros for its background, and without the offset that it has there.

        Time is its first axis.
        """
        if not self.is_background.any():
            return audio

        total, count, first = 0.0, 0, 0
        for piece in disk_arrays.pieces(audio):
            own = piece[self.is_background[(first + np.arange(len(piece))) // self.size]]
            total, count, first = total + own.sum(0, float), count + len(own), first + len(piece)

        def read(start: int, stop: int) -> np.ndarray:
            centred = audio[start:stop] - np.float32(total / count)
            return (centred.T * ~self.is_pause[np.arange(start, stop) // self.size]).T

        quiet = disk_arrays.DiskArray(audio.shape, read)
        is_on_disk = isinstance(audio, disk_arrays.DiskArray)
        return cast(Audio, quiet) if is_on_disk else disk_arrays.join(disk_arrays.pieces(quiet))


def find(audio: disk_arrays.Samples, sample_rate: int, clearance_db: float = 0.0) -> Pauses:
    """The pauses of one channel. They take in what is under `clearance_db` above the background."""
    size = round(_BLOCK_SECONDS * sample_rate)
    power = np.concatenate([_powers(piece, size) for piece in disk_arrays.pieces(audio, size)])
    levels = _levels_db(power)
    is_steady, ceiling, places = _floor(levels)
    if is_steady:
        length = pitch.frame_sizes(sample_rate)[0]
        frames = np.stack([excerpt(audio, size * place, length) for place in places])
        is_steady = ~np.asarray(_is_note(frames, sample_rate))
    return Pauses(*_masks(levels, is_steady, ceiling + clearance_db, len(power)), size)


def silenced_traced(audio: Float[Array, " samples"], sample_rate: int) -> tuple[Array, Pauses]:
    """`silenced` under `jit`, and the pauses."""
    size, length = round(_BLOCK_SECONDS * sample_rate), pitch.frame_sizes(sample_rate)[0]
    fixed = jax.lax.stop_gradient(audio)
    power = _powers(fixed, size)
    levels = _levels_db(power)
    is_steady, ceiling, places = _floor(levels)
    frames = jnp.take(fixed, size * places[:, None] + np.arange(length), fill_value=0)
    masks = _masks(levels, is_steady & ~_is_note(frames, sample_rate), ceiling, len(power))
    is_pause, is_background = (mask.repeat(size)[: len(audio)] for mask in masks)
    offset = fixed @ is_background / jnp.maximum(is_background.sum(), 1)
    return (audio - offset) * ~(is_pause & is_background.any()), Pauses(*masks, size)


def silenced(audio: Audio, sample_rate: int) -> Audio:
    """One channel with zeros for its background. A sound that has none comes back as it is."""
    return find(audio, sample_rate).silence(audio)


def _powers(audio: Values, size: int) -> Values:
    """Each block's variance, in which an offset has no part."""
    xp = units.namespace(audio)
    blocks = xp.pad(audio, (0, -len(audio) % size), "edge").reshape(-1, size)
    return (blocks - blocks[:, :1]).var(1)


def _shifted(values: Values) -> list[Values]:
    """For each place in a window, the value there in each window."""
    return [values[first : len(values) - _WINDOW + 1 + first] for first in range(_WINDOW)]


def _levels_db(power: Values) -> Values:
    """Of the window that starts at each block, under the loudest."""
    xp = units.namespace(power)
    windows = sum(_shifted(xp.pad(power, (0, max(2 * _WINDOW - len(power), 0)))))
    return units.power_to_db(windows / (xp.max(windows) + 1e-36), 2 * _SILENT_DB)


def _quantile(values: Values, counts: Values, share: float) -> Values:
    xp = units.namespace(values)
    return xp.sort(xp.where(counts, values, 0) + 1e3 * ~counts)[(share * counts.sum()).astype(int)]


def _floor(levels: Values) -> tuple[Values, Values, Values]:
    """Whether the lowest levels are steady, the level that they stay under, and some of them."""
    xp = units.namespace(levels)
    is_quiet = (levels > _SILENT_DB) & (levels < -_LEAST_DEPTH_DB + 4)
    # Not the least: a recording may fade in, and a window may be half padding.
    low = _quantile(levels, is_quiet, 0.15)
    is_low = is_quiet & (levels < low + 6)
    # Rumble wavers by several decibels from one window to the next, and hum not at all.
    steps = abs(levels[_WINDOW:] - levels[:-_WINDOW])
    wavering = _quantile(steps, is_low[_WINDOW:] & is_quiet[:-_WINDOW], 0.5)
    narrow = xp.clip(1.5 * wavering, *_WIDTHS_DB)
    # A background that drifts slowly needs the widest band, and a short pause the narrowest.
    found = [_band(levels, is_quiet, low, width) for width in (narrow, _WIDTHS_DB[1])]
    is_crowded = found[0][0] & (found[0][2].sum() > 0.7 * found[1][2].sum()) | ~found[1][0]
    is_steady, ceiling, is_near = (xp.where(is_crowded, *pair) for pair in zip(*found, strict=True))
    ranks = (np.arange(_PITCH_FRAMES) + 0.5) / _PITCH_FRAMES * is_near.sum()
    return is_steady, ceiling, xp.searchsorted(xp.cumsum(is_near), ranks)


def _band(
    levels: Values, is_quiet: Values, low: Values, width: Values | float
) -> tuple[Values, Values, Values]:
    """Whether levels crowd within `width` of one near `low`; their ceiling; and which they are."""
    floor = _quantile(levels, is_quiet & (abs(levels - low - width / 2) < 1.5 * width), 0.5)
    is_near = abs(levels - floor) < width
    count, above = is_near.sum(), (abs(levels - floor - 2 * width) < width).sum()
    is_steady = (count >= _LEAST_WINDOWS) & (count > _CROWDING * above) & (floor < -_LEAST_DEPTH_DB)
    return is_steady, floor + 1.5 * width, is_near


@functools.partial(jax.jit, static_argnames="sample_rate")
def _is_note(frames: Float[Array, "frames size"], sample_rate: int) -> Array:
    """Whether most frames have a pitch, or the partials of a chord, that are not the mains'."""
    power = pitch.frame_power(frames / (abs(frames).max() + 1e-30), sample_rate) + 1e-20
    f0_hz, confidence = pitch.from_power(jnp.vstack([power.mean(0), power]), sample_rate)
    is_mains = (abs(f0_hz[0] / _MAINS_HZ - 1) < _MAINS_TOLERANCE).any() & (confidence[0] > 0.6)
    is_pitched = (confidence[1:] > _NOTE_CONFIDENCE) & (f0_hz[1:] > _LOWEST_NOTE_HZ)
    width = round(_BAND_HZ * pitch.frame_sizes(sample_rate)[2] / sample_rate)
    bands = power[:, width : power.shape[1] // width * width].reshape(len(power), -1, width)
    is_peaked = jnp.exp(jnp.log(bands).mean(-1)) < _PEAKED_FLATNESS * bands.mean(-1)
    is_tonal = (bands.sum(-1) * is_peaked).sum(-1) > 0.5 * power.sum(-1)
    return ((is_pitched | is_tonal).mean() > 0.5) & ~is_mains


def _masks(levels: Values, is_steady: Values, ceiling: Values, count: int) -> tuple[Values, Values]:
    """The first two fields of `Pauses`, for `count` blocks."""
    xp = units.namespace(levels)

    def in_any(is_chosen: Values) -> Values:
        """The blocks of the chosen windows."""
        return xp.stack(_shifted(xp.pad(is_chosen, _WINDOW - 1))).any(0)[:count]

    is_silent = in_any(levels <= _SILENT_DB) & (levels.max() > _SILENT_DB)
    ceiling = xp.minimum(ceiling, -_LEAST_DEPTH_DB + _LEAST_RISE_DB)
    is_under = in_any(levels < ceiling)
    # A swell of rumble passes the ceiling too, but a sound goes on to rise well above it.
    is_clear = in_any(levels > ceiling + _LEAST_RISE_DB) & ~is_under
    runs = xp.cumsum(is_under)
    clear_so_far = xp.pad(xp.cumsum(is_clear), (1, 0))
    first, stop = (xp.searchsorted(runs, runs, side=side) for side in ("left", "right"))
    is_sound = ~is_under & (clear_so_far[stop] > clear_so_far[first])
    is_background = is_steady & ~is_sound & ~is_silent & is_sound.any()
    return is_silent | is_background, is_background
