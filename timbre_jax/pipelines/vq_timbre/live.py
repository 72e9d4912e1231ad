"""A transfer of live sound, a block at a time, at the sound card's own rate."""

import functools
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from timbre_jax.dsp import arrays, melody
from timbre_jax.engine.plan import Params
from timbre_jax.errors import InputError
from timbre_jax.layers.variables import bind

from . import player
from .models.default import HarmonicVQVAE
from .models.vqvae import Pitch
from .signal import analysis, oscillators, synthesis
from .signal.analysis import BANDS, FLOOR_DB, HARMONICS, Framing

_MEMORY_SECONDS = 0.15  # Enough for the pitch tracker and for the envelope.


class Stream:
    """Plays what it is given `latency_samples` later, however that is cut into blocks.

    Attributes:
        latency_samples: How much later the output is than the input.
        latency_seconds: The same in seconds.
    """

    def __init__(self, instrument: player.Player, sample_rate: int, ratio: float, seed: int):
        self._instrument, self._ratio, self._seed = instrument, ratio, seed
        self._network = cast(HarmonicVQVAE, instrument.network)
        self.sample_rate, framing = arrays.checked_rate(sample_rate), instrument.network.framing
        scale = self.sample_rate / framing.sample_rate
        self._block = round(framing.hop * scale / player.ENVELOPE_BLOCKS)
        hop = self._block * player.ENVELOPE_BLOCKS
        self._grains = Framing(self.sample_rate, 2 * hop, hop)
        self._window = round(framing.window * scale)
        # The input reaches this far past the centre of the newest frame.
        ahead = round(self._window / 2 / self._block) * self._block
        self.latency_samples = ahead + hop
        self.latency_seconds = self.latency_samples / self.sample_rate
        self.reset()
        self.process(np.zeros(2 * hop))  # Compiles now, rather than in the first block.
        self.reset()

    def reset(self) -> None:
        """Forgets the sound so far."""
        hop = self._grains.hop
        memory = max(_MEMORY_SECONDS * self.sample_rate, self._window + 2 * hop)
        self._input = np.zeros(int(memory / hop + 1) * hop, np.float32)
        self._waiting, self._played = np.zeros(0, np.float32), np.zeros(hop, np.float32)
        self._tracker = melody.Tracker(self.sample_rate, hop)
        silence = np.full(BANDS + HARMONICS, FLOOR_DB, np.float32)
        self._state = self._instrument.network.initial_state(1), silence
        self._hops, self._phase, self._pitch = 0, 0.0, (220.0, 0.0)
        self._input_f0_hz = self._pitch[0]
        self._timbre: np.ndarray | None = None

    def process(self, block: ArrayLike) -> np.ndarray:
        """Transfers the next block.

        Args:
            block: Floats, as `(samples,)` or `(samples, channels)`, of any length.

        Returns:
            The next output, of the same shape.
        """
        block = np.asarray(block)
        if block.ndim not in (1, 2) or block.dtype.kind != "f" or 0 in block.shape[1:]:
            raise InputError("a block must hold floats, as (samples,) or (samples, channels)")
        mono = block.mean(1) if block.ndim == 2 else block
        # One bad sample must not end a performance.
        mono = np.nan_to_num(mono.astype(np.float32), nan=0, posinf=0, neginf=0)
        waiting, hop, played = np.append(self._waiting, mono), self._grains.hop, [self._played]
        whole = len(waiting) // hop * hop
        played += [self._advance(samples) for samples in waiting[:whole].reshape(-1, hop)]
        output, self._played = np.split(np.concatenate(played), [len(mono)])
        self._waiting = waiting[whole:]
        if len(self._waiting) >= hop // 2:  # Spares the block that completes the hop.
            self._last_timbre()
        return output if block.ndim == 1 else np.repeat(output[:, None], block.shape[1], 1)

    def _advance(self, samples: np.ndarray) -> np.ndarray:
        """Takes a hop of input. Returns the output between the last two frames' centres."""
        instrument, grains = self._instrument, self._grains
        levels, input_hz, self._timbre = self._last_timbre(), self._input_f0_hz, None
        self._input = np.append(self._input[len(samples) :], samples)
        self._input_f0_hz, voicing = self._tracker.advance(self._input)
        before = self._pitch
        self._pitch = float(player.transposed(self._input_f0_hz, self._ratio)), voicing
        played, self._state = _play_hop(
            instrument.network,
            grains,
            instrument.params,
            instrument.usage,
            instrument.typicality,
            self._state,
            levels,
            np.array([input_hz, self._phase, *before, *self._pitch], np.float32),
            np.array([self._seed, self._hops]).astype(np.uint32),
        )
        cycles = (before[0] + self._pitch[0]) / 2 * grains.hop / self.sample_rate
        self._hops, self._phase = self._hops + 1, (self._phase + cycles) % 1
        envelope = player.loudness(self._network, self._input, self._block, self.sample_rate)
        first = len(self._input) - self.latency_samples
        places = (first + np.arange(grains.hop) + 0.5) / self._block - 0.5
        gain = np.interp(places, np.arange(len(envelope)), envelope)
        return np.asarray(played) * gain.astype(np.float32)

    def _last_timbre(self) -> np.ndarray:
        """The levels lag the pitch by a hop, so that they can be measured between two hops."""
        if self._timbre is None:
            self._timbre = self._levels(self._input_f0_hz, self._pitch[1])
        return self._timbre

    def _levels(self, f0_hz: float, voicing: float) -> np.ndarray:
        """A window of the model's duration has the model's bins, at any rate."""
        framing, frame = self._instrument.network.framing, self._input[-self._window :]
        own = analysis.unit_power(frame[None])[:, : framing.bins]
        power = np.pad(own, ((0, 0), (0, framing.bins - own.shape[1])))
        power /= power.mean() + 1e-20
        return analysis.harmonic_levels(power, np.array([f0_hz]), np.array([voicing]), framing)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _play_hop(
    network: HarmonicVQVAE,
    grains: Framing,
    params: Params,
    usage: Array | None,
    typicality: float,
    state: tuple[Array, Array],
    levels: Array,
    pitches: Array,
    noise_place: Array,
) -> tuple[Array, tuple[Array, Array]]:
    """`pitches` holds the input's f0, the phase, and the f0 and voicing of the last two frames."""
    (recalled, earlier), input_hz, phase = state, pitches[:1], pitches[1]
    f0_hz, voicing = pitches[2::2], pitches[3::2]
    pitch = Pitch(f0_hz[1:], voicing[1:])
    inputs = network.features(levels, input_hz, voicing[:1], f0_hz[:1])
    codes = player.encode(network, params, usage, typicality, inputs, pitch)[0]
    rows = jax.tree.map(lambda row: row[None], (codes, pitch))
    ((controls,),), recalled = bind(network, params).decode_from(recalled, *rows)
    tone = synthesis.Tone(*(jnp.full(3, value) for value in (phase, *f0_hz)))
    noise = synthesis.noise(jax.random.key(noise_place[0]), noise_place[1], 2, grains)
    both = jnp.stack([earlier, controls])
    synthesizer = network.framing, grains, network.plays_rumble
    played = oscillators.play(both, jnp.ones(2), noise, f0_hz, voicing, tone, *synthesizer)
    return played[grains.hop : 2 * grains.hop], (recalled, controls)
