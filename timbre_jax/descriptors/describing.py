"""The entry points: checks the input, and spreads a batch over the cores."""

import functools
import os
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from timbre_jax.descriptors import catalog, framewise, toolbox
from timbre_jax.dsp import arrays, disk_arrays, pauses
from timbre_jax.errors import InputError


def describe(
    audio: Any,
    sample_rate: int,
    names: str | Iterable[str] | None = None,
    *,
    lengths: Sequence[int] | None = None,
    convention: str = "default",
) -> dict[str, Any]:
    """Computes timbre descriptors. Silence gives 0 for each, and NaN samples count as silence.

    Hum, hiss or rumble in the pauses counts as silence too, except by the `spinvae` convention.

    Args:
        audio: `(samples,)`, `(batch, samples)`, or a list of sounds of any lengths. Integer samples
            are scaled to ±1 by their type.
        sample_rate: Its rate, in hertz.
        names: Descriptors, stems such as `mfcc`, or `toolbox`, `audiocommons` or `all`. Only the
            analyses that they need are run. By default, the 54 of `NAMES`.
        lengths: How many samples of each row of a padded batch are sound.
        convention: `spinvae` defines the Toolbox's 46 as the authors of SPINVAE-2 did.

    Returns:
        A float for each name, or an array of shape `(batch,)` for a batch.

    Examples:
        >>> import numpy as np
        >>> tone = np.sin(2 * np.pi * 220 * np.arange(16_000) / 16_000) / 4
        >>> round(describe(tone, 16_000, "f0_median")["f0_median"])
        220
    """
    _refuse_traced(audio)
    selected = list(catalog.NAMES) if names is None else catalog.select(names, catalog.UNITS)
    describe_one = functools.partial(
        describe_sound,
        sample_rate=arrays.checked_rate(sample_rate),
        names=selected,
        convention=catalog.checked_convention(convention),
    )
    is_ragged = isinstance(audio, list | tuple) and len(audio) > 0 and np.ndim(audio[0]) > 0
    sounds = audio if is_ragged or isinstance(audio, disk_arrays.DiskArray) else np.asarray(audio)
    if not is_ragged and sounds.ndim != 2:
        return describe_one(sounds if lengths is None else _cut([sounds], np.ravel(lengths))[0])
    if not is_ragged:
        arrays.require_batch_first(sounds.shape)
    # Twice the cores, since a thread idles while XLA runs its kernel or another holds the GIL.
    with ThreadPoolExecutor(min(2 * (os.cpu_count() or 1), 16)) as pool:
        rows = list(pool.map(describe_one, sounds if lengths is None else _cut(sounds, lengths)))
    return {name: np.array([row[name] for row in rows]) for name in selected}


def describe_sound(
    audio: Float[np.ndarray, " samples"],
    sample_rate: int,
    names: Sequence[str],
    convention: str = "default",
) -> dict[str, float]:
    """`describe` for one sound and exact names, on the calling thread."""
    sound, analyse = _clean(audio), _analysis_by(convention)
    if np.ptp(disk_arrays.extremes(sound)) < toolbox.SILENT_RANGE:
        return dict.fromkeys(names, 0.0)
    if convention == "default":
        found = pauses.find(sound, sample_rate)
        sound, analyse = found.silence(sound), functools.partial(analyse, skipped=found)
    modelled = [name for name in names if name in catalog.AUDIOCOMMONS]
    # The envelope of a long sound takes the most memory, so it comes before the models' leftovers.
    others = [name for name in names if name not in modelled]
    values = analyse(sound, sample_rate).describe(others) if others else {}
    if modelled:
        from timbre_jax.descriptors import audiocommons  # It brings a second's worth of SciPy.

        values |= audiocommons.describe(sound, sample_rate, modelled)
    return {name: values[name] for name in names}


def curves(
    audio: Float[np.ndarray, " samples"],
    sample_rate: int,
    names: str | Iterable[str] = "all",
    *,
    convention: str = "default",
) -> dict[str, framewise.Curve]:
    """Computes descriptors frame by frame.

    Args:
        audio: One sound, `(samples,)`.
        sample_rate: Its rate, in hertz.
        names: Frame descriptors, or their stems.
        convention: `spinvae` defines the Toolbox's 46 as the authors of SPINVAE-2 did.

    Returns:
        `(seconds, values)` for each name.
    """
    _refuse_traced(audio)
    analysis = _analysis_by(convention)(_clean(audio), arrays.checked_rate(sample_rate))
    found = {name: analysis.curve(name) for name in catalog.select(names, catalog.CURVE_UNITS)}
    # Copies, since a kernel's own output is read-only.
    return {name: curve._replace(values=curve.values.copy()) for name, curve in found.items()}


def _refuse_traced(audio: Any) -> None:
    if any(isinstance(part, jax.core.Tracer) for part in jax.tree.leaves(audio)):
        raise InputError(
            "`describe` and `curves` cannot run under jit, grad or vmap; "
            "use `descriptors.differentiable`"
        )


def _analysis_by(convention: str) -> Any:
    if catalog.checked_convention(convention) == "default":
        return toolbox.Analysis
    from timbre_jax.descriptors import spinvae  # It brings a second's worth of SciPy.

    return spinvae.Analysis


def _cut(sounds: Any, lengths: Any) -> list[np.ndarray]:
    if len(lengths) != len(sounds):
        raise InputError(f"there are {len(lengths)} lengths for {len(sounds)} sounds")
    for sound, length in zip(sounds, lengths, strict=True):
        if not 0 < length <= len(sound):
            raise InputError(f"a length of {length} does not fit a sound of {len(sound)} samples")
    return [sound[:length] for sound, length in zip(sounds, lengths, strict=True)]


def _clean(audio: Any) -> Any:
    if isinstance(audio, disk_arrays.DiskArray):  # The reader has checked it.
        return audio
    sound = np.asarray(audio)
    if sound.ndim != 1 or not sound.size:
        raise InputError(
            f"a sound must have shape (samples,), with some samples: got {sound.shape}"
        )
    return arrays.as_float(sound)
