"""Searches for a morph: the most even path through the presets that it has rendered.

Each round finds the cheapest path, and proposes new presets at the two sides of its longest steps.
A step costs a high power of its length, so one long step costs more than several short ones.
"""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from timbre_jax.data import parallel
from timbre_jax.search import interpolation, mutations, rendering, screening
from timbre_jax.search.distances import MorphDistance
from timbre_jax.search.guide import Guide
from timbre_jax.search.interpolation import Preset
from timbre_jax.search.kriging import Kriging, Trend
from timbre_jax.synths.interface import Note, Synthesizer

Path = Int[np.ndarray, "steps parameters"]
Wiring = tuple[Preset, Preset]

_RUNNER_UP_CHANCE = 0.25
_STEP_SIZE_SPREAD = 0.7  # Of its logarithm. Otherwise an unchanged preset always moves alike.
_ROUNDS_BETWEEN_REWIRINGS = 6
_ROUNDS_BETWEEN_PITCH_CHECKS = 3
_KEPT = 50, 6  # Candidates in all, and more for each step. The cost of a round is their square.
_RECENT = 100  # Kept as well for screening, which learns from failures too.
_MOST_CANDIDATES = 20_000
_FEW_CANDIDATES = 400  # They are rendered before a progress bar would help.


@dataclasses.dataclass(frozen=True)
class Steering:
    """The keys of the config's `morph.steering`, which explains them."""

    gradient_steps: int
    step_size: float
    unchanged_share: float
    render_share: float


@dataclasses.dataclass(frozen=True)
class Settings:
    """The keys of the config's `morph`, which explains them."""

    effort: float
    candidates_per_step: int
    presets_per_round: int
    rewirings: int
    shortlist: int
    step_power: float
    detour_weight: float
    silence_cost: float
    out_of_tune_cost: float
    screening: screening.Settings
    steering: Steering


@dataclasses.dataclass(eq=False)
class _Candidate:
    """Only presets of one wiring are blended, since a parameter has another role in another.

    Attributes:
        wiring: The two presets that it lies between: the ends, or a pair from `align`.
        parent: The preset that it was made from, in the same wiring.
        point: Where `MorphDistance` places it.
        cost: For being silent or out of tune.
    """

    preset: Preset
    wiring: Wiring
    parent: Preset | None = None
    point: np.ndarray = dataclasses.field(init=False)
    cost: float = 0.0
    is_pitch_checked: bool = False


class _Slot(NamedTuple):
    """A place for a new candidate: the preset to change, with its wiring, step and point."""

    near: mutations.Neighbourhood
    wiring: Wiring
    step: int
    point: np.ndarray

    def filled(self, preset: Preset) -> _Candidate:
        return _Candidate(preset, self.wiring, self.near.preset)


class Starts(NamedTuple):
    """A first path, and any between the pairs that `synth.align` gives, in their order.

    The search blends the pairs that have none.
    """

    path: Path
    rewired: Sequence[Path] = ()


def starting_paths(
    synth: Synthesizer, ends: Path, steps: int, settings: Settings, guide: Guide | None = None
) -> Starts:
    """A steered search does as well from blends, which saves compiling the rest of a model."""
    if guide is None or _is_steered(synth, settings, guide):
        shares = np.linspace(0, 1, steps)[:, None]
        return Starts(interpolation.rule_based_interpolation(synth, ends[0], ends[1], shares))
    rewired_ends = synth.align(ends[0], ends[1], settings.rewirings)
    return Starts(*guide.propose_paths(ends, steps, rewired_ends))


def refinements(
    synth: Synthesizer,
    starts: Starts,
    note: Note,
    settings: Settings,
    seed: int,
    guide: Guide | None = None,
) -> Iterator[tuple[int, Path]]:
    """Searches for a path with the same ends as the first, whose sound moves in more even steps.

    Now and then, and at the end, it yields how many presets it has rendered and the best path.
    """
    path, rewired = starts
    if len(path) < 3 or np.array_equal(path[0], path[-1]):
        yield 0, path
        return
    is_screened = _is_screened(synth, settings)
    is_corrected = is_screened and settings.screening.model_weight > 0
    if not (_is_steered(synth, settings, guide) or is_corrected and guide and guide.predicts_sound):
        guide = None
    pace = settings.screening if is_screened else settings
    dip_weight = settings.screening.dip_weight if is_screened else 0
    budget = min(settings.effort * pace.candidates_per_step * (len(path) - 2), _MOST_CANDIDATES)
    rounds = range(round(budget / pace.presets_per_round))
    shows_progress = (budget > _FEW_CANDIDATES or synth.renders_slowly) and rendering.is_alone()
    with rendering.threads() as pool:
        distance = MorphDistance(synth, path[[0, -1]], note, pool, dip_weight)
        rng = np.random.default_rng(seed)
        paths = _Search(synth, distance, path, rewired, settings, rng, guide)
        if not paths.squares[0, 1]:  # The ends sound the same, so no step can be shortened.
            rounds = range(0)
        finish_rendering = paths.start_rendering([])
        for done in parallel.progress(rounds, "Refining", "rounds", shows_progress):
            paths.choose_path(checks_pitch := done % _ROUNDS_BETWEEN_PITCH_CHECKS == 0)
            if checks_pitch:
                yield paths.renders, np.stack([candidate.preset for candidate in paths.in_tune])
            candidates = paths.propose()
            if done % _ROUNDS_BETWEEN_REWIRINGS == _ROUNDS_BETWEEN_REWIRINGS - 1:
                candidates += paths.rewire_longest_step()
            # Other threads render one round while the one before it is taken in.
            finish_earlier, finish_rendering = finish_rendering, paths.start_rendering(candidates)
            finish_earlier()
        finish_rendering()
        paths.choose_path(checks_pitch=True)
    yield paths.renders, np.stack([candidate.preset for candidate in paths.in_tune])


def _is_screened(synth: Synthesizer, settings: Settings) -> bool:
    return synth.renders_slowly and settings.screening.generations > 0


def _is_steered(synth: Synthesizer, settings: Settings, guide: Guide | None) -> bool:
    can_steer = guide is not None and guide.predicts_sound
    return can_steer and settings.steering.gradient_steps > 0 and not _is_screened(synth, settings)


def path_costs(
    step_costs: Float[np.ndarray, "n n"], own_costs: Float[np.ndarray, "inner_steps n"]
) -> tuple[Int[np.ndarray, " steps"], Float[np.ndarray, "inner_steps n"]]:
    """The cheapest path from 0 to 1, and the least cost through each point at each step."""

    def totals(end: int, own_in_order: np.ndarray) -> np.ndarray:
        rows = [step_costs[end] + own_in_order[0]]
        for own in own_in_order[1:]:
            rows.append((rows[-1] + step_costs).min(1) + own)
        return np.array(rows)

    from_start, from_end, path = totals(0, own_costs), totals(1, own_costs[::-1])[::-1], [1]
    for so_far in from_start[::-1]:
        path.append((so_far + step_costs[path[-1]]).argmin())
    return np.array([0, *reversed(path)]), from_start + from_end - own_costs


class _Search:
    """The candidates that may yet be used, with their squared distances. The ends come first."""

    squares: Float[np.ndarray, "n n"]

    def __init__(
        self,
        synth: Synthesizer,
        distance: MorphDistance,
        path: Path,
        rewired: Sequence[Path],
        settings: Settings,
        rng: np.random.Generator,
        guide: Guide | None,
    ):
        self.synth, self.distance, self.settings, self.rng = synth, distance, settings, rng
        self.guide, self.renders = guide, 0
        self.steps, ends = len(path), (path[0], path[-1])
        self.is_screened = _is_screened(synth, settings)
        self.wirings = [ends, *synth.align(*ends, settings.rewirings)]
        self.candidates: list[_Candidate] = []
        self.seen = rendering.SeenPresets(synth)
        self.in_tune: list[_Candidate] = []  # The last path that was checked, to fall back on.
        first = [_Candidate(preset, ends) for preset in (*ends, *path)]
        for wiring, own in itertools.zip_longest(self.wirings, [None, *rewired]):
            first += (
                self._blends(wiring, 5) if own is None else [_Candidate(p, wiring) for p in own]
            )
        self.start_rendering(first)()
        for end in self.candidates[:2]:  # Better a repeated end than a step out of tune.
            end.cost, end.is_pitch_checked = max(end.cost, self.settings.out_of_tune_cost / 2), True

    def start_rendering(self, candidates: Iterable[_Candidate]) -> Callable[[], None]:
        """Returns a function that waits for the new ones, and takes them in."""
        fresh: list[_Candidate] = []
        for candidate in candidates:
            is_end = len(self.candidates) + len(fresh) < 2
            if self.seen.is_new(candidate.preset) or is_end:
                fresh.append(candidate)
        if not fresh:
            return lambda: None
        placed = self.distance.submit(np.stack([candidate.preset for candidate in fresh]))
        return lambda: self._take_in(fresh, *map(np.array, zip(*placed, strict=True)))

    def _take_in(self, fresh: list[_Candidate], points: np.ndarray, is_silent: np.ndarray) -> None:
        known = len(self.candidates)
        for candidate, point, silent in zip(fresh, points, is_silent, strict=True):
            candidate.point, candidate.cost = point, self.settings.silence_cost * silent
        self.candidates += fresh
        self.renders += len(fresh)
        products = np.stack([candidate.point for candidate in self.candidates]) @ points.T
        own_norms = np.diag(products[known:])
        norms = np.append(self.squares[0], own_norms) if known else own_norms  # From the start.
        new = np.maximum(own_norms[:, None] + norms - 2 * products.T, 0)
        self.squares = np.block([[self.squares, new[:, :known].T], [new]]) if known else new

    def choose_path(self, checks_pitch: bool) -> None:
        """Sets `path` and `shortlists`, and forgets the candidates that are far from any use."""
        power = self.settings.step_power
        step_costs = self.squares ** (power / 2)
        np.fill_diagonal(step_costs, step_costs[0, 1] / self.steps**power)  # Discourages repeats.
        places = np.linspace(0, 1, self.steps, dtype=np.float32)[1:-1, None]
        detours = self._detour(self.squares[0], self.squares[1], places)
        while True:
            own_costs = np.array([candidate.cost for candidate in self.candidates], np.float32)
            path, through = path_costs(step_costs, own_costs + detours)
            if not checks_pitch or all(self._is_in_tune(self.candidates[row]) for row in path):
                break
        if checks_pitch:
            self.in_tune = [self.candidates[row] for row in path]
        ranks = through.argsort(1, kind="stable").argsort(1).min(0)
        ranks[[*path, *map(self.candidates.index, self.in_tune)]] = -1
        kept = np.sort(ranks.argsort(kind="stable")[: _KEPT[0] + _KEPT[1] * self.steps])
        if self.is_screened:
            kept = np.union1d(kept, np.arange(len(ranks))[-_RECENT:])
        self.candidates = [self.candidates[row] for row in kept]
        self.squares = self.squares[np.ix_(kept, kept)]
        self.path = np.searchsorted(kept, path)
        self.shortlists = through[:, kept].argsort(1, kind="stable")[:, : self.settings.shortlist]
        self.lengths = np.sqrt(self.squares[self.path[:-1], self.path[1:]], dtype=float) + 1e-9

    def _detour(self, to_start: np.ndarray, to_end: np.ndarray, place: np.ndarray) -> np.ndarray:
        """The cost of the squared distance from a place on the line between the ends."""
        away = (1 - place) * to_start + place * to_end - place * (1 - place)
        return self.settings.detour_weight / (self.steps - 1) ** self.settings.step_power * away

    def _is_in_tune(self, candidate: _Candidate) -> bool:
        """Tracking pitch is slow, so only presets on the path are checked, and each only once."""
        if candidate.is_pitch_checked:
            return True
        candidate.is_pitch_checked = True
        is_off = self.distance.leaves_shared_pitch(candidate.preset)
        candidate.cost += self.settings.out_of_tune_cost * is_off
        return not is_off

    def propose(self) -> list[_Candidate]:
        """A round's new candidates."""
        if self.is_screened:
            return self._screened()
        if self.guide:
            return self._steered(self.guide)
        slots = (self._beside_a_long_step() for _ in range(self.settings.presets_per_round))
        return [slot.filled(mutations.propose(self.synth, slot.near, self.rng)) for slot in slots]

    def _steered(self, guide: Guide) -> list[_Candidate]:
        """Random changes, which the guide then moves to halfway between their steps' neighbours."""
        settings, rng = self.settings.steering, self.rng
        count = max(round(settings.render_share * self.settings.presets_per_round), 1)
        slots = [self._beside_a_long_step() for _ in range(count)]
        parents = np.stack([slot.near.preset for slot in slots])
        changed = [mutations.propose(self.synth, slot.near, rng) for slot in slots]
        starts = np.where(rng.random((len(slots), 1)) < settings.unchanged_share, parents, changed)
        path = np.stack([self.candidates[row].point for row in self.path])
        steps = np.clip([slot.step for slot in slots], 1, self.steps - 2)
        gaps = np.stack([slot.point for slot in slots])[:, None] - path[steps[:, None] + [-1, 1]]
        step_size = settings.step_size * rng.lognormal(0, _STEP_SIZE_SPREAD)
        moved = guide.steer_between(
            starts, parents, self.distance.main_levels(gaps), self.distance.note, step_size
        )
        return [slot.filled(preset) for slot, preset in zip(slots, moved, strict=True)]

    def _screened(self) -> list[_Candidate]:
        settings, power = self.settings.screening, self.settings.step_power / 2
        slots = [self._beside_a_long_step() for _ in range(settings.presets_per_round)]
        steps, rows = np.clip([slot.step for slot in slots], 1, self.steps - 2), range(len(slots))

        def cost(squares: Float[np.ndarray, "tries slots known"]) -> np.ndarray:
            """What each try would add to the path, as its slot's step."""
            before, after = (squares[:, rows, self.path[steps + side]] for side in (-1, 1))
            detour = self._detour(squares[..., 0], squares[..., 1], steps / (self.steps - 1))
            return before**power + after**power + detour

        known = np.stack([candidate.preset for candidate in self.candidates])
        trend = self._trend(self.guide) if self.guide else None
        kriging = Kriging(self.synth, known, self.squares, trend)
        nears = [slot.near for slot in slots]
        best = screening.screen(self.synth, kriging, nears, cost, settings, self.rng)
        return [slot.filled(preset) for slot, preset in zip(slots, best, strict=True)]

    def _trend(self, guide: Guide) -> Trend:
        note, scale = self.distance.note, self.distance.main_scale
        levels = self.distance.main_levels(np.stack([own.point for own in self.candidates]))
        trust = scale * self.settings.screening.model_weight
        heard = scale * guide.pool_sounds(levels, note)
        return Trend(lambda presets: trust * guide.predict_sounds(presets, note), heard)

    def _beside_a_long_step(self) -> _Slot:
        rng, chances = self.rng, self.lengths**3
        gap, side = rng.choice(len(chances), p=chances / chances.sum()), int(rng.integers(2))
        step = gap + side
        is_inner = 0 < step < self.steps - 1
        is_runner_up = is_inner and rng.random() < _RUNNER_UP_CHANCE
        row = rng.choice(self.shortlists[step - 1]) if is_runner_up else self.path[step]
        parent = self.candidates[row]
        if not is_inner and rng.random() < 0.5:  # An end stands for its form in any wiring.
            wiring = self.wirings[rng.integers(len(self.wirings))]
            parent = _Candidate(wiring[side], wiring)
        goal, origin = parent.wiring[1 - side], parent.wiring[side]

        def on_path(place: int, otherwise: Preset) -> Preset:
            other = self.candidates[self.path[np.clip(place, 0, self.steps - 1)]]
            return other.preset if other.wiring is parent.wiring else otherwise

        earlier = on_path(step + 2 * side - 1, origin) if parent.parent is None else parent.parent
        neighbour = on_path(gap + 1 - side, goal)
        near = mutations.Neighbourhood(parent.preset, neighbour, goal, origin, earlier)
        return _Slot(near, parent.wiring, step, self.candidates[row].point)

    def rewire_longest_step(self) -> list[_Candidate]:
        """Presets on the way have muted parts, so they may share a wiring that the ends cannot."""
        gap, (before, after) = self.lengths.argmax(), self.rng.integers(2, size=2)
        rows = self.path[np.clip([gap - before, gap + 1 + after], 0, self.steps - 1)]
        first, last = (self.candidates[row].preset for row in rows)
        wirings = self.synth.align(first, last, min(self.settings.rewirings, 2))
        return [candidate for wiring in wirings for candidate in self._blends(wiring, 4)]

    def _blends(self, wiring: Wiring, count: int) -> list[_Candidate]:
        return [
            _Candidate(interpolation.interpolate_groups(self.synth, *wiring, share, dips), wiring)
            for share in np.linspace(0, 1, count)
            for dips in (False, True)
        ]
