"""The DX7 behind the synthesizer interface."""

import functools
from pathlib import Path

import dexed
import numpy as np
from jaxtyping import Float

from timbre_jax.data import files
from timbre_jax.errors import InputError
from timbre_jax.synths import low_rates
from timbre_jax.synths.dx7 import generating, oscillators, reading, routing, sysex
from timbre_jax.synths.dx7.parameters import IN_VOICE, PARAMETERS, Voices
from timbre_jax.synths.dx7.rate_lock import RateLock
from timbre_jax.synths.interface import Note, Operators, Presets, Synthesizer

_GAIN = 0.25  # Six carriers at full level reach about 4.5.
_BLANK_NAME_ALL_OPERATORS_ON = b" " * 10 + b"\x3f"
_ALGORITHM_CHANGE_CHANCE = 0.3
# The others change the pitch, or other keys than the one played, or keep a note from ending.
_SHAPE_TONE = [
    "rate_1",
    "rate_2",
    "rate_3",
    "rate_4",
    "level_1",
    "level_2",
    "level_3",
    "output_level",
    "feedback",
]
# The engine's tables serve the whole process, and hold one sample rate at a time.
_TABLES = RateLock()


class _Voice:
    """Stands in for `dexed.Patch`, whose parsing and packing would hold up other threads."""

    def __init__(self, params: np.ndarray):
        self._params = params

    def to_sysex(self) -> bytes:
        return self._params.astype(np.uint8).tobytes() + _BLANK_NAME_ALL_OPERATORS_ON


def _run_engine(params: np.ndarray, note: Note) -> np.ndarray:
    engine = dexed.DexedSynth(note.sample_rate)
    engine.load_patch(_Voice(params))
    with _TABLES.at(note.sample_rate):
        audio = engine.render(note.pitch, note.velocity, note.held_seconds, note.total_seconds)
    return audio * np.float32(_GAIN)


class DX7(Synthesizer):
    name = "dx7"
    parameters = PARAMETERS
    presets_class = Voices
    engine_version = dexed.__version__
    max_presets_written = sysex.BANK_VOICES
    operators = Operators(
        IN_VOICE["algorithm"],
        *routing.connections(),
        oscillators.log_gains,
        oscillators.frequencies,
    )
    shapes_tone = np.array([parameter.name in _SHAPE_TONE for parameter in PARAMETERS])

    def render(self, params: np.ndarray, note: Note) -> np.ndarray:
        return low_rates.render(functools.partial(_run_engine, params), note)

    def render_version(self, note: Note) -> str:
        return low_rates.version(self.engine_version, note)

    def read(self, path: files.PathLike) -> Voices:
        return reading.read_voices(path)

    def encode(self, presets: Presets, stem: str) -> dict[Path, bytes]:
        self.check(presets)
        return {Path(f"{stem}.syx"): sysex.bank_dumps(Voices(presets.params, presets.names))}

    def generate(self, count: int, seed: int) -> Voices:
        return generating.generate_voices(count, seed)

    def vary(self, params: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Also swaps some algorithms for similar ones, as in section VI-C of the paper."""
        varied = super().vary(params, rng)
        algorithms = varied[:, IN_VOICE["algorithm"]]
        swaps = rng.random(len(varied)) < _ALGORITHM_CHANGE_CHANCE
        for algorithm in range(32):
            rows = np.flatnonzero(swaps & (params[:, IN_VOICE["algorithm"]] == algorithm))
            algorithms[rows] = rng.choice(routing.similar_algorithms(algorithm), len(rows))
        return varied

    def align(
        self, start: np.ndarray, end: np.ndarray, count: int
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        return routing.align(start, end, count)

    def audible_part(self, params: np.ndarray) -> np.ndarray:
        is_muted = np.bincount(self.groups, self.levels & (params == 0)) > 0
        return np.where(is_muted[self.groups], 0, params)


def write_bank(voices: Voices, path: files.PathLike) -> None:
    """Writes a 32-voice dump, filled up with INIT VOICE. More voices give more dumps."""
    if not len(voices):
        raise InputError(f"{path}: there are no voices to write")
    DX7().check(voices)
    files.write_whole(path, sysex.bank_dumps(voices))


def render(
    voices: Voices, *, pitch: int = 56, velocity: int = 75, sample_rate: int = 16_000
) -> Float[np.ndarray, "voices samples"]:
    """Plays each voice for four seconds, with the key held for three."""
    synth = DX7()
    synth.check(voices)
    note = Note(pitch, velocity, sample_rate=sample_rate)
    return np.stack([synth.render(params, note) for params in voices.params])
