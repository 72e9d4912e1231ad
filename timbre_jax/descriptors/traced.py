"""The descriptors that have a useful gradient, as one JAX function of a waveform."""

import functools
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from timbre_jax.descriptors import catalog, framewise, spectral, temporal, toolbox
from timbre_jax.dsp import arrays, pauses
from timbre_jax.dsp.frames import frame
from timbre_jax.errors import InputError

# These count samples, bins or peaks, so they are flat almost everywhere.
_STEPPED = (
    *("decay", "release", "effective_duration", "modulation_frequency"),
    *("spectral_rolloff", "zero_crossing_rate", *catalog.PERTURBATION),
    *(name for name in catalog.AUDIOCOMMONS if name != "brightness"),
)
NAMES = tuple(name for name in catalog.UNITS if not name.startswith(_STEPPED))
_MEANS = tuple(f"{name}_mean" for name in catalog.CURVE_UNITS if name not in _STEPPED)
_POWERS_OF_LEVEL = {"amplitude": 1, "mean square": 2}


def differentiable(
    audio: Float[Array, "*batch samples"],
    sample_rate: int,
    names: str | Iterable[str] | None = None,
) -> dict[str, Float[Array, "*batch"]]:
    """What `describe` gives by default definitions, safe under `jit`, `grad` and `vmap`.

    Silence gives 0 for each descriptor, with a gradient of 0.

    Args:
        audio: Floats, `(*batch, samples)`.
        sample_rate: A plain number, not a traced one.
        names: As for `describe`; by default, all that have a useful gradient. A curve also has a
            mean, as in `spectral_centroid_mean`, whose gradient reaches every frame that counts.

    Returns:
        An array of shape `(*batch,)` for each name.
    """
    if isinstance(sample_rate, jax.core.Tracer):
        raise InputError("the sample rate cannot be traced; make it a static argument of `jit`")
    sounds = jnp.asarray(audio)
    if not sounds.ndim or not sounds.size or not jnp.issubdtype(sounds.dtype, jnp.floating):
        raise InputError(
            f"audio must hold floats, in shape (..., samples): got {sounds.dtype} {sounds.shape}"
        )
    if sounds.ndim == 2:
        arrays.require_batch_first(sounds.shape)
    selected = NAMES if names is None else _select(names)
    rows = sounds.astype(jnp.float32).reshape(-1, sounds.shape[-1])
    values = _describe_rows(rows, arrays.checked_rate(sample_rate), selected)
    return {name: values[name].reshape(sounds.shape[:-1]) for name in selected}


def _select(requested: str | Iterable[str]) -> tuple[str, ...]:
    names: list[str] = []
    for request in [requested] if isinstance(requested, str) else requested:
        matches = [request] if request in _MEANS else catalog.select(request, catalog.UNITS)
        smooth = [name for name in matches if not name.startswith(_STEPPED)]
        if not smooth:
            raise InputError(f"{request} has no useful gradient; `describe` measures it")
        names += smooth
    return tuple(dict.fromkeys(names))


@functools.partial(jax.jit, static_argnames=("sample_rate", "names"))
def _describe_rows(rows: Array, sample_rate: int, names: tuple[str, ...]) -> dict[str, Array]:
    def describe(audio: Array) -> dict[str, Array]:
        audio = jnp.where(jnp.isfinite(audio), audio, 0)
        is_heard = jnp.ptp(audio) >= toolbox.SILENT_RANGE
        # A stand-in, so that the branch not taken has no division by zero either.
        sound = _Sound(jnp.where(is_heard, audio, jnp.cos(jnp.arange(len(audio)))), sample_rate)
        return {name: jnp.where(is_heard, sound.value(name), 0) for name in names}

    with jax.default_matmul_precision("highest"):  # Also as a term of a step that asks for less.
        return jax.vmap(describe)(rows)


def _quartiles(values: Float[Array, " frames"], counts: Bool[Array, " frames"]) -> Array:
    ordered = jnp.sort(jnp.where(counts, values, jnp.inf))
    places = jnp.maximum(counts.sum() - 1, 0) * np.array([0.25, 0.5, 0.75])
    below, above = (
        jnp.where(counts.any(), ordered[rounded(places).astype(int)], 0)
        for rounded in (jnp.floor, jnp.ceil)
    )
    return below + (above - below) * (places % 1)


class _Sound:
    """`toolbox.Analysis` for a traced sound: masks stand for what that cuts off or leaves out."""

    def __init__(self, audio: Float[Array, " samples"], sample_rate: int):
        audio, self._pauses = pauses.silenced_traced(audio, sample_rate)
        self._given = audio, sample_rate
        half_frame = spectral.frame_sizes(sample_rate)[0] // 2
        length = jnp.max(jnp.arange(1, len(audio) + 1) * (audio != 0))
        length += half_frame * (length - jnp.abs(audio).argmax() < half_frame)
        audio = jnp.pad(audio, (0, half_frame))
        audio = (audio - audio.sum() / length) * (jnp.arange(len(audio)) < length)
        self._rate = framewise.analysis_rate(sample_rate)
        if self._rate != sample_rate:
            scale = self._rate / sample_rate
            size = int(np.ceil(len(audio) * scale))
            audio = scale * jnp.fft.irfft(jnp.fft.rfft(audio), size)
            length = jnp.ceil(length * scale).astype(int)
        self._audio, self._length = audio, length
        self._analysed: dict[toolbox.Family, toolbox.Frames[Array]] = {}

    def value(self, name: str) -> Array:
        if name == "brightness":
            from timbre_jax.descriptors.audiocommons import balance  # It brings SciPy.

            return balance.traced_brightness(*self._given)
        if name in catalog.TEMPORAL:
            return self._temporal[name]
        curve, kind = name.rsplit("_", 1)
        if (family := toolbox.family_of(curve)) not in self._analysed:
            self._analysed[family] = self._analyse(family)
        frames = self._analysed[family]
        values, counts = frames.curves[curve], frames.counted(curve)
        if kind == "mean":
            return jnp.sum(values, where=counts) / jnp.maximum(counts.sum(), 1)
        low, median, high = _quartiles(values, counts)
        return median if kind == "median" else high - low

    def _analyse(self, family: toolbox.Family) -> toolbox.Frames[Array]:
        sizes = family.frame_sizes(self._rate)
        size, hop = sizes[:2]
        # A sound shorter than the window goes in its middle, where the window is open.
        padded = jnp.pad(self._audio, (size // 2, max(size - len(self._audio), 0)))
        start = size // 2 - jnp.maximum(size - self._length, 0) // 2
        audio = jax.lax.dynamic_slice_in_dim(padded, start, len(padded) - size // 2)
        # Near a peak of 1, the gradients of ratios stay within float32. A power of two changes no
        # digit.
        _, exponent = jnp.frexp(jax.lax.stop_gradient(jnp.abs(audio).max()))
        scale = 1.0 if family.has_floor else jnp.ldexp(1.0, exponent)
        curves = family.kernel(frame(audio / scale, size, hop), self._rate)
        for name in curves.keys() & catalog.TOOLBOX_CURVES.keys():
            curves[name] *= scale ** _POWERS_OF_LEVEL.get(catalog.TOOLBOX_CURVES[name], 0)
        energy: Any = sum(curves[name] for name in family.energies)
        exists = hop * jnp.arange(len(energy)) <= jnp.maximum(self._length - size, 0)
        exists &= toolbox.sounding_frames(self._pauses, len(energy), sizes, self._given[1])
        is_audible = exists & (energy > toolbox.GATE * jnp.max(energy * exists))
        return toolbox.Frames(curves, exists, is_audible)

    @functools.cached_property
    def _temporal(self) -> dict[str, Array]:
        return temporal.describe_traced(self._audio, self._length, self._rate)
