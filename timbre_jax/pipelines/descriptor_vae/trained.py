"""The model that `timbre_jax.load` returns for this pipeline."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from timbre_jax import descriptors
from timbre_jax.dsp import arrays, gains, pauses
from timbre_jax.dsp.pitch import PLAYABLE_HZ
from timbre_jax.dsp.resampling import resample
from timbre_jax.engine.model import NeuralModel
from timbre_jax.engine.plan import Params
from timbre_jax.errors import InputError, require_within, warn
from timbre_jax.layers.vae import Posterior

from .models.note_vae import NoteVAE
from .signal import analysis, changes, measuring, representation, synthesis, trimming
from .signal.representation import SAMPLE_RATE, Notes

CENTROID_RATIOS = (0.1, 10.0)
ATTACK_SECONDS = (0.001, 2.0)
_KNOB_RANGE = (2.0, 4.5)  # How far each knob is turned, at most, in search of the asked value.
_CLOSE_ENOUGH = (0.01, 0.04)
_WARNED_MISS = (0.1, 0.4)
_MEDIAN = "spectral_centroid_median"
_SEARCH_STEPS = 8
_PLAYED_PEAK = 0.5


class TrainedDescriptorVAE(NeuralModel[NoteVAE]):
    """Reshapes, mixes and invents single notes."""

    longest_seconds = analysis.MAX_SECONDS
    sample_rate = SAMPLE_RATE

    def inputs(self, audio: ArrayLike, sample_rate: int) -> Float[np.ndarray, "frames 12"]:
        """Makes what `encode_fn` takes.

        Args:
            audio: `(samples,)`, `(channels, samples)` or `(samples, channels)`.
            sample_rate: Its rate, in hertz.

        Returns:
            For each frame: f0, seven harmonics and four bands, each from 0 to 1.
        """
        analysed = self._analyse(arrays.Channels(audio, sample_rate))
        return analysed.note(self._rows(analysed))

    def encode_fn(self, params: Params, notes: jax.typing.ArrayLike) -> Posterior:
        """Encodes, as a pure function.

        Args:
            params: Weights like `self.params`.
            notes: `(*batch, frames, 12)`.

        Returns:
            A mean and a log-variance, each `(*batch, latent)`.
        """
        return self._apply("encode", params, 2, notes)

    def decode_fn(self, params: Params, latents: jax.typing.ArrayLike) -> Notes:
        """Decodes, as a pure function.

        Args:
            params: Weights like `self.params`.
            latents: `(*batch, latent)`.

        Returns:
            Notes of the form that `inputs` gives.
        """
        return self._apply("decode", params, 1, latents)

    def encode(self, audio: ArrayLike, sample_rate: int) -> Float[np.ndarray, " latent"]:
        """Finds the latent vector of a sound, whether or not it is one steady note.

        Args:
            audio: `(samples,)`, `(channels, samples)` or `(samples, channels)`.
            sample_rate: Its rate, in hertz.

        Returns:
            The mean of its posterior.
        """
        return self._latent(self._analyse(arrays.Channels(audio, sample_rate)))

    def synthesize(
        self, latent: ArrayLike, *, pitch_hz: float | None = None, seed: int = 0
    ) -> np.ndarray:
        """Plays a latent vector.

        Args:
            latent: One vector.
            pitch_hz: The pitch to play at. By default, the decoded one.
            seed: Seeds the phases and the noise.

        Returns:
            A note at `self.sample_rate`.
        """
        latent = np.asarray(latent, np.float32)
        if latent.shape != (self.config.model.latent_size,) or not np.isfinite(latent).all():
            raise InputError(f"a latent vector is {self.config.model.latent_size} finite numbers")
        if pitch_hz is not None:
            require_within("the pitch", pitch_hz, *PLAYABLE_HZ, " Hz")
        note = self._note(latent)
        f0_hz = np.full(len(note), pitch_hz or np.median(representation.f0_hz(note)))
        played = synthesis.synthesize(note, f0_hz, seed)
        return played * np.float32(_PLAYED_PEAK / (abs(played).max() + 1e-9))

    def sample(self, count: int = 1, *, pitch_hz: float | None = None, seed: int = 0) -> np.ndarray:
        """Draws new notes from the prior.

        Args:
            count: How many.
            pitch_hz: The pitch to play at. By default, the decoded one.
            seed: Seeds the random choices.

        Returns:
            `(count, samples)`, at `self.sample_rate`.
        """
        if not 1 <= count <= 1024 or seed < 0:
            raise InputError("count must be from 1 to 1,024, and seed must not be negative")
        latents: Any = np.random.default_rng(seed).normal(
            0, 0.8, size=(count, self.config.model.latent_size)
        )
        # Real notes fill only a part of the prior; this moves a draw towards it.
        for _ in range(2):
            latents = self.encode_fn(self.params, self.decode_fn(self.params, latents))[0]
        return np.stack([self.synthesize(z, pitch_hz=pitch_hz, seed=seed) for z in latents])

    def interpolate(
        self, first: ArrayLike, second: ArrayLike, sample_rate: int, position: float = 0.5
    ) -> Any:
        """Synthesizes a note between two.

        Args:
            first: A sound, of any of the shapes that the other methods take.
            second: Another.
            sample_rate: The rate of both, in hertz.
            position: From 0 for `first` to 1 for `second`.

        Returns:
            A note with the pitch, length, level and layout of `first`.
        """
        require_within("position", position, 0, 1)
        sound = arrays.Channels(first, sample_rate)
        analysed = [self._single_note(s) for s in (sound, arrays.Channels(second, sample_rate))]
        latent = (1 - position) * self._latent(analysed[0]) + position * self._latent(analysed[1])
        rows, frames = self._rows(analysed[0]), np.arange(len(analysed[0].f0_hz))
        note = np.transpose([np.interp(frames, rows, part, 0, 0) for part in self._note(latent).T])
        played = resample(synthesis.synthesize(note, analysed[0].f0_hz), SAMPLE_RATE, sound.rate)
        return sound.laid_out(played * (abs(sound.samples).max() / (abs(played).max() + 1e-9)))

    def reshape(
        self,
        audio: ArrayLike,
        sample_rate: int,
        centroid: float | None = None,
        attack: float | None = None,
        *,
        trim: bool | None = None,
    ) -> Any:
        """Sets a note's brightness and attack time.

        The two latent dimensions are moved until the sound itself measures as asked. Only the
        change of the decoding is applied, so pitch and detail stay.

        Args:
            audio: `(samples,)`, `(channels, samples)` or `(samples, channels)`.
            sample_rate: Its rate, in hertz.
            centroid: The factor on its spectral centroid.
            attack: The seconds from 10% to 90% of its envelope's peak.
            trim: Whether a last, designed gain makes the envelope exact. By default `edit.trim`.

        Returns:
            Sound of the same shape and rate.
        """
        if centroid is not None:
            require_within("centroid", centroid, *CENTROID_RATIOS)
        if attack is not None:
            require_within("attack", attack, *ATTACK_SECONDS)
        sound = arrays.Channels(audio, sample_rate)
        analysed, trim = self._single_note(sound), self.config.edit.trim if trim is None else trim
        found = pauses.find(sound.mono(), sound.rate)
        latent, mono = self._latent(analysed), found.silence(sound.mono())
        directions, before = self._directions(latent), self._note(latent)
        rows, edit = self._rows(analysed), self.config.edit
        takes_rise = bool(attack and not trim and edit.decoded_rise)
        change_to = functools.partial(changes.plain, before)
        if takes_rise:
            kind = changes.with_rise if edit.keeps_sustain else changes.with_rise_and_sustain
            change_to = functools.partial(kind, analysed.note(rows), before)
        envelope, hop = measuring.envelope(mono, sound.rate, analysed.pitch_hz)
        wanted = trimming.with_attack(envelope, attack * sound.rate / hop) if attack else envelope
        measures = (
            functools.partial(measuring.centroid_hz, sample_rate=sound.rate),
            functools.partial(
                measuring.attack_seconds, sample_rate=sound.rate, pitch_hz=analysed.pitch_hz
            ),
        )
        targets, turns = ((centroid or 1) * measures[0](mono), attack or 0), np.zeros(2)

        def played(channels: np.ndarray) -> np.ndarray:
            """The first channel is the mix."""
            change = np.asarray(change_to(self._note(latent + turns @ directions)))
            output = changes.applied(channels, sound.rate, analysed, rows, change)
            if trim:
                return trimming.trimmed(output, output[0], wanted, sound.rate, analysed.pitch_hz)
            return output

        def miss(knob: int, turn: float) -> float:
            turns[knob] = turn
            return float(np.log(measures[knob](played(mono[None])[0]) / targets[knob]))

        if takes_rise and self.config.loss.descriptors == "latent":
            turns[1] = representation.scaled_descriptors(np.array([1, attack]))[1] - latent[1]
        elif attack:
            turns[1] = np.clip(np.log((attack + 0.01) / (measures[1](mono) + 0.01)), -2, 2)
        for knob in (0, 1, 0, 1) if attack and not trim else (0,):
            search = functools.partial(miss, knob)
            turns[knob] = _solve(search, turns[knob], _KNOB_RANGE[knob], _CLOSE_ENOUGH[knob])
        centred = sound.samples - sound.offsets()
        note = found.silence(centred.T).T  # The background of the pauses passes unchanged.
        output = played(np.vstack([mono, note]))
        misses = [
            np.log(measure(output[0]) / (goal or 1))
            for measure, goal in zip(measures, targets, strict=True)
        ]
        if centroid:
            # A brighter click at the onset satisfies the sum over time, but is no brighter note.
            old, new = descriptors.describe([mono, output[0]], sound.rate, _MEDIAN)[_MEDIAN]
            misses[0] = max(misses[0], np.log((new + 1) / (old + 1) / centroid), key=abs)
        for knob, (name, asked) in enumerate((("centroid", centroid), ("attack", attack))):
            if asked and abs(misses[knob]) > _WARNED_MISS[knob]:
                warn(f"this note's {name} reaches only {asked * np.exp(misses[knob]):.3g}")
        return sound.laid_out(gains.as_loud(output[1:], note) + (centred - note))

    def _analyse(self, sound: arrays.Channels) -> analysis.Analysis:
        arrays.require_short(sound.length / sound.rate, analysis.MAX_SECONDS, "a note")
        return analysis.analyse(sound.mono(), sound.rate, self.config.data.tracker)

    def _single_note(self, sound: arrays.Channels) -> analysis.Analysis:
        analysed = self._analyse(sound)
        if reason := analysis.why_not_a_note(analysed):
            raise InputError(f"one pitched note is needed, and this sound {reason}")
        return analysed

    def _rows(self, analysed: analysis.Analysis) -> np.ndarray:
        return analysed.rows(self.config.data.frames, whole=True)

    def _latent(self, analysed: analysis.Analysis) -> np.ndarray:
        return np.asarray(
            self.encode_fn(self.params, analysed.note(self._rows(analysed))[None])[0]
        )[0]

    def _note(self, latent: np.ndarray) -> Any:
        return np.asarray(self.decode_fn(self.params, latent[None].astype(np.float32)))[0]

    def _directions(self, latent: np.ndarray) -> Float[np.ndarray, "2 latent"]:
        """The two tied dimensions; or else the shortest steps that change one descriptor alone."""
        if self.config.loss.descriptors == "latent":
            return np.eye(2, len(latent))
        steps = 0.5 * np.eye(len(latent), dtype=np.float32)
        ahead, behind = (
            _coordinates(self.decode_fn(self.params, latent + s)) for s in (steps, -steps)
        )
        return np.linalg.pinv(np.asarray(ahead - behind))


_coordinates = jax.jit(representation.coordinates)


def _solve(miss: Callable[[float], float], start: float, limit: float, enough: float) -> float:
    """The turn with the smallest miss. The miss rises with the turn, but may jump."""
    tried, low, high, turn = {}, -limit, limit, start
    for _ in range(_SEARCH_STEPS):
        tried[turn] = miss(turn)
        if abs(tried[turn]) < enough:
            break
        low, high = (turn, high) if tried[turn] < 0 else (low, turn)
        guess = turn - tried[turn]  # A unit of the knob is about a unit of the descriptor.
        if tried.get(low, 0) < 0 < tried.get(high, 0):
            guess = low + (high - low) * np.clip(tried[low] / (tried[low] - tried[high]), 0.2, 0.8)
        elif len(tried) > 1:
            guess = turn - 1.5 ** len(tried) * tried[turn]
        if (turn := float(np.clip(guess, low, high))) in tried:
            break
    return min(tried, key=lambda turn: abs(tried[turn]))
