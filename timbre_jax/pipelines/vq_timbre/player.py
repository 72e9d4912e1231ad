"""Runs the encoder and the decoder over a sound of any length, a chunk at a time."""

import functools
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from timbre_jax.data import parallel
from timbre_jax.dsp import gains, melody, stft
from timbre_jax.dsp.frames import map_frames
from timbre_jax.pipelines.vq_timbre import analysis, synthesis
from timbre_jax.pipelines.vq_timbre.model import VQTimbre
from timbre_jax.training.plan import Params

CHUNK_FRAMES = 128
_LEAST_USUALNESS = 1e-3
_SETTLING_FRAMES = 8


class Encoded(NamedTuple):
    codes: Float[np.ndarray, "frames size"]
    numbers: Int[np.ndarray, " frames"]
    gain: Float[np.ndarray, " frames"]


class Player:
    def __init__(
        self, network: VQTimbre, params: Params, typicality: float, chunk_frames: int = CHUNK_FRAMES
    ):
        self._network, self._framing, self._chunk = network, network.framing, chunk_frames
        self._variables, self._usage = {"params": params["network"]}, params.get("usage")
        self._typicality = typicality
        self._encode_chunk = jax.jit(self._encode)
        self._play_chunk = jax.jit(self._play, static_argnames="settled")

    def encode(self, audio: Float[np.ndarray, " samples"], tune: melody.Melody | None) -> Encoded:
        """`tune` is the pitch that will be played."""
        size, hop = self._framing.window, self._framing.hop
        pitch: Any = tune and np.pad(tune, ((0, 0), (0, self._chunk)), "edge").astype(np.float32)
        firsts = itertools.count(0, self._chunk)

        def encode_next(frames: np.ndarray) -> Encoded:
            own = pitch[:, next(firsts) :][:, : self._chunk] if tune else None
            return self._encode_chunk(self._variables, frames, own)

        encoded = map_frames(
            encode_next,
            audio,
            size,
            hop,
            lead=stft.margin(size, hop),
            count=-(-len(audio) // hop),
            block=self._chunk,
        )
        if self._network.hears_spectra:
            return encoded._replace(gain=gains.envelope(audio, hop).astype(np.float32))
        return encoded

    def play(
        self,
        codes: np.ndarray,
        gain: np.ndarray,
        tune: melody.Melody | None,
        seed: int,
        settled: bool = False,
    ) -> Float[np.ndarray, " samples"]:
        """Returns a hop of samples for each code.

        With `settled`, each sounds as it does when held, whatever came before it.
        """
        size, hop, chunk, count = self._framing.window, self._framing.hop, self._chunk, len(codes)
        spare, hops = -count % chunk, chunk + size // hop - 1
        rows = [np.pad(codes, ((0, spare), (0, 0))), np.pad(gain, (0, spare))]
        tone: Any = ()
        if tune:
            rows += [np.pad(part, (0, spare), mode="edge") for part in tune]
            tone = synthesis.tone(rows[2].astype(np.float64), self._framing, np)
        output = np.zeros((count + spare) * hop + size - hop, np.float32)
        state, seconds = self._network.initial_state(1), hop / self._framing.sample_rate
        with parallel.progress_bar("Playing", count, "frames", show=count * seconds > 120) as bar:
            for first in range(0, count, chunk):
                inputs = [part[first : first + chunk].astype(np.float32) for part in rows]
                under = [part[first : first + hops].astype(np.float32) for part in tone]
                played, state = self._play_chunk(
                    self._variables, state, seed, first, inputs, under, settled
                )
                output[first * hop :][: len(played)] += np.asarray(played)
                bar.update(min(chunk, count - first))
        output = output[stft.margin(size, hop) :][: count * hop]
        if self._network.hears_spectra:  # The long window has blurred the attacks.
            gains.impose_envelope(output, gain, hop)
        return output

    def _encode(self, variables: Any, frames: Array, pitch: Any) -> Encoded:
        heard = (
            analysis.band_levels(frames, self._framing) if self._network.hears_spectra else frames
        )
        gain: Any
        latents, gain = self._network.apply(variables, heard[None], method="encode")
        handicaps: Any = 0
        if self._usage is not None:  # The decoder has never played a low note's code high.
            usualness = self._network.usualness(self._usage, *pitch)
            handicaps = -self._typicality * jnp.log(usualness + _LEAST_USUALNESS)
        quantized: Any = self._network.apply(variables, latents, handicaps, method="quantize")
        return Encoded(quantized[0][0], quantized[1][0], gain[0])

    def _play(
        self,
        variables: Any,
        state: Array,
        seed: Array,
        first: Array,
        inputs: Any,
        tone: Any,
        settled: bool,
    ) -> tuple[Array, Array]:
        codes, gain, *pitch = inputs
        rows = [codes, *(pitch or [gain, gain])]  # Without a tone, the decoder ignores the pitch.
        decode: Any = functools.partial(self._network.apply, variables, method="decode")
        if settled:
            held = [row[:, None].repeat(_SETTLING_FRAMES, 1) for row in rows]
            controls = decode(*held, self._network.initial_state(len(codes)))[0][:, -1]
        else:
            (controls,), state = decode(*(row[None] for row in rows), state)
        source = synthesis.noise(jax.random.key(seed), first, len(codes), self._framing)
        pitched = (pitch[0], pitch[1], synthesis.Tone(*tone)) if pitch else None
        played = synthesis.synthesize(controls, gain, source, self._framing, pitched)
        return played, state
