"""Searches for presets that sound like a recording, by changing the best that it has rendered."""

import dataclasses

import numpy as np
from jaxtyping import Float

from timbre_jax.data import parallel
from timbre_jax.dsp import disk_arrays
from timbre_jax.search import mutations, recordings, rendering
from timbre_jax.search.guide import Guide
from timbre_jax.search.interpolation import Params, Preset
from timbre_jax.synths.interface import SILENT_PEAK, Synthesizer

_PRESETS_A_ROUND = 32
_FIRST_FAMILIES = 16
_ROUNDS_BETWEEN_CORRECTIONS = 6
_SILENT_COST = 2.0  # The greatest distance between two spectrograms of unit length.


@dataclasses.dataclass(frozen=True)
class Settings:
    """The keys of the config's `match`, which explains them."""

    effort: float
    proposals: int
    renders: int


def unit_levels(audio: np.ndarray, sample_rate: int) -> Float[np.ndarray, "frames 64"]:
    """The spectrogram that leap uses, scaled to unit length."""
    levels = recordings.levels_of(audio, sample_rate)
    return levels / (np.linalg.norm(levels) + 1e-12)


def distance(
    synth: Synthesizer,
    preset: Preset,
    recording: recordings.Recording,
    target: np.ndarray | None = None,
) -> float:
    """Between the `unit_levels` of a preset and of a recording, which `target` may hold."""
    rate = recording.note.sample_rate
    target = unit_levels(recording.audio, rate) if target is None else target
    audio = disk_arrays.cut(synth.render(preset, recording.note), 0, len(recording.audio))
    if max(audio.max(), -audio.min()) < 10 * SILENT_PEAK:
        return _SILENT_COST
    return float(np.linalg.norm(unit_levels(audio, rate) - target))


def match(
    synth: Synthesizer,
    recording: recordings.Recording,
    count: int,
    settings: Settings,
    seed: int,
    among: Params | None = None,
    guide: Guide | None = None,
) -> Params:
    """Up to `count` presets, best first. Without a guide, it starts from generated ones."""
    wanted = max(settings.proposals, 2 * count)
    if guide:
        starts = guide.propose_matches(recording, wanted, seed)
    else:
        starts = synth.generate(wanted, seed).params
    if among is not None:
        starts = np.vstack([starts, synth.neutral(among)])
    elif guide and not settings.effort:
        return starts[:count]
    renders = round(settings.effort * settings.renders)
    return hill_climb(synth, recording, starts, renders, count, seed, guide)


def hill_climb(
    synth: Synthesizer,
    recording: recordings.Recording,
    starts: Params,
    renders: int,
    count: int,
    seed: int,
    guide: Guide | None = None,
) -> Params:
    """Returns the best of up to `count` families, best first.

    Each start founds a family. The best few are improved side by side, and fewer as the search
    goes on. `renders` counts those after the starts.
    """
    target, note = unit_levels(recording.audio, recording.note.sample_rate), recording.note
    rng, rounds = np.random.default_rng(seed), renders // _PRESETS_A_ROUND

    def measure(preset: Preset) -> tuple[float, None]:
        return distance(synth, preset, recording, target), None

    total = len(starts) + rounds * _PRESETS_A_ROUND
    with rendering.threads() as pool:
        trials = rendering.Trials(synth, measure, pool)
        with parallel.progress_bar("Matching", total, "presets", show=rendering.is_alone()) as bar:
            for first in range(0, len(starts), 8 * _PRESETS_A_ROUND):
                trials.evaluate(part := starts[first : first + 8 * _PRESETS_A_ROUND])
                bar.update(len(part))
            kept = trials.costs.argsort(kind="stable")[: max(count, 2 * _FIRST_FAMILIES)]
            leaders, costs = trials.presets[kept], trials.costs[kept]
            for done in range(rounds):
                alive = int(np.ceil(_FIRST_FAMILIES ** max(0, 1 - done / (0.6 * rounds))))
                order = costs.argsort(kind="stable")
                if guide and done % _ROUNDS_BETWEEN_CORRECTIONS == 0:
                    families = order[:alive]
                    sounds = [synth.render(preset, note) for preset in leaders[families]]
                    new = guide.correct(recording, leaders[families], np.array(sounds))
                else:
                    families = np.resize(order[:alive], _PRESETS_A_ROUND)
                    new = mutations.mutate(synth, leaders[families], leaders, rng)
                found = trials.evaluate(new)
                for family, preset, cost in zip(families, new, found, strict=True):
                    if cost < costs[family]:
                        leaders[family], costs[family] = preset, cost
                bar.update(_PRESETS_A_ROUND)
    return leaders[costs.argsort(kind="stable")[:count]]
