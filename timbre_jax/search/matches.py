"""Searches for presets that sound like a recording, by changing the best that it has rendered."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Float

from timbre_jax.data import parallel
from timbre_jax.dsp import disk_arrays
from timbre_jax.search import mutations, recordings, rendering
from timbre_jax.search.guide import Guide, Levels
from timbre_jax.search.interpolation import Params, Preset
from timbre_jax.synths.interface import SILENT_PEAK, Synthesizer

_PRESETS_A_ROUND, _SCREENED_A_ROUND = 32, 16
_FIRST_FAMILIES = 16
_RENDERS_BETWEEN_CORRECTIONS = 192
_QUIET_PEAK = 0.1
_SILENT_COST = 2.0  # The greatest distance between two spectrograms of unit length.


@dataclasses.dataclass(frozen=True)
class Screening:
    """The keys of the config's `match.screening`, which explains them."""

    tries: int
    proposals: int
    bold_share: float
    optimism: float
    blind_share: float


@dataclasses.dataclass(frozen=True)
class Settings:
    """The keys of the config's `match`, which explains them."""

    effort: float
    proposals: int
    renders: int
    quiet_cost: float
    for_all_keys: bool
    screening: Screening


def unit_levels(audio: np.ndarray, sample_rate: int) -> Float[np.ndarray, "frames 64"]:
    """The spectrogram that leap uses, scaled to unit length."""
    levels = recordings.levels_of(audio, sample_rate)
    return levels / (np.linalg.norm(levels) + 1e-12)


def distance(
    synth: Synthesizer,
    preset: Preset,
    recording: recordings.Recording,
    target: np.ndarray | None = None,
    quiet_cost: float = 0.0,
) -> float:
    """Between the `unit_levels` of a preset and of a recording, which `target` may hold."""
    rate = recording.note.sample_rate
    target = unit_levels(recording.audio, rate) if target is None else target
    audio = disk_arrays.cut(synth.render(preset, recording.note), 0, len(recording.audio))
    if (peak := max(audio.max(), -audio.min())) < 10 * SILENT_PEAK:
        return _SILENT_COST
    halvings = max(np.log2(_QUIET_PEAK / peak), 0)
    return float(np.linalg.norm(unit_levels(audio, rate) - target) + quiet_cost * halvings)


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
    if _is_screened(synth, settings, guide):
        wanted = max(wanted, round(settings.effort * settings.screening.proposals))
    if guide:
        starts = guide.propose_matches(recording, wanted, seed)
    else:
        starts = synth.generate(wanted, seed).params
    if settings.for_all_keys:
        starts = synth.for_all_keys(starts, recording.note)
    if among is not None:
        starts = np.vstack([starts, synth.neutral(among)])
    elif guide and not settings.effort:
        return starts[:count]
    return hill_climb(synth, recording, starts, count, settings, seed, guide)


def _is_screened(synth: Synthesizer, settings: Settings, guide: Guide | None) -> bool:
    return bool(guide and synth.operators and settings.screening.tries)


def hill_climb(
    synth: Synthesizer,
    recording: recordings.Recording,
    starts: Params,
    count: int,
    settings: Settings,
    seed: int,
    guide: Guide | None = None,
) -> Params:
    """Returns the best of up to `count` families, best first.

    Each start founds a family. The best few are improved side by side, and fewer as the search
    goes on.
    """
    target, rng = (
        unit_levels(recording.audio, recording.note.sample_rate),
        np.random.default_rng(seed),
    )
    guided = guide and _Guided(synth, recording, guide, settings, rng)
    is_screened = _is_screened(synth, settings, guide)
    size = _SCREENED_A_ROUND if is_screened else _PRESETS_A_ROUND
    rounds = round(settings.effort * settings.renders) // size

    def measure(preset: Preset) -> tuple[float, None]:
        return distance(synth, preset, recording, target, settings.quiet_cost), None

    total = len(starts) + rounds * size
    with rendering.threads() as pool:
        trials = rendering.Trials(synth, measure, pool)
        with parallel.progress_bar("Matching", total, "presets", show=rendering.is_alone()) as bar:
            for first in range(0, len(starts), 8 * size):
                trials.evaluate(part := starts[first : first + 8 * size])
                bar.update(len(part))
            kept = trials.costs.argsort(kind="stable")[: max(count, 2 * _FIRST_FAMILIES)]
            leaders, costs = trials.presets[kept], trials.costs[kept]
            for done in range(rounds):
                alive = int(np.ceil(_FIRST_FAMILIES ** max(0, 1 - done / (0.6 * rounds))))
                best = costs.argsort(kind="stable")[:alive]
                families = np.resize(best, size)
                if guided and done * size % _RENDERS_BETWEEN_CORRECTIONS == 0:
                    families, new = best, guided.corrected(leaders[best])
                elif guided and is_screened:
                    new = guided.screened(leaders[families], leaders, starts)
                else:
                    new = mutations.mutate(synth, leaders[families], leaders, rng)
                if settings.for_all_keys:
                    new = synth.for_all_keys(new, recording.note)
                found = trials.evaluate(new)
                for family, preset, cost in zip(families, new, found, strict=True):
                    if cost < costs[family]:
                        leaders[family], costs[family] = preset, cost
                bar.update(size)
    return leaders[costs.argsort(kind="stable")[:count]]


class _Guided:
    """Changes to presets that a guide expects to bring them nearer to a recording."""

    def __init__(
        self,
        synth: Synthesizer,
        recording: recordings.Recording,
        guide: Guide,
        settings: Settings,
        rng: np.random.Generator,
    ):
        self._synth, self._guide, self._settings, self._rng = synth, guide, settings.screening, rng
        self._wanted = guide.coarse_levels(recording)

        @functools.cache
        def heard(*values: int) -> Levels:
            sound = synth.render(np.array(values, np.int32), recording.note)
            return guide.coarse_levels(recording._replace(audio=sound))

        self._heard = lambda presets: np.array([heard(*row) for row in presets.tolist()])

    def corrected(self, presets: Params) -> Params:
        return self._guide.correct(presets, self._heard(presets), self._wanted)

    def screened(self, presets: Params, leaders: Params, starts: Params) -> Params:
        """For each preset, the most promising of many random changes."""
        synth, settings, rng = self._synth, self._settings, self._rng
        parents = np.tile(presets, (settings.tries, 1))
        tried = np.where(
            rng.random((len(parents), 1)) < settings.bold_share,
            mutations.transplant(synth, parents, starts, rng),
            mutations.mutate(synth, parents, leaders, rng),
        ).reshape(-1, *presets.shape)
        gaps, changes = self._guide.predict_changes(
            tried, presets, self._heard(presets), self._wanted
        )
        chosen = (gaps - settings.optimism * changes).argmin(0)
        chosen[rng.random(len(chosen)) < settings.blind_share] = 0
        return tried[chosen, np.arange(len(presets))]
