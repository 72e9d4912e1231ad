"""The model that `timbre_jax.load` returns for this pipeline."""

import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from timbre_jax.data import parallel
from timbre_jax.data.table_reading import plain
from timbre_jax.dsp import arrays, disk_arrays, gains, pauses, spectra, stft
from timbre_jax.dsp.resampling import resample
from timbre_jax.engine.model import NeuralModel
from timbre_jax.engine.plan import Params, SavedModel
from timbre_jax.errors import InputError, require_one_of, require_within
from timbre_jax.layers.vae import Posterior

from . import misses
from .models.default import LearnedWordVAE
from .models.frame_vae import FrameVAE
from .models.gain_mixer import GainMixerVAE
from .signal import gain_shapes, levelling, modulation, spectrograms, word_features
from .signal.spectrograms import HOP, SAMPLE_RATE, WINDOWS, Levels

FILTERING = ("by_word", "latent", "gain")  # These change the sound itself, and do not decode it.
METHODS = (*FILTERING, "phase", "griffin_lim")
MAX_OFFSET = 10
_CONTOUR_HOP_SECONDS = 0.01
_BLOCK = 64 * gain_shapes.FLUTTER_FRAMES  # So that a flutter runs on from block to block.


def are_among(words: Iterable[str], named: Iterable[str]) -> np.ndarray:
    return np.isin([*map(plain, words)], [*map(plain, named)])


class TrainedPerceptualVAE(NeuralModel[FrameVAE]):
    """Scores and edits sounds by the words that it was taught.

    Attributes:
        words: The words, in the order of their latent dimensions.
    """

    longest_seconds = 300  # Of a sound that is decoded. The other methods have no limit.

    def __init__(self, saved: SavedModel, network: FrameVAE):
        super().__init__(saved, network)
        self.words: list[str] = list(map(str, saved.statistics["words"]))
        self.has_learned_edits = isinstance(network, LearnedWordVAE)
        self._window = saved.config.data.window_shape

    def inputs(self, audio: ArrayLike, sample_rate: int) -> Float[np.ndarray, "frames 513"]:
        """Makes what `encode_fn` takes.

        Args:
            audio: `(samples,)`, `(channels, samples)` or `(samples, channels)`.
            sample_rate: Its rate, in hertz.

        Returns:
            Log magnitudes from -1 to 1, without the silence at the ends.
        """
        sound = arrays.Channels(audio, sample_rate)
        return spectrograms.of_sound(self._window, sound.mono(), sound.rate).astype(np.float32)

    def encode_fn(self, params: Params, levels: jax.typing.ArrayLike) -> Posterior:
        """Encodes, as a pure function.

        Args:
            params: Weights like `self.params`.
            levels: `(*batch, frames, 513)`.

        Returns:
            A mean and a log-variance, each `(*batch, frames, latent)`.
        """
        return self._apply("encode", params, min(np.ndim(levels), 2), levels)

    def decode_fn(self, params: Params, latents: jax.typing.ArrayLike) -> Levels:
        """Decodes, as a pure function.

        Args:
            params: Weights like `self.params`.
            latents: `(*batch, latent)`.

        Returns:
            Levels, `(*batch, 513)`.
        """
        return self._apply("decode", params, 1, latents)

    def score_fn(self, params: Params, levels: Any) -> Float[Array, "*batch words"]:
        """Scores, as a pure function.

        Args:
            params: Weights like `self.params`.
            levels: `(*batch, frames, 513)`.

        Returns:
            A value for each of `words`.
        """
        sums = self._apply("word_sums", params, 2, levels, spectrograms.is_audible(levels))
        return self._apply("scores", params, sums.ndim - np.ndim(levels) + 2, sums)

    def score(self, audio: ArrayLike, sample_rate: int) -> dict[str, float]:
        """Tells how much each word applies to a sound.

        Args:
            audio: `(samples,)`, `(channels, samples)` or `(samples, channels)`.
            sample_rate: Its rate, in hertz.

        Returns:
            For each word, a value from about -1 to 1. Silence gets 0.
        """
        sound = arrays.Channels(audio, sample_rate)
        mono = sound.mono_at(SAMPLE_RATE)
        if not disk_arrays.peak(mono):
            return dict.fromkeys(self.words, 0.0)
        sums = self._sums(mono, self._peak(mono))
        scores = self._apply("scores", self.params, sums.ndim, sums)
        return dict(zip(self.words, scores.tolist(), strict=True))

    def shift(
        self,
        audio: ArrayLike,
        sample_rate: int,
        by: Mapping[str, float],
        *,
        method: str | None = None,
    ) -> Any:
        """Moves a sound along words, and keeps its RMS level. It warns if a score barely moves.

        Args:
            audio: `(samples,)`, `(channels, samples)` or `(samples, channels)`.
            sample_rate: Its rate, in hertz.
            by: For each word, an offset of about -1 to 1, such as `{"metallic": 0.5}`.
            method: `latent` moves the words' dimensions, and applies the decoder's change to the
                sound itself. `gain` mixes designed gains; in the paper's design it is `latent`.
                `by_word` is `gain`, but for an inharmonic word it adds partials and less
                brightness. The paper plays the decoding, with the input's `phase` or by
                `griffin_lim`. The default is the config's `edit.method`.

        Returns:
            Sound of the same shape and rate.

        Examples:
            >>> import timbre_jax
            >>> import numpy as np
            >>> tone = np.sin(2 * np.pi * 220 * np.arange(16_000) / 16_000) / 4
            >>> timbre_jax.load("perceptual-synth").shift(tone, 16_000, {"warm": 0.5}).shape
            (16000,)
        """
        output = self.shift_unchecked(audio, sample_rate, by, method=method)
        if (offsets := self._offsets(by)).any():
            before, after = (arrays.Channels(sound, sample_rate) for sound in (audio, output))
            misses.warn_if_unmoved(self.score, before, after, offsets)
        return output

    def shift_unchecked(
        self,
        audio: ArrayLike,
        sample_rate: int,
        by: Mapping[str, float],
        *,
        method: str | None = None,
    ) -> Any:
        """`shift` without scoring the result, for callers that judge it themselves."""
        offsets, method = self._offsets(by), self._method(method)
        sound = arrays.Channels(audio, sample_rate)
        if method in FILTERING:
            on_disk = isinstance(sound.by_time, disk_arrays.DiskArray)
            if not offsets.any():
                return sound.laid_out(sound.by_time if on_disk else sound.samples.copy())
            dc = sound.offsets()[:, 0]
            centred = sound.by_time
            if dc.any():
                centred = disk_arrays.mapped(lambda x: x - dc, centred)
            output, analysed = centred, sound
            if not isinstance(self.network, GainMixerVAE):
                method = "gain"
            if method == "by_word" and (asked := self._inharmonic(offsets)) > 0:
                depth = self.config.edit.partials_per_offset * asked
                output = modulation.with_partials(centred, sound.rate, depth)
                analysed = sound.with_samples(output)
            for part, is_steady in self._passes(offsets):
                pieces = self._edited(analysed, output, part, method, is_steady)
                output = disk_arrays.join(pieces, on_disk)
                if is_steady:  # The network's frames are too coarse for low notes and for onsets.
                    hop = round(_CONTOUR_HOP_SECONDS * sound.rate)
                    output = gains.with_envelope(output, gains.envelope(centred, hop), hop)
                    output = gains.with_attacks(output, centred, sound.rate)
                analysed = sound.with_samples(output)
            gain = gains.loudness_gain(output, centred)
            output = disk_arrays.mapped(lambda x: np.multiply(x, gain, out=x), output)
            return sound.laid_out(output if on_disk else output.T)
        seconds = sound.length / sound.rate
        arrays.require_short(seconds, self.longest_seconds, f"a sound for {method}")
        mono = sound.mono_at(SAMPLE_RATE)
        outputs, sums = [], self._sums(mono, self._peak(mono))
        for channel in sound.samples:
            spectrum, levels, peak = _analysed(channel, sound.rate, self._window)
            latents = self.encode_fn(self.params, levels).mean
            if self.has_learned_edits:
                shifted = self.decode_fn(self.params, latents.at[:, : len(offsets)].add(offsets))
            else:
                change = self._apply("change", self.params, 2, levels, sums, offsets)
                shifted = self.decode_fn(self.params, latents) + change
            outputs.append(self._played(shifted, spectrum, peak, method, sound))
        return sound.laid_out(gains.as_loud(np.stack(outputs), sound.samples - sound.offsets()))

    def interpolate(
        self, first: ArrayLike, second: ArrayLike, sample_rate: int, position: float = 0.5
    ) -> Any:
        """Makes a hybrid of two sounds.

        The latents are mixed, and so is the detail that the decoder loses.

        Args:
            first: A sound, of any of the shapes that the other methods take.
            second: Another.
            sample_rate: The rate of both, in hertz.
            position: From 0 for `first` to 1 for `second`.

        Returns:
            Sound with the length and layout of `first`.
        """
        require_within("position", position, 0, 1)
        sound, other = (arrays.Channels(audio, sample_rate) for audio in (first, second))
        arrays.require_short(sound.length / sound.rate, self.longest_seconds, "a sound to blend")
        fitted = disk_arrays.cut(other.mono(), 0, sound.length)
        ends = []
        for audio in (sound.mono(), fitted):
            spectrum, levels, peak = _analysed(audio, sound.rate, self._window)
            latents = self.encode_fn(self.params, levels).mean
            ends.append((spectrum, latents, levels - self.decode_fn(self.params, latents), peak))
        mixed = jax.tree.map(lambda a, b: (1 - position) * a + position * b, *ends)
        spectrum, latents, detail, peak = mixed
        decoded = self.decode_fn(self.params, latents) + detail
        return sound.laid_out(self._played(decoded, spectrum, peak, "griffin_lim", sound))

    def _peak(self, mono: np.ndarray) -> float:
        return spectrograms.peak(mono, self._window)

    def _sums(self, mono: np.ndarray, peak: float) -> Array:
        is_new = np.arange(word_features.FRAMES + _BLOCK) >= word_features.FRAMES
        mono = pauses.silenced(mono, SAMPLE_RATE)
        blocks = _blocks(mono, self._window, peak, spectrograms.frame_count(len(mono)))
        sums = (
            self._apply("word_sums", self.params, 2, b, spectrograms.is_audible(b) & is_new)
            for b in blocks
        )
        return jnp.asarray(functools.reduce(np.add, sums))

    def _offsets(self, by: Mapping[str, float]) -> np.ndarray:
        known, offsets = list(map(plain, self.words)), np.zeros(len(self.words), np.float32)
        for word, amount in by.items():
            if plain(word) not in known:
                raise InputError(f"unknown word {word!r}; this model knows {', '.join(self.words)}")
            require_within(word, amount, -MAX_OFFSET, MAX_OFFSET)
            offsets[known.index(plain(word))] += amount
        return offsets

    def _method(self, method: str | None) -> str:
        if method is not None:
            require_one_of("method", method, METHODS)
        if method == "latent" and type(self.network) is GainMixerVAE:
            raise InputError("this model's edits are designed gains, so it has no method latent")
        return method or self.config.edit.method

    def _inharmonic(self, offsets: np.ndarray) -> float:
        return float(offsets @ are_among(self.words, self.config.loss.inharmonic_words))

    def _passes(self, offsets: np.ndarray) -> Iterator[tuple[np.ndarray, bool]]:
        """The offsets of words that are edited alike, and whether that is steadily."""
        is_steady = np.isin(np.arange(len(offsets)), getattr(self.network, "steady_words", ()))
        for steady in (True, False):
            if (part := offsets * (is_steady == steady)).any():
                yield part, steady

    def _edited(
        self,
        sound: arrays.Channels,
        centred: disk_arrays.Samples,
        offsets: np.ndarray,
        method: str,
        is_steady: bool,
    ) -> Iterator[np.ndarray]:
        """The gains are found at 44.1 kHz, and applied at the sound's own rate."""
        mono = sound.mono_at(SAMPLE_RATE)
        count, ratio = spectrograms.frame_count(len(mono)) + 1, sound.rate / SAMPLE_RATE
        size, peak = 2 * round(HOP * ratio), self._peak(mono)
        bins, sums = np.minimum(np.arange(size // 2 + 1), HOP), self._sums(mono, peak)
        name, asked, edit = "change", [offsets], self.config.edit
        unlike = are_among(self.words, [edit.unlike_word]) * np.float32(edit.unlike_share)
        if is_learned := method == "latent" and self.has_learned_edits:
            name = "latent_change"
        elif method == "by_word" and (unlike := unlike * self._inharmonic(offsets)).any():
            name, asked = "contrast", [offsets, unlike]

        def changes(title: str) -> Iterator[list[np.ndarray]]:
            is_long = len(mono) > 300 * SAMPLE_RATE
            with parallel.progress_bar(title, count, "frames", show=is_long) as bar:
                for levels in _blocks(mono, self._window, peak, count):
                    found = self._apply(name, self.params, 2, levels, sums, *asked)
                    parts = jax.tree.leaves([levels, found])
                    yield [np.asarray(x)[word_features.FRAMES :] for x in parts]
                    bar.update(min(_BLOCK, count - bar.n))

        if is_learned:
            depths = np.concatenate([depth.copy() for *_, depth in changes("Adding partials")])
            centred = modulation.of_sound(centred, sound.rate, depths)
        if is_steady and edit.levelling_weight and not is_learned:
            equalizer = levelling.fit_equalizer(changes("Levelling"), edit.levelling_weight)
            blocks = levelling.by_octave(changes("Editing"), equalizer)
        else:
            blocks = (gain for _, gain, *_ in changes("Editing"))
        blocks = (gain[:, bins] * spectrograms.DB_PER_UNIT for gain in blocks)
        # With half an overlap, a steep gain adds tones at the frame rate from each partial.
        repeats = 2 if self.config.model.steady_edits else 1
        blocks = (block.repeat(repeats, 0) for block in blocks)
        centres = np.rint((np.arange(count * repeats) + 0.5) * HOP / repeats * ratio).astype(int)
        return gains.gained_pieces(centred, centres, size, blocks)

    def _played(
        self, levels: Array, spectrum: Array, peak: float, method: str, sound: arrays.Channels
    ) -> np.ndarray:
        magnitude = spectrograms.unscaled(np.clip(levels, -1, 1.2), peak)
        magnitude *= np.asarray(spectrum).any(-1, keepdims=True)
        iterations = self.config.edit.iterations if method == "griffin_lim" else 0
        played = np.asarray(_resynthesize(magnitude, spectrum, iterations, self._window))
        return resample(played, SAMPLE_RATE, sound.rate)[: sound.length]


def _blocks(mono: np.ndarray, window: str, peak: float, count: int) -> Iterator[np.ndarray]:
    """Levels in blocks of one shape, each after the frames that are its context."""
    for first in range(0, count, _BLOCK):
        start, stop = first - word_features.FRAMES, first + _BLOCK
        yield spectrograms.scaled(spectrograms.magnitudes(mono, window, start, stop), peak)


def _analysed(channel: np.ndarray, rate: int, window: str) -> tuple[Array, np.ndarray, float]:
    """The whole spectrum, padded to a power of two of frames so that few shapes are compiled."""
    audio = resample(np.ascontiguousarray(channel), rate, SAMPLE_RATE)
    length = spectra.next_power_of_two(max(len(audio) + HOP, 128 * HOP))
    spectrum = _transform(np.pad(audio, (0, length - len(audio))), window)
    peak = spectrograms.peak(audio, window)
    return spectrum, spectrograms.scaled(abs(np.asarray(spectrum)), peak), peak


@functools.partial(jax.jit, static_argnames="window")
def _transform(audio: Array, window: str) -> Array:
    return stft.stft(audio, WINDOWS[window], HOP)


@functools.partial(jax.jit, static_argnames="window")
def _resynthesize(magnitude: Array, start: Array, iterations: int, window: str) -> Array:
    spectrum = stft.griffin_lim(magnitude, start, WINDOWS[window], HOP, iterations)
    return stft.istft(spectrum, WINDOWS[window], HOP)
