"""Whether each timbre dimension follows its attribute, and moves it."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from timbre_jax.data import parallel
from timbre_jax.descriptors import log_scales
from timbre_jax.metrics import correlations
from timbre_jax.synths.interface import SILENT_PEAK, Note, Presets, Synthesizer

from ..data import attributes
from ..trained import TrainedSpinVAE

# Those that a sound designer would reach for.
MAIN = (
    *("brightness", "warmth", "depth", "hardness", "roughness", "boominess"),
    *("log_attack_time", "temporal_centroid", "effective_duration"),
    *("rms_envelope_median", "spectral_spread_median", "spectral_rolloff_median"),
)
MOVES = (-2, -1, 0, 1, 2)
LEAST_RISE = 0.2
_RANKED_FOR_EACH_STEERED = 5
_MOST_TRAVERSED = 8


def score(model: TrainedSpinVAE, presets: Presets, count: int) -> dict[str, Any]:
    """Moves the dimensions of the first `count` presets, and ranks those of five times as many."""
    codes, ranked = model.encode(presets), presets[: _RANKED_FOR_EACH_STEERED * count]
    note, convention = model.note, model.config.data.convention
    measured = attributes.of_presets(model.synth, ranked.params, note, convention)
    columns = attributes.columns(model.attributes)
    own = codes[: len(ranked), :: model.config.loss.dims_per_attribute]
    spearman = {
        name: correlations.spearman(own[:, index], measured[:, columns[index]])
        for index, name in enumerate(model.attributes)
    }
    main = [name for name in MAIN if name in model.attributes]
    rises = np.diff(traverse(model, codes[:count], codes.std(0), main, (-1, 1)))[..., 0]
    steered = dict(zip(main, (rises > LEAST_RISE).mean(1).tolist(), strict=True))
    few = codes[: min(count, _MOST_TRAVERSED)]
    curves = traverse(model, few, codes.std(0), model.attributes, MOVES)
    curves = np.nan_to_num(curves - curves[..., [MOVES.index(0)]])
    return {
        "presets": rises.shape[1],
        "ranked_presets": len(ranked),
        "median_spearman": float(np.median(list(spearman.values()))),
        "spearman": spearman,
        "steered_share": steered,
        "median_rise": dict(zip(main, np.median(np.nan_to_num(rises), 1).tolist(), strict=True)),
        "traversals": dict(zip(model.attributes, curves.round(3).tolist(), strict=True)),
    }


def traverse(
    model: TrainedSpinVAE,
    codes: np.ndarray,
    spreads: np.ndarray,
    names: Sequence[str],
    moves: Sequence[float],
) -> Float[np.ndarray, "names presets moves"]:
    """Each attribute, rendered, with its own dimensions moved by multiples of `spreads`.

    The unit is the attribute's standard deviation, and a silent preset has NaN.
    """
    size, jobs = model.config.loss.dims_per_attribute, []
    for name in parallel.progress(names, "Moving dimensions", "attributes"):
        is_moved = np.arange(len(spreads)) // size == model.attributes.index(name)
        moved = codes[:, None] + np.outer(moves, spreads * is_moved)
        jobs.append([(name, p) for p in model.decode(np.vstack(moved)).params])
    note, convention = model.note, model.config.data.convention
    measure = functools.partial(_measure, model.synth, note, convention)
    values = np.array([*parallel.map_on_cores(measure, jobs, "Measuring them", "presets")])
    values = values.reshape(len(names), len(codes), len(moves))
    return values / model.deviation(names)[:, None, None]


def _measure(
    synth: Synthesizer, note: Note, convention: str, job: list[tuple[str, np.ndarray]]
) -> list[float]:
    sounds = ((name, synth.render(preset, note)) for name, preset in job)
    return [
        log_scales.describe(audio, note.sample_rate, [name], convention)[0]
        if np.abs(audio).max() >= SILENT_PEAK
        else np.nan
        for name, audio in sounds
    ]
