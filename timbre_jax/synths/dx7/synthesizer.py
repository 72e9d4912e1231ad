"""The DX7 behind the synthesizer interface."""

import functools
from pathlib import Path

import dexed
import numpy as np
from jaxtyping import Float

from timbre_jax.data import files
from timbre_jax.errors import InputError
from timbre_jax.synths import low_rates
from timbre_jax.synths.dx7 import generating, keyboard, oscillators, reading, routing, sysex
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
    """The Yamaha DX7, played by Dexed's engine. Its presets are `Voices`, of 145 parameters."""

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
        IN_VOICE["transpose"],
    )
    shapes_tone = np.array([parameter.name in _SHAPE_TONE for parameter in PARAMETERS])

    def render(self, params: np.ndarray, note: Note) -> np.ndarray:
        """Plays one note. Several threads may call this at once, at any sample rates.

        Args:
            params: One voice's 145 values.
            note: What is played, and at which sample rate.

        Returns:
            `note.total_seconds` of mono sound, at a quarter of Dexed's level.
        """
        return low_rates.render(functools.partial(_run_engine, params), note)

    def render_version(self, note: Note) -> str:
        """Names the code that renders a note, for the keys of cached features.

        Args:
            note: What is played.

        Returns:
            `engine_version`, with a suffix for a note under 16 kHz, which is resampled.
        """
        return low_rates.version(self.engine_version, note)

    def read(self, path: files.PathLike) -> Voices:
        """Reads voices, as `read_voices` does.

        Args:
            path: A file, a folder or a zip archive.

        Returns:
            Every voice that it holds.
        """
        return reading.read_voices(path)

    def encode(self, presets: Presets, stem: str) -> dict[Path, bytes]:
        """Turns voices into the file that `write_bank` writes.

        Args:
            presets: The voices.
            stem: The file's path, without a suffix.

        Returns:
            The file's content, under the path `{stem}.syx`.
        """
        self.check(presets)
        return {Path(f"{stem}.syx"): sysex.bank_dumps(Voices(presets.params, presets.names))}

    def generate(self, count: int, seed: int) -> Voices:
        """Makes electric pianos, bells, brass, basses, pads, plucks and organs.

        Args:
            count: How many voices to make.
            seed: The same seed gives the same voices.

        Returns:
            `count` voices, named after their families.
        """
        return generating.generate_voices(count, seed)

    def vary(self, params: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Changes voices slightly, and swaps some algorithms for similar ones (SPINVAE-2, VI-C).

        Args:
            params: A row of 145 values for each voice.
            rng: The source of the changes.

        Returns:
            For each row, one that sounds nearly like it.
        """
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
        """Rewires two voices into the algorithms that best hold their loudest operators.

        Args:
            start: The values of a morph's first voice.
            end: The values of its last voice.
            count: The most pairs to return.

        Returns:
            Pairs of a start and an end that share an algorithm.
        """
        return routing.align(start, end, count)

    def for_all_keys(self, params: np.ndarray, note: Note) -> np.ndarray:
        """Replaces level scaling and fixed frequencies, and gives the carriers a release.

        Args:
            params: A row of 145 values for each voice.
            note: The note whose levels and frequency ratios every key is to have.

        Returns:
            The changed voices.
        """
        return keyboard.levelled(params, note.pitch)

    def audible_part(self, params: np.ndarray) -> np.ndarray:
        """Zeroes the settings of each operator whose output level is 0.

        Args:
            params: One voice's 145 values.

        Returns:
            Values to compare voices by, not to play.
        """
        is_muted = np.bincount(self.groups, self.levels & (params == 0)) > 0
        return np.where(is_muted[self.groups], 0, params)


def write_bank(voices: Voices, path: files.PathLike) -> None:
    """Writes a 32-voice dump, filled up with INIT VOICE. More voices give more dumps.

    Args:
        voices: One or more voices.
        path: The SysEx file to write.

    Raises:
        InputError: There are no voices, or a value is out of range.

    Examples:
        >>> import tempfile
        >>> from timbre_jax.synths import dx7
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     dx7.write_bank(dx7.DX7().generate(2, seed=0), f"{folder}/bank.syx")
        ...     bank = dx7.read_voices(f"{folder}/bank.syx")
        >>> len(bank), bank.names[2]
        (32, 'INIT VOICE')
    """
    if not len(voices):
        raise InputError(f"{path}: there are no voices to write")
    DX7().check(voices)
    files.write_whole(path, sysex.bank_dumps(voices))


def render(
    voices: Voices, *, pitch: int = 56, velocity: int = 75, sample_rate: int = 16_000
) -> Float[np.ndarray, "voices samples"]:
    """Plays each voice for four seconds, with the key held for three.

    Args:
        voices: One or more voices.
        pitch: The MIDI note; 60 is middle C.
        velocity: The MIDI velocity, from 1 to 127.
        sample_rate: The sound's rate, in hertz.

    Returns:
        A row of mono sound for each voice, at a quarter of Dexed's level.

    Examples:
        >>> from timbre_jax.synths import dx7
        >>> voices = dx7.DX7().generate(2, seed=0)
        >>> dx7.render(voices, pitch=60, sample_rate=44_100).shape
        (2, 176400)
    """
    synth = DX7()
    synth.check(voices)
    note = Note(pitch, velocity, sample_rate=sample_rate)
    return np.stack([synth.render(params, note) for params in voices.params])
