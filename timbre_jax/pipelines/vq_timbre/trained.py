"""The model that `timbre_jax.load` returns for this pipeline."""

import copy
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import ArrayLike

from timbre_jax import descriptors, losses
from timbre_jax.dsp import arrays, disk_arrays, gains, melody, pauses, stft
from timbre_jax.dsp.pitch import PLAYABLE_HZ
from timbre_jax.dsp.resampling import resample
from timbre_jax.engine.model import NeuralModel
from timbre_jax.engine.plan import Params, SavedModel
from timbre_jax.errors import InputError, require_within

from . import following, live
from .following import frame_descriptor
from .models.default import HarmonicVQVAE
from .models.level_networks import PitchedVQVAE
from .models.paper import NormalizedVQVAE, WaveformVQVAE
from .models.vqvae import VQVAE, Encoding
from .player import HarmonicPlayer, LegacyPlayer, Player, transposed

MAX_OCTAVES = 4
MAX_FOLLOWED_SECONDS = 3600
_STEADY_RMS = 0.1
_USUAL = 0.3
_OVERRULING = 1e4  # A typicality beside which no distance to a code counts.
_NEAR_OCTAVES = 0.05  # Outside the range by so little, a note is left where it is.
_PLAYERS = {WaveformVQVAE: Player, NormalizedVQVAE: Player, HarmonicVQVAE: HarmonicPlayer}


class TrainedVQTimbre(NeuralModel[VQVAE]):
    """Plays any sound, or the curve of a descriptor, on one instrument.

    Attributes:
        sample_rate: The rate that it works at.
    """

    def __init__(self, saved: SavedModel, network: VQVAE, usual_hz: float):
        super().__init__(saved, network, saved.params["network"])
        self.sample_rate, self._hop = network.framing.sample_rate, network.framing.hop
        self.is_harmonic, self._usual_hz = isinstance(network, PitchedVQVAE), usual_hz
        self._usage = jax.device_put(saved.params.get("usage"))
        self.has_usage, self.pitches_hz = self._usage is not None, saved.statistics["pitches_hz"]
        self._ignores_encoder = False
        self._maps: dict[tuple[str, float], np.ndarray] = {}

    def with_params(self, params: Params) -> Self:
        model = super().with_params(params)
        model._maps = {}
        return model

    def inputs(self, audio: ArrayLike, sample_rate: int) -> Float[Array, "frames features"]:
        """Makes what `encode_fn` takes.

        Args:
            audio: `(samples,)`, `(channels, samples)` or `(samples, channels)`.
            sample_rate: Its rate, in hertz.

        Returns:
            For each frame: levels in dB, or the paper's window of samples.
        """
        sound, framing = arrays.Channels(audio, sample_rate), self.network.framing
        samples = sound.mono_at(self.sample_rate)
        padded = jnp.pad(samples, (0, -len(samples) % framing.hop))
        frames: Any = stft.centred_frames(padded, framing.window, framing.hop)
        tune = self._tune(samples)
        return self._player.inputs(frames, tune, tune)

    def encode_fn(self, params: Params, inputs: Array) -> Encoding:
        """Encodes, as a pure function.

        Args:
            params: Weights like `self.params`.
            inputs: `(*batch, frames, features)`.

        Returns:
            Latents, `(*batch, frames, size)`, and a gain for each frame.
        """
        return self._apply("encode", params, 2, inputs)

    def quantize_fn(self, params: Params, latents: Array) -> tuple[Array, Array]:
        """Quantizes, as a pure function.

        Args:
            params: Weights like `self.params`.
            latents: `(*batch, size)`.

        Returns:
            The nearest codes, which pass their gradient to `latents`, and their indices.
        """
        codes, indices = self._apply("quantize", params, 1, latents)
        return losses.straight_through(latents, codes), indices

    def decode_fn(
        self,
        params: Params,
        codes: Array,
        f0_hz: jax.typing.ArrayLike | None = None,
        voicing: jax.typing.ArrayLike = 1.0,
    ) -> Array:
        """Decodes, as a pure function.

        Args:
            params: Weights like `self.params`.
            codes: `(*batch, frames, size)`.
            f0_hz: Each frame's pitch. By default, the middle of the instrument's range.
            voicing: From 0 for a frame without a pitch to 1.

        Returns:
            The synthesizer's controls for each frame.
        """
        tune = self._usual_hz if f0_hz is None else f0_hz, voicing
        frames = [jnp.broadcast_to(values, jnp.shape(codes)[:-1]) for values in tune]
        return self._apply("decode", params, 2, codes, *frames)

    @property
    def _player(self) -> Player:
        kind = _PLAYERS.get(type(self.network), LegacyPlayer)
        typicality = _OVERRULING if self._ignores_encoder else self.config.edit.typicality
        return kind(self.network, self.params, self._usage, typicality)

    def without_encoder(self) -> Self:
        """The baseline that plays each pitch's commonest code, whatever the input's timbre."""
        model = copy.copy(self)
        model._ignores_encoder = True
        return model

    def transfer(
        self, audio: ArrayLike, sample_rate: int, *, octave: float | str = 0, seed: int = 0
    ) -> Any:
        """Plays a sound on the instrument, with its pitch and loudness.

        Args:
            audio: `(samples,)`, `(channels, samples)` or `(samples, channels)`.
            sample_rate: Its rate, in hertz.
            octave: How many octaves higher. `auto` takes the fewest whole octaves that bring it
                into the instrument's range.
            seed: Seeds the synthesizer's noise.

        Returns:
            Sound of the same shape and rate.

        Examples:
            >>> import timbre_jax
            >>> import numpy as np
            >>> tone = np.sin(2 * np.pi * 220 * np.arange(16_000) / 16_000) / 4
            >>> timbre_jax.load("vq-cello").transfer(tone, 16_000, octave=-1).shape
            (16000,)
        """
        self._check_octave(octave)
        sound = arrays.Channels(audio, sample_rate)
        samples = sound.mono_at(self.sample_rate)
        if tune := self._tune(samples):
            f0_hz, voicing = np.array(tune)[:, self._is_audible(samples)]
            melody.warn_if_unpitched(voicing >= 0.5, "that part is played as noise")
            octave = self._octaves_to_range(f0_hz, voicing) if octave == "auto" else octave
        ratio = 2.0 ** float(octave)
        codes, _, gain = self._player.encode(samples, tune, ratio)
        gain = gain * bool(disk_arrays.peak(samples))
        on_disk = isinstance(samples, disk_arrays.DiskArray)
        tune = tune and tune._replace(f0_hz=transposed(tune.f0_hz, ratio))
        played = self._player.play(codes, gain, tune, seed, on_disk=on_disk)
        return sound.laid_out(resample(played, self.sample_rate, sound.rate))

    def stream(self, sample_rate: int, *, octave: float = 0, seed: int = 0) -> live.Stream:
        """Starts a transfer of live sound.

        Args:
            sample_rate: The sound card's rate, in hertz.
            octave: How many octaves higher.
            seed: Seeds the synthesizer's noise.

        Returns:
            A stream, whose `process(block)` returns as many samples as it takes.
        """
        if not isinstance(self.network, HarmonicVQVAE):
            raise InputError(
                "this model's synthesizer looks too far ahead to play live; "
                "train one with the default model.source and model.features"
            )
        if isinstance(octave, str):
            raise InputError("a stream cannot know its range in advance; give octave as a number")
        self._check_octave(octave)
        return live.Stream(self._player, sample_rate, 2.0**octave, seed)

    def codes(self, audio: ArrayLike, sample_rate: int) -> Int[np.ndarray, " frames"]:
        """Tells which codes a sound is played with.

        Args:
            audio: `(samples,)`, `(channels, samples)` or `(samples, channels)`.
            sample_rate: Its rate, in hertz.

        Returns:
            The index of each frame's code.
        """
        self._require_codebook()
        samples = arrays.Channels(audio, sample_rate).mono_at(self.sample_rate)
        return self._player.encode(samples, self._tune(samples)).indices

    def descriptor_map(
        self, descriptor: str, *, pitch_hz: float | None = None
    ) -> Float[np.ndarray, " codes"]:
        """Measures each code, played steadily (section 5.2).

        Args:
            descriptor: `centroid`, `bandwidth`, `f0`, or another frame descriptor.
            pitch_hz: The note. By default, the middle of the instrument's range.

        Returns:
            Each code's value, or NaN if the instrument does not use it at that pitch.
        """
        return self._mapped(frame_descriptor(descriptor), self._pitch(pitch_hz))[0].copy()

    def follow(
        self,
        descriptor: str,
        values: ArrayLike,
        seconds: ArrayLike,
        *,
        pitch_hz: float | None = None,
    ) -> Float[np.ndarray, " samples"]:
        """Plays a note whose descriptor follows a curve.

        Args:
            descriptor: `centroid`, `bandwidth`, `f0`, or another frame descriptor.
            values: The curve.
            seconds: The time of each value, or one duration over which they are spread evenly.
            pitch_hz: The note. By default, the middle of the instrument's range.

        Returns:
            Sound at `self.sample_rate`.
        """
        name, wanted = frame_descriptor(descriptor), self._per_frame(values, seconds)
        codebook = self._require_codebook()
        if name == "f0" and self.is_harmonic:
            following.warn_if_beyond(name, wanted, np.array(PLAYABLE_HZ))
            f0_hz = wanted.clip(*PLAYABLE_HZ)
            pitches, places = np.unique(np.exp(np.log(f0_hz).round(1)), return_inverse=True)
            commonest = np.array([self._relative_usage(hertz).argmax() for hertz in pitches])
            return self._play(commonest[places], f0_hz)
        known, wavering = self._mapped(name, self._pitch(pitch_hz))
        indices = following.steadiest_codes(wanted, known, wavering, codebook)
        played = self._play(indices, np.full(len(wanted), self._pitch(pitch_hz)))
        if not following.warn_if_beyond(name, wanted, known):
            following.warn_if_missed(name, wanted, known, played, self.network.framing)
        return played

    def _mapped(self, name: str, pitch_hz: float) -> Float[np.ndarray, "2 codes"]:
        """Each code's mean value, and how much it wavers."""
        if (name, pitch_hz) not in self._maps:
            usual = np.flatnonzero(self._relative_usage(pitch_hz) >= _USUAL)
            frames = round(following.MAPPED_SECONDS * self.sample_rate / self._hop)
            played = self._play(usual.repeat(frames), np.full(len(usual) * frames, pitch_hz))
            seconds, values = descriptors.curves(played, self.sample_rate, name)[name]
            # Clear of the windows that the codes on each side reach into.
            places = np.arange(len(usual))[:, None] + np.linspace(0.2, 0.8, 32)
            measured = np.interp(places * frames * self._hop / self.sample_rate, seconds, values)
            table = np.full((2, len(self._require_codebook())), np.nan)
            table[:, usual] = measured.mean(1), measured.std(1)
            self._maps[name, pitch_hz] = table
        return self._maps[name, pitch_hz]

    def _tune(self, samples: np.ndarray) -> melody.Melody | None:
        if not self.is_harmonic:
            return None
        doubts_hiss = isinstance(self.network, HarmonicVQVAE)
        return melody.follow(samples, self.sample_rate, self._hop, doubts_hiss)

    def _check_octave(self, octave: float | str) -> None:
        if octave != "auto" and (isinstance(octave, str) or not abs(octave) <= MAX_OCTAVES):
            raise InputError(
                f"octave must be auto or from -{MAX_OCTAVES} to {MAX_OCTAVES}, not {octave}"
            )
        if octave and not self.is_harmonic:
            raise InputError("this model's pitch is tied to its codes, so it has no octave shift")

    def _is_audible(self, samples: np.ndarray) -> np.ndarray:
        """For each frame. The tracker finds a pitch in hum, however faint."""
        rms = gains.envelope(pauses.silenced(samples, self.sample_rate), self._hop)
        return rms > rms.max() * 10 ** (melody.AUDIBLE_DB / 20)

    def _octaves_to_range(self, f0_hz: np.ndarray, voicing: np.ndarray) -> float:
        if not len(f0_hz):
            return 0.0
        middle = np.median(f0_hz[voicing >= voicing.max() / 2])
        to_low, to_high = np.log2(np.array(self.pitches_hz[::2]) / middle)
        up, down = np.ceil(to_low - _NEAR_OCTAVES), np.floor(to_high + _NEAR_OCTAVES)
        return float(max(up, 0) + min(down, 0))

    def _relative_usage(self, pitch_hz: float) -> np.ndarray:
        if self._usage is None or not isinstance(self.network, PitchedVQVAE):
            return np.ones(len(self._require_codebook()))
        tune: Any = np.array([[pitch_hz], [1.0]])
        return np.asarray(self.network.relative_usage(self._usage, *tune)[0])

    def _per_frame(self, values: ArrayLike, seconds: ArrayLike) -> np.ndarray:
        values, times = np.ravel(values).astype(float), np.asarray(seconds, float)
        if not len(values) or not np.isfinite(values).all() or not np.isfinite(times).all():
            raise InputError("a curve needs at least one value, and finite values and times")
        if not 0 < times.max(initial=0) <= MAX_FOLLOWED_SECONDS:
            raise InputError(f"a curve must last from over 0 to {MAX_FOLLOWED_SECONDS} seconds")
        count = max(1, round(times.max() * self.sample_rate / self._hop))
        times = np.linspace(0, times, len(values)) if times.ndim == 0 else times
        if times.shape != values.shape or np.any(np.diff(times) < 0):
            raise InputError("a curve needs one time for each value, in rising order")
        return np.interp((np.arange(count) + 0.5) * self._hop / self.sample_rate, times, values)

    def _play(self, indices: np.ndarray, f0_hz: np.ndarray) -> np.ndarray:
        steady = np.ones(len(indices), np.float32)
        tune = melody.Melody(f0_hz, steady) if self.is_harmonic else None
        played = self._player.play(
            self._require_codebook()[indices], _STEADY_RMS * steady, tune, 0, settled=True
        )
        if isinstance(self.network, NormalizedVQVAE):  # Its filters' power is not 1.
            played = played[:] * np.float32(_STEADY_RMS / max(played[:].std(), 1e-12))
        from_ends = np.minimum(np.arange(len(played)), np.arange(len(played))[::-1])
        return played * np.minimum(from_ends / self._hop, 1, dtype=np.float32)

    def _pitch(self, pitch_hz: float | None) -> float:
        if pitch_hz is None:
            return self._usual_hz
        if not self.is_harmonic:
            raise InputError("this model's pitch is tied to its codes, so it cannot be set")
        require_within("the pitch", pitch_hz, *PLAYABLE_HZ, " Hz")
        return float(pitch_hz)

    def _require_codebook(self) -> np.ndarray:
        if not self.network.codebook_size:
            raise InputError("this model is the continuous baseline, and has no codes")
        return np.asarray(self.params["codebook"])
