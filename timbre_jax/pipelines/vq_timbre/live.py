"""A transfer of live sound, a block at a time, at the sound card's own rate."""

import functools
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
import scipy.fft
from jaxtyping import Array

from timbre_jax.dsp import arrays, gains, melody, spectra
from timbre_jax.engine.plan import Params
from timbre_jax.errors import InputError
from timbre_jax.pipelines.vq_timbre import player
from timbre_jax.pipelines.vq_timbre.signal import analysis, oscillators, synthesis
from timbre_jax.pipelines.vq_timbre.signal.analysis import BANDS, FLOOR_DB, HARMONICS, Framing

_MEMORY_SECONDS = 0.15  # Enough for the pitch tracker and for the envelope.


class Stream:
    """Plays what it is given `latency_samples` later, however that is cut into blocks."""

    def __init__(self, instrument: player.Player, sample_rate: int, ratio: float, seed: int):
        lowest, highest = arrays.SAMPLE_RATES
        if not lowest <= sample_rate <= highest:
            raise InputError(f"the sample rate must be from {lowest:,} to {highest:,} Hz")
        self._instrument, self._ratio, self._seed = instrument, ratio, seed
        self.sample_rate, framing = int(sample_rate), instrument.network.framing
        scale = self.sample_rate / framing.sample_rate
        self._block = round(framing.hop * scale / player.ENVELOPE_BLOCKS)
        hop = self._block * player.ENVELOPE_BLOCKS
        self._grains = Framing(self.sample_rate, 2 * hop, hop)
        self._window = spectra.hann(round(framing.window * scale))
        # The input reaches this far past the centre of the newest frame.
        self._ahead = round(len(self._window) / 2 / self._block) * self._block
        self.latency_samples = self._ahead + hop
        self.latency_seconds = self.latency_samples / self.sample_rate
        self.reset()
        self.process(np.zeros(2 * hop))  # Compiles now, rather than in the first block.
        self.reset()

    def reset(self) -> None:
        """Forgets the sound so far."""
        hop = self._grains.hop
        memory = max(_MEMORY_SECONDS * self.sample_rate, len(self._window) + 2 * hop)
        self._heard = np.zeros(int(memory / hop + 1) * hop, np.float32)
        self._waiting, self._played = np.zeros(0, np.float32), np.zeros(hop, np.float32)
        self._tracker = melody.Tracker(self.sample_rate, hop)
        silence = np.full(BANDS + HARMONICS, FLOOR_DB, np.float32)
        self._state = self._instrument.network.initial_state(1), silence
        self._hops, self._phase, self._pitch = 0, 0.0, (220.0, 0.0)
        self._heard_pitch, self._timbre = self._pitch, cast(Any, None)

    def process(self, block: Any) -> np.ndarray:
        """Takes `(samples,)` or `(samples, channels)`, and returns the same shape."""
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
        levels, heard_hz, self._timbre = self._last_timbre(), self._heard_pitch[0], None
        self._heard = np.append(self._heard[len(samples) :], samples)
        f0_hz, voicing = self._heard_pitch = self._tracker.advance(self._heard)
        before, self._pitch = self._pitch, (float(player.transposed(f0_hz, self._ratio)), voicing)
        played, self._state = _play_hop(
            instrument.network,
            grains,
            instrument.params,
            instrument.usage,
            instrument.typicality,
            self._state,
            levels,
            np.array([heard_hz, self._phase, *before, *self._pitch], np.float32),
            np.array([self._seed, self._hops]).astype(np.uint32),
        )
        cycles = (before[0] + self._pitch[0]) / 2 * grains.hop / self.sample_rate
        self._hops, self._phase = self._hops + 1, (self._phase + cycles) % 1
        envelope = gains.sharp_envelope(self._heard, self._block, self.sample_rate)
        first = len(self._heard) - self.latency_samples
        places = (first + np.arange(grains.hop) + 0.5) / self._block - 0.5
        gain = np.interp(places, np.arange(len(envelope)), envelope)
        return np.asarray(played) * gain.astype(np.float32)

    def _last_timbre(self) -> np.ndarray:
        """The levels lag the pitch by a hop, so that they can be measured between two hops."""
        if self._timbre is None:
            self._timbre = self._levels(*self._heard_pitch)
        return self._timbre

    def _levels(self, f0_hz: float, voicing: float) -> np.ndarray:
        """A window of the model's duration has the model's bins, at any rate."""
        framing, frame = self._instrument.network.framing, self._heard[-len(self._window) :]
        spectrum = scipy.fft.rfft(frame / (abs(frame).max() + 1e-30) * self._window)
        power = np.zeros((1, framing.bins), np.float32)
        power[0, : len(spectrum)] = abs(spectrum[: framing.bins]) ** 2
        power /= power.mean() + 1e-20
        return analysis.harmonic_levels(power, np.array([f0_hz]), np.array([voicing]), framing)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _play_hop(
    network: Any,
    grains: Framing,
    params: Params,
    usage: Any,
    typicality: float,
    state: Any,
    levels: Array,
    pitches: Array,
    noise_place: Array,
) -> tuple[Array, Any]:
    """`pitches` holds the f0 heard, the phase, and the f0 and voicing of the last two frames."""
    (recalled, earlier), heard_hz, phase = state, pitches[:1], pitches[1]
    f0_hz, voicing = pitches[2::2], pitches[3::2]
    pitch = f0_hz[1:], voicing[1:]
    inputs = network.features(levels, heard_hz, voicing[:1], f0_hz[:1])
    codes = player.encode(network, params, usage, typicality, inputs, pitch).codes
    rows = (row[None] for row in (codes, *pitch))
    ((controls,),), recalled = network.apply(
        {"params": params}, recalled, *rows, method="decode_from"
    )
    tone = synthesis.Tone(*(jnp.full(3, value) for value in (phase, *f0_hz)))
    noise = synthesis.noise(jax.random.key(noise_place[0]), noise_place[1], 2, grains)
    both = jnp.stack([earlier, controls])
    played = oscillators.play(
        both, jnp.ones(2), noise, f0_hz, voicing, tone, network.framing, grains
    )
    return played[grains.hop : 2 * grains.hop], (recalled, controls)
