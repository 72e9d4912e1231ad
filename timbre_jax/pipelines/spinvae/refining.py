"""A morph that listens to itself: it renders presets near a path, and keeps the most even one.

Each round picks the best path through all presets heard so far by dynamic programming, proposes
changes to it, and renders those that a regression on the heard presets expects to help.
"""

import contextlib
import dataclasses
import os
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np
import threadpoolctl
from jaxtyping import Float, Int

from timbre_jax.data import parallel
from timbre_jax.pipelines.spinvae import blending, listening, proposals
from timbre_jax.synths.interface import SILENT_PEAK, Note, Synthesizer

_BLOCK = 8  # Sounds in one compiled call.
_SAME_PITCH_CENTS = 40
_IN_TUNE_CENTS = 15
_FORBIDDEN = 100.0
_MOST_RENDERS = 6000
_QUIET_RENDERS = 1000  # Fewer are done before a progress bar would help.
_REMEMBERED = 600  # The regression takes only the latest presets: its cost is cubic.


@dataclasses.dataclass(frozen=True)
class Settings:
    """The keys of the config's `morph`, which explains them."""

    effort: float
    presets_per_step: int
    presets_per_round: int
    guesses_per_preset: int
    alignments: int
    shortlist: int
    smoothness: float
    evenness: float
    balance_weight: float
    loudness_weight: float


def refine(
    synth: Synthesizer,
    path: Int[np.ndarray, "steps parameters"],
    note: Note,
    settings: Settings,
    seed: int,
) -> Int[np.ndarray, "steps parameters"]:
    """Returns a path with the same ends as `path`, whose timbre moves more evenly."""
    if len(path) < 3 or np.array_equal(path[0], path[-1]):
        return path
    # Small products run slower on many threads, and their sums would depend on the count.
    with (
        ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool,
        threadpoolctl.threadpool_limits(1),
    ):
        search = _Search(synth, path, note, settings, np.random.default_rng(seed), pool)
        wanted = settings.effort * settings.presets_per_step * (len(path) - 2)
        rounds = round(min(wanted, _MOST_RENDERS) / settings.presets_per_round)
        with parallel.progress_bar(
            "Refining", rounds, "rounds", show=wanted > _QUIET_RENDERS
        ) as bar:
            for _ in range(rounds):
                search.try_more()
                bar.update()
        return search.params[search.best_path()[0]]


@contextlib.contextmanager
def compiling_meanwhile(note: Note) -> Iterator[None]:
    """Has the search's listener compiled on another core by the time that the block ends."""
    silence = np.zeros((_BLOCK, int(note.total_seconds * note.sample_rate)), np.float32)
    with ThreadPoolExecutor(1) as pool:
        listened = pool.submit(listening.listen, silence, note)
        yield
        listened.result()


class _Search:
    """Presets heard so far. Rows 0 and 1 are the ends.

    Each preset descends from a base: the two ends, or one of their alignments. Only presets of one
    base are blended, since a parameter has another role in another.
    """

    def __init__(
        self,
        synth: Synthesizer,
        path: np.ndarray,
        note: Note,
        settings: Settings,
        rng: np.random.Generator,
        pool: Executor,
    ):
        self.synth, self.note, self.settings, self.rng, self.pool = synth, note, settings, rng, pool
        self.positions = np.linspace(0, 1, len(path))
        self.bases = np.array([path[[0, -1]], *synth.align(path[0], path[-1], settings.alignments)])
        self.known: set[bytes] = set()
        self.params = np.zeros((0, path.shape[1]), np.int32)
        self.base = np.zeros(0, int)
        self.heard: list[np.ndarray] = []
        blends = [blending.musical(synth, a, b, self.positions[:, None]) for a, b in self.bases]
        origins = np.append(np.zeros(2 + len(path), int), np.arange(len(blends)).repeat(len(path)))
        self._hear(np.concatenate([path[[0, -1]], path, *blends]), origins)

    def _hear(self, params: np.ndarray, bases: np.ndarray) -> None:
        fresh = []
        for row, preset in enumerate(params.astype(np.int32)):
            if preset.tobytes() not in self.known:
                self.known.add(preset.tobytes())
                fresh.append(row)
        blocks = [params[fresh[first : first + _BLOCK]] for first in range(0, len(fresh), _BLOCK)]
        self.heard += self.pool.map(self._listen, blocks)
        self.params = np.concatenate([self.params, params[fresh]], dtype=np.int32)
        self.base = np.append(self.base, bases[fresh])
        table = np.concatenate(self.heard)
        self.f0_hz, self.peak, self.features = table[:, 0], table[:, 1], table[:, 2:]
        self.ideal = np.linspace(self.features[0], self.features[1], len(self.positions))

    def _listen(self, block: np.ndarray) -> np.ndarray:
        sounds = [self.synth.render(preset, self.note) for preset in block]
        heard = listening.listen(np.stack(sounds + sounds[:1] * (_BLOCK - len(block))), self.note)
        parts = [heard.f0_hz, heard.peak, heard.toolbox]
        parts += [self.settings.balance_weight * heard.balance]
        parts += [self.settings.loudness_weight * heard.loudness]
        return np.column_stack(parts)[: len(block)].astype(np.float32)

    def _penalties(self) -> Float[np.ndarray, " presets"]:
        """For being silent, for leaving a pitch that both ends share, and for being an end."""
        is_silent = self.peak < max(min(10 * SILENT_PEAK, *self.peak[:2]), 2 * SILENT_PEAK)
        cents = 1200 * np.log2((self.f0_hz + 1) / (self.f0_hz[0] + 1))
        is_off = np.abs(cents - np.clip(cents, *sorted(cents[:2]))) > _IN_TUNE_CENTS
        penalties = _FORBIDDEN * is_silent + 1.0 * (is_off & (abs(cents[1]) < _SAME_PITCH_CENTS))
        penalties[:2] += _FORBIDDEN / 10
        return penalties

    def best_path(self) -> tuple[Int[np.ndarray, " steps"], list[np.ndarray]]:
        """The rows of the cheapest path, and the shortlist of rows for each step.

        A path pays for its distance from the straight line (Eq. 8), for its bends (Eq. 7), and for
        the squares of its steps. Without the last, one leap from end to end would win.
        """
        features, settings = self.features, self.settings
        misses = np.abs(features - self.ideal[:, None]).mean(-1) + self._penalties()
        inner = np.argsort(misses[1:-1], 1, kind="stable")[:, : settings.shortlist]
        rows = [np.array([0]), *inner, np.array([1])]
        span = np.abs(features[1] - features[0]).mean() + 1e-3

        def leaps(step: int) -> np.ndarray:
            lengths = np.abs(features[rows[step], None] - features[rows[step + 1]]).mean(-1)
            return settings.evenness * lengths**2 / span + 0.3 * (lengths == 0)

        costs, choices = leaps(0), []  # costs[i, j] ends with row i and then row j.
        for step in range(1, len(rows) - 1):
            before, here, after = (features[rows[step + shift]] for shift in (-1, 0, 1))
            bends = np.abs((before[:, None] - 2 * here)[:, :, None] + after).mean(-1)
            totals = costs[:, :, None] + settings.smoothness * bends
            choices.append(totals.argmin(0))
            costs = totals.min(0) + misses[step, rows[step], None] + leaps(step)
        picks = [0, int(costs[:, 0].argmin())]
        for choice in reversed(choices):
            picks.append(choice[picks[-1], picks[-2]])
        return np.array([row[pick] for row, pick in zip(rows, picks[::-1], strict=True)]), rows

    def try_more(self) -> None:
        settings = self.settings
        path, shortlists = self.best_path()
        slots = self.rng.integers(1, len(path) - 1, settings.presets_per_round)
        steps = slots.repeat(settings.guesses_per_preset)
        params, bases = self._propose(steps, path, np.array(shortlists[1:-1]))
        recent = np.union1d(path, np.arange(len(self.params))[-_REMEMBERED:])
        guesses = proposals.guess_features(
            self.synth, self.params[recent], self.features[recent], params
        )
        neighbours = self.features[path[steps - 1]] + self.features[path[steps + 1]]
        costs = np.abs(guesses - self.ideal[steps]).mean(1)
        costs += settings.smoothness * np.abs(2 * guesses - neighbours).mean(1)
        costs += [_FORBIDDEN * (preset.tobytes() in self.known) for preset in params]
        best = costs.reshape(len(slots), -1).argmin(1) + np.arange(
            0, len(steps), len(steps) // len(slots)
        )
        self._hear(params[best], bases[best])

    def _propose(
        self, steps: np.ndarray, path: np.ndarray, shortlists: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        synth, rng, count = self.synth, self.rng, len(steps)

        def sometimes(chance: float, changed: np.ndarray, unchanged: np.ndarray) -> np.ndarray:
            return np.where(
                rng.random((count,) + (1,) * (changed.ndim - 1)) < chance, changed, unchanged
            )

        def relative() -> np.ndarray:
            """Mostly the path's own preset at each step; else a neighbour or a runner-up."""
            neighbours = path[steps + rng.choice([-1, 1], count)]
            runners_up = shortlists[steps - 1, rng.integers(shortlists.shape[1], size=count)]
            return sometimes(0.5, path[steps], sometimes(0.4, neighbours, runners_up))

        parents, partners = relative(), relative()
        is_end = parents < 2  # An end stands for its form in any base.
        bases = np.where(is_end, rng.integers(len(self.bases), size=count), self.base[parents])
        params = np.where(is_end[:, None], self.bases[bases, parents % 2], self.params[parents])
        others = np.where((self.base[partners] == bases)[:, None], self.params[partners], params)
        params = sometimes(0.3, proposals.cross(synth, params, others, rng), params)
        for chance in (0.7, 0.4, 0.2):
            goals = self.bases[bases, rng.integers(2, size=count)]
            params = sometimes(chance, proposals.move_toward(synth, params, goals, rng), params)
        return sometimes(0.4, proposals.nudge_levels(synth, params, rng), params), bases
