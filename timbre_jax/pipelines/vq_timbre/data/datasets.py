"""An instrument's recordings as frames: trimmed, split, and only then joined (section 4.3)."""

import dataclasses
import functools

import numpy as np

from timbre_jax.data import features, sounds, splits
from timbre_jax.dsp import gains
from timbre_jax.dsp.resampling import resample
from timbre_jax.engine.plan import Batch, Examples
from timbre_jax.errors import InputError

from ..signal import analysis
from ..signal.analysis import BANDS, Framing

GENERATED_INSTRUMENT = "bowed"
_VERSION = 4
_FRAMES_AT_ONCE = 4096
_SILENT_RMS = 1e-6


@dataclasses.dataclass(frozen=True)
class Settings(splits.DataSettings):
    """The keys of the config's `data`. `targets` are "waveform", or levels.

    Those are "noise", "harmonic", or "framewise": harmonic, with each frame measured by itself.
    """

    instrument: str
    whole_recordings_from: int
    segment_seconds: float
    silence_db: float
    framing: Framing
    targets: str
    keeps_rumble: bool = True


@dataclasses.dataclass(frozen=True)
class Corpus:
    """`everything` holds the other instruments too, if the data has any."""

    everything: list[sounds.Sound]
    instrument: str
    fingerprint: str
    parts: dict[str, features.Joined]
    whole: features.Joined


def split_of(chosen: list[sounds.Sound], settings: Settings) -> splits.Split:
    groups, instruments = [s.group for s in chosen], [s.instrument for s in chosen]
    return splits.split_sounds(groups, instruments, settings.shares, settings.split_seed)


def load_corpus(settings: Settings) -> Corpus:
    framing, kind = settings.framing, settings.targets
    everything = sounds.open_sounds(settings.path, settings.generated)
    instrument = settings.instrument or ("" if settings.path else GENERATED_INSTRUMENT)
    chosen = sounds.of_instrument(everything, instrument)
    key = {"vq": _VERSION, "kind": kind, "silence": settings.silence_db}
    key |= dataclasses.asdict(framing) | ({} if settings.keeps_rumble else {"rumble": False})
    analyse = functools.partial(_rows, framing, kind, settings.silence_db, settings.keeps_rumble)
    stored = features.cached_features(analyse, chosen, key, "Analysing")
    usable = np.flatnonzero(stored.lengths)
    if not len(usable):
        raise InputError(f"{settings.path}: holds no sound that is readable and not silent")
    spans = np.stack([np.arange(len(chosen)), 0 * stored.lengths, stored.lengths], 1)
    parts = [spans[rows[stored.lengths[rows] > 0]] for rows in split_of(chosen, settings)]
    recordings = len({chosen[row].group for row in usable})
    if recordings < settings.whole_recordings_from or not all(map(len, parts)):
        parts = _split_in_time(spans[usable], settings)
    joined = [features.Joined(stored, part) for part in parts]
    return Corpus(
        everything,
        chosen[0].instrument if instrument else "",
        sounds.fingerprint(chosen),
        dict(zip(splits.Split._fields, joined, strict=True)),
        features.Joined(stored, spans[usable]),
    )


def _split_in_time(spans: np.ndarray, settings: Settings) -> list[np.ndarray]:
    """With few recordings, the end of each is held out."""
    shares = [0, 1 - settings.validation_share - settings.test_share, 1 - settings.test_share, 1]
    edges = np.outer(spans[:, 2], shares).round().astype(int)
    parts = [np.column_stack([spans[:, 0], edges[:, i : i + 2]]) for i in range(3)]
    if any(np.all(part[:, 1] == part[:, 2]) for part in parts):
        raise InputError(f"{settings.path}: holds too little sound to hold a part out")
    return [part[part[:, 1] < part[:, 2]] for part in parts]


def _rows(
    framing: Framing, kind: str, silence_db: float, keeps_rumble: bool, audio: np.ndarray, rate: int
) -> np.ndarray:
    """For each audible hop: its samples, then RMS, f0, voicing, mel levels and target levels."""
    audio, hop = resample(audio, rate, framing.sample_rate), framing.hop
    audio = np.pad(audio, (0, -len(audio) % hop))
    rms = gains.envelope(audio if keeps_rumble else gains.heard(audio, framing.sample_rate), hop)
    is_audible = rms > max(rms.max() * 10 ** (silence_db / 20), _SILENT_RMS)
    if kind == "waveform":
        return audio.reshape(-1, hop)[is_audible].astype(np.float32)
    pieces, margin = [], 16
    for first in range(0, len(rms), _FRAMES_AT_ONCE):
        start, stop = max(first - margin, 0), first + _FRAMES_AT_ONCE + margin
        piece = audio[start * hop : stop * hop]
        measured = analysis.measure(piece, framing, kind != "noise", 3 if kind == "harmonic" else 1)
        pitch = [measured.get(name, 0 * rms[start:stop]) for name in ("f0_hz", "voicing")]
        columns = [piece.reshape(-1, hop), rms[start:stop], *pitch]
        rows = np.column_stack([*columns, measured["bands"], measured["levels"]])
        kept = rows[first - start :][:_FRAMES_AT_ONCE][is_audible[first:][:_FRAMES_AT_ONCE]]
        pieces.append(kept.astype(np.float32))
    return np.concatenate(pieces)


def unpack(rows: np.ndarray, hop: int) -> Batch:
    audio = {"audio": rows[..., :hop].reshape(*rows.shape[:-2], -1)}
    if rows.shape[-1] == hop:
        return audio
    return audio | {
        "rms": rows[..., hop],
        "f0_hz": rows[..., hop + 1],
        "voicing": rows[..., hop + 2],
        "bands": rows[..., hop + 3 : hop + 3 + BANDS],
        "levels": rows[..., hop + 3 + BANDS :],
    }


def segments(part: features.Joined, settings: Settings, at_most: int | None = None) -> Examples:
    """A segment from every frame on, or `at_most` of them that do not overlap."""
    hop = settings.framing.hop
    frames = max(1, round(settings.segment_seconds * settings.framing.sample_rate / hop))
    stride = max(frames, len(part) // at_most) if at_most else 1

    def gather(indices: np.ndarray) -> Batch:
        return unpack(np.stack([part.read(stride * index, frames) for index in indices]), hop)

    return Examples(max(1, len(part) // stride), gather)


def sample(part: features.Joined, settings: Settings) -> Batch:
    """Segments from all over, for the data's statistics."""
    spread = segments(part, settings, at_most=1000)
    return spread.gather(np.arange(spread.count))


def pitch_range_hz(batch: Batch) -> list[float]:
    """The low end, middle and high end of the instrument's range."""
    voiced = batch["f0_hz"][batch["voicing"] > 0.9] if "f0_hz" in batch else []
    return np.percentile(voiced, (1, 50, 99)).tolist() if len(voiced) else [55.0, 220.0, 1760.0]
