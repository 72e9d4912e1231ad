"""Runs the encoder and the decoder over a sound of any length, a chunk at a time."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from timbre_jax.data import parallel
from timbre_jax.dsp import disk_arrays, gains, stft
from timbre_jax.dsp.disk_arrays import Samples
from timbre_jax.dsp.frames import map_hops
from timbre_jax.dsp.melody import Melody
from timbre_jax.dsp.pitch import PLAYABLE_HZ
from timbre_jax.engine.plan import Params
from timbre_jax.layers.variables import bind

from .models import default
from .models.level_networks import PitchedVQVAE
from .models.vqvae import VQVAE, Pitch
from .signal import analysis, synthesis

CHUNK_FRAMES = 128
ENVELOPE_BLOCKS = 8  # In a hop.
_LEAST_USAGE = 1e-3
_SETTLING_FRAMES = 8


class Encoded(NamedTuple):
    codes: Float[np.ndarray, "frames size"]
    indices: Int[np.ndarray, " frames"]
    gain: Float[np.ndarray, " frames"]


@dataclasses.dataclass(frozen=True)
class Player:
    """With `usage`, it prefers by `typicality` the codes that are usual at each pitch."""

    network: VQVAE
    params: Params
    usage: Array | None = None
    typicality: float = 0.0
    chunk_frames: int = CHUNK_FRAMES

    def encode(
        self, audio: Float[np.ndarray, " samples"], tune: Melody | None, ratio: float = 1.0
    ) -> Encoded:
        """`tune` is the pitch of `audio`, which will be played `ratio` times as high."""
        size, hop = self.network.framing.window, self.network.framing.hop
        chunk, firsts = self.chunk_frames, itertools.count(0, self.chunk_frames)
        track = np.pad(tune, ((0, 0), (0, chunk)), "edge").astype(np.float32) if tune else None

        def encode_next(frames: np.ndarray) -> Encoded:
            own = None if track is None else Melody(*track[:, next(firsts) :][:, :chunk])
            played = own and own._replace(f0_hz=transposed(own.f0_hz, ratio))
            inputs = self.inputs(frames, own, played)
            pitch = played and Pitch(jnp.asarray(played.f0_hz), jnp.asarray(played.voicing))
            fields = encode(self.network, self.params, self.usage, self.typicality, inputs, pitch)
            return Encoded(*fields)

        encoded = map_hops(encode_next, audio, size, hop, chunk)
        return encoded._replace(gain=self._gain(audio, encoded.gain))

    def inputs(self, frames: np.ndarray, tune: Melody | None, played: Melody | None) -> Array:
        """What the encoder takes. The frames have `tune`, and will be played as `played`."""
        return _inputs(self.network, frames)

    def _gain(self, audio: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        return predicted

    def _with_gain(
        self, play: Callable[[np.ndarray], Samples], gain: np.ndarray, count: int
    ) -> Samples:
        """`play` takes a gain for each of `count` frames."""
        return play(gain)

    def play(
        self,
        codes: np.ndarray,
        gain: np.ndarray,
        tune: Melody | None,
        seed: int,
        settled: bool = False,
        on_disk: bool = False,
    ) -> Samples:
        """Returns a hop of samples for each code.

        With `settled`, each sounds as it does when held, whatever came before it.
        """
        size, hop = self.network.grains.window, self.network.grains.hop

        def play(gain: np.ndarray) -> Samples:
            output = disk_arrays.join(self._pieces(codes, gain, tune, seed, settled), on_disk)
            return disk_arrays.cut(output, stft.margin(size, hop), len(codes) * hop)

        return self._with_gain(play, gain, len(codes))

    def _pieces(
        self,
        codes: np.ndarray,
        gain: np.ndarray,
        tune: Melody | None,
        seed: int,
        settled: bool,
    ) -> Iterator[np.ndarray]:
        size, hop = self.network.grains.window, self.network.grains.hop
        chunk, count = self.chunk_frames, len(codes)
        spare, hops = -count % chunk, chunk + size // hop - 1
        rows = [np.pad(codes, ((0, spare), (0, 0))), np.pad(gain, (0, spare))]
        rows += [np.pad(part, (0, spare), mode="edge") for part in tune or np.zeros((2, count))]
        tone = synthesis.tone(rows[2].astype(np.float64), self.network.grains)
        tail = np.zeros(size - hop, np.float32)
        state, seconds = self.network.initial_state(1), hop / self.network.framing.sample_rate
        play_chunk = functools.partial(_play, self.network, settled, self.params)
        with parallel.progress_bar("Playing", count, "frames", show=count * seconds > 120) as bar:
            for first in range(0, count, chunk):
                own_codes, own_gain, f0_hz, voicing = _cut(rows, first, chunk)
                pitch = Pitch(f0_hz, voicing, synthesis.Tone(*_cut(tone, first, hops)))
                played, state = play_chunk(state, seed, first, own_codes, own_gain, pitch)
                overlapped = np.asarray(played) + np.pad(tail, (0, chunk * hop))
                piece, tail = np.split(overlapped, [chunk * hop])
                yield piece
                bar.update(min(chunk, count - first))
        yield tail


class LegacyPlayer(Player):
    """For the networks of `models/legacy.py`. Their gain is the input's envelope."""

    def _gain(self, audio: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        return gains.envelope(audio, self.network.framing.hop).astype(np.float32)

    def _with_gain(
        self, play: Callable[[np.ndarray], Samples], gain: np.ndarray, count: int
    ) -> Samples:
        """The long window has blurred the attacks."""
        return gains.with_envelope(play(gain), gain, self.network.grains.hop)


class HarmonicPlayer(Player):
    """For the default design. Its gain is the input's envelope, several times in each hop."""

    network: default.HarmonicVQVAE

    def inputs(self, frames: np.ndarray, tune: Melody | None, played: Melody | None) -> Array:
        assert tune and played
        power = np.asarray(_unit_power(frames))
        levels = analysis.harmonic_levels(power, tune.f0_hz, tune.voicing, self.network.framing)
        return _features(self.network, levels, tune.f0_hz, tune.voicing, played.f0_hz)

    def _with_gain(
        self, play: Callable[[np.ndarray], Samples], gain: np.ndarray, count: int
    ) -> Samples:
        hop = self.network.grains.hop if len(gain) == count else self._block
        return gains.scaled(play(np.ones(count)), gain, hop)

    @property
    def _block(self) -> int:
        return self.network.grains.hop // ENVELOPE_BLOCKS

    def _gain(self, audio: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        return loudness(self.network, audio, self._block, self.network.framing.sample_rate)


def loudness(network: default.HarmonicVQVAE, audio: Samples, block: int, rate: int) -> np.ndarray:
    """The gain for each block of samples."""
    played = audio if network.plays_rumble else gains.heard(audio, rate)
    return gains.sharp_envelope(played, block, rate)


def _cut(arrays: Iterable[Any], first: int, count: int) -> list[Array]:
    return [rows[first : first + count].astype(np.float32) for rows in arrays]


def transposed(f0_hz: np.ndarray | float, ratio: float) -> np.ndarray:
    return np.clip(f0_hz * ratio, *PLAYABLE_HZ)


_unit_power = jax.jit(analysis.unit_power)
_inputs = jax.jit(lambda network, frames: network.inputs(frames), static_argnums=0)
_features = jax.jit(default.HarmonicVQVAE.features, static_argnums=0)


@functools.partial(jax.jit, static_argnums=0)
def encode(
    network: VQVAE,
    params: Params,
    usage: Array | None,
    typicality: float,
    inputs: Array,
    pitch: Pitch | None,
) -> tuple[Array, Array, Array]:
    """The fields of `Encoded`."""
    network, distance_bias = bind(network, params), jnp.zeros(())
    latents, gain = network.encode(inputs[None])
    if usage is not None and pitch and isinstance(network, PitchedVQVAE):
        # The decoder has never played a low note's code high.
        relative = network.relative_usage(usage, pitch.f0_hz, pitch.voicing)
        distance_bias = -typicality * jnp.log(relative + _LEAST_USAGE)
    codes, indices = network.quantize(latents, distance_bias)
    return codes[0], indices[0], gain[0]


@functools.partial(jax.jit, static_argnums=(0, 1))
def _play(
    network: VQVAE,
    settled: bool,
    params: Params,
    state: Array,
    seed: int,
    first: int,
    codes: Array,
    gain: Array,
    pitch: Pitch,
) -> tuple[Array, Array]:
    network = bind(network, params)
    if settled:
        rows = codes, pitch.f0_hz, pitch.voicing
        held = (row[:, None].repeat(_SETTLING_FRAMES, 1) for row in rows)
        controls = network.decode(*held)[:, -1]
    else:
        batch = jax.tree.map(lambda row: row[None], (codes, pitch._replace(tone=None)))
        (controls,), state = network.decode_from(state, *batch)
    noise = synthesis.noise(jax.random.key(seed), first, len(codes), network.grains)
    return network.synthesize(controls, gain, noise, pitch), state
