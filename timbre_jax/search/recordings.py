"""Finds the note in a recording: where it is, its pitch, and when it was released."""

from typing import NamedTuple

import numpy as np
import scipy.ndimage
from jaxtyping import Float
from numpy.typing import ArrayLike

from timbre_jax.dsp import arrays, units
from timbre_jax.dsp.resampling import resample
from timbre_jax.errors import InputError, warn
from timbre_jax.metrics import morphing
from timbre_jax.synths.interface import Note

MOST_SECONDS = 600
_RATE, _HOP = 16_000, 160
_FRAMES_A_SECOND = _RATE // _HOP
_SILENT_PEAK = 1e-6
_ONSET_DB, _GAP_DB, _ATTACK_DB = -55, -45, 15
_SHORTEST_NOTE, _LONGEST_ATTACK = 12, 25  # Frames.
_TAIL_SECONDS = 0.5  # Of silence after the sound, so that a preset that rings on is a worse match.


class Recording(NamedTuple):
    """One note at 16 kHz, from its onset, and what to play to compare a preset with it."""

    audio: Float[np.ndarray, " samples"]
    note: Note


def find_note(
    audio: ArrayLike, sample_rate: int, trained: Note, pitch: int | None, held_seconds: float | None
) -> Recording:
    """The longest note of `audio`, for at most as long as the model's own."""
    from timbre_jax.dsp import melody, pauses  # They import JAX, which a morph is spared.

    if pitch is not None and pitch not in range(1, 128):
        raise InputError(f"pitch must be a MIDI note from 1 to 127, not {pitch}")
    if held_seconds is not None and not 0 < held_seconds < np.inf:
        raise InputError(f"held_seconds must be above 0, not {held_seconds}")
    channels = arrays.Channels(audio, sample_rate)
    arrays.require_short(channels.length / channels.rate, MOST_SECONDS, "a sound to match")
    sound = pauses.silenced(channels.mono()[:], channels.rate)
    if (peak := np.abs(sound).max()) < _SILENT_PEAK:
        raise InputError("the sound is silent, so there is nothing to match")
    sound = _from_onset(resample(sound / peak, channels.rate, _RATE))
    levels, (f0_hz, voicing) = _envelope_db(sound), melody.follow(sound, _RATE, _HOP)
    semitones = np.where(voicing > 0.5, units.hz_to_midi(f0_hz), np.nan)
    notes = _notes(levels, semitones)
    start, stop = max(notes, key=lambda span: (levels[slice(*span)] > _GAP_DB).sum())
    # A part that is shorter than the stated hold is no note of its own, but a tremolo or a trill.
    if len(notes) == 1 or stop - start < 0.9 * (held_seconds or 0) * _FRAMES_A_SECOND:
        start, stop = 0, len(levels)
    else:
        times = f"{start / _FRAMES_A_SECOND:.2f} to {stop / _FRAMES_A_SECOND:.2f} s"
        warn(f"the sound has {len(notes)} notes; matching the longest, {times} after the first")
    stop = min(stop, start + round(trained.total_seconds * _FRAMES_A_SECOND))
    levels, sound = levels[start:stop], sound[start * _HOP : stop * _HOP]
    held = min(held_seconds or _release(levels) / _FRAMES_A_SECOND, trained.total_seconds)
    total = min(max(len(sound) / _RATE, held) + _TAIL_SECONDS, trained.total_seconds)
    found = pitch or _pitch(semitones[start:stop], levels) or trained.pitch
    if pitch is None:
        is_pitched = np.isfinite(semitones[start:stop])[levels > melody.AUDIBLE_DB]
        melody.warn_if_unpitched(is_pitched, f"it is matched at MIDI note {found}")
    note = Note(int(found), trained.velocity, float(held), total, _RATE)
    return Recording(np.pad(sound, (0, max(0, round(total * _RATE) - len(sound)))), note)


def _envelope_db(sound: np.ndarray) -> Float[np.ndarray, " frames"]:
    """Under the loudest, in windows of 50 ms."""
    blocks = np.pad(sound, (0, -len(sound) % _HOP)).reshape(-1, _HOP)
    power = np.convolve(np.pad((blocks**2).mean(1), 2), np.ones(5), "valid")
    return units.power_to_db(power / power.max(), -80, soft_floor=True)


def _from_onset(sound: np.ndarray) -> np.ndarray:
    """Starts at the first sample that stands out from any noise before it."""
    levels = _envelope_db(sound := sound[(np.abs(sound) > 10 ** (_ONSET_DB / 20)).argmax() :])
    before = levels[: (levels > -20).argmax()]
    if len(before) > _SHORTEST_NOTE and np.ptp(np.percentile(before, [15, 70])) < 3:
        quiet = np.flatnonzero(before < np.median(before) + 4)  # Steady, so no slow attack.
        return sound[min((quiet[-1] + 3) * _HOP, len(sound) - 1) :]
    return sound


def _notes(levels: np.ndarray, semitones: np.ndarray) -> list[tuple[int, int]]:
    """Cuts where the level comes back from a deep dip, or the pitch settles somewhere else."""
    dips = scipy.ndimage.minimum_filter1d(levels, 9, origin=4)
    starts, pitch = [0], np.nan
    for frame in range(_SHORTEST_NOTE, len(levels) - _SHORTEST_NOTE):
        ahead, since = semitones[frame : frame + _SHORTEST_NOTE], frame - starts[-1]
        if since < _SHORTEST_NOTE or levels[frame] < _GAP_DB + _ATTACK_DB:
            continue
        is_steady = np.ptp(ahead) < 0.5
        # Octaves are left out, since the tracker slips by them within one note.
        has_moved = is_steady and abs((ahead.mean() - pitch + 6) % 12 - 6) > 0.75
        earlier_peak = levels[starts[-1] : frame - 8].max()
        has_dipped = dips[frame] < min(levels[frame], earlier_peak) - _ATTACK_DB
        # The pitch of an attack, such as a bell's, is often not that of the note.
        if has_dipped or has_moved and frame >= _LONGEST_ATTACK:
            starts.append(frame - 2 * int(has_dipped))
            pitch = np.nan
        elif is_steady:
            so_far = semitones[max(starts[-1], min(frame, _LONGEST_ATTACK)) : frame + 1]
            pitch = np.nanmedian(so_far[-_FRAMES_A_SECOND:])
    return list(zip(starts, [*starts[1:], len(levels)], strict=True))


def _pitch(semitones: np.ndarray, levels: np.ndarray) -> int | None:
    """The median, weighted by amplitude."""
    is_pitched = np.isfinite(semitones)
    if not is_pitched.any():
        return None
    weights = 10 ** (levels[is_pitched] / 20)
    median = np.quantile(semitones[is_pitched], 0.5, weights=weights, method="inverted_cdf")
    return int(np.clip(np.rint(median), 1, 127))


def _release(levels: np.ndarray) -> int:
    """The frame at which the level bends down most, never to come back."""
    ceiling = np.maximum.accumulate(np.maximum(levels, -60)[::-1])[::-1]
    padded = np.concatenate([np.zeros(15), ceiling, np.full(15, -60)])
    bends = 2 * ceiling - padded[:-30] - padded[30:]
    return max(int((bends + 0.2 * ceiling).argmax()) if bends.max() > 2 else len(levels), 3)


def levels_of(audio: np.ndarray, sample_rate: int) -> Float[np.ndarray, "frames 64"]:
    return np.sqrt(np.sqrt(morphing.mel_power(audio, sample_rate)))
