"""Reconstruction and morph scores on held-out presets (sections IV to VI)."""

import dataclasses
import functools
from typing import Any

import numpy as np
from jaxtyping import Int

from timbre_jax.data import parallel
from timbre_jax.dsp.sinusoids import sinusoidal_morph
from timbre_jax.engine import held_out
from timbre_jax.engine.plan import Evaluation, SavedModel
from timbre_jax.errors import InputError
from timbre_jax.metrics import auditory, morphing
from timbre_jax.search import interpolation, morphs
from timbre_jax.synths.interface import SILENT_PEAK, Kind, Note, Presets, Synthesizer

from ..data import attributes, datasets
from ..trained import TrainedSpinVAE
from . import dimensions, judges, report
from .judges import Verdict

Paths = Int[np.ndarray, "pairs steps parameters"]
_IN_TUNE_CENTS = 30


@dataclasses.dataclass(frozen=True)
class Settings:
    """The keys of the config's `evaluation`."""

    pairs: int
    refined_pairs: int
    baseline_pairs: int
    steps: int
    examples: int
    steered_presets: int


def evaluate(
    saved: SavedModel,
    model: TrainedSpinVAE,
    split: str,
    source: datasets.Settings,
    settings: Settings,
) -> Evaluation:
    synth, note = model.synth, source.note
    presets, described = _held_out(saved, synth, split, source)
    count = min(settings.pairs, len(presets) // 2)
    pairs = [(presets[2 * pair], presets[2 * pair + 1]) for pair in range(count)]

    paths = {
        method: np.stack([model.morph(*pair, settings.steps, method).params for pair in pairs])
        for method in ("linear", "latent")
    }
    ends, positions = paths["linear"][:, [0, -1]], np.linspace(0, 1, settings.steps)
    if settings.refined_pairs:
        # The workers get the weights only if their search can use them.
        guide = model.guide if model.guide.predicts_sound else None
        search = model.morph_settings()

        def refine(starts: list[morphs.Starts]) -> np.ndarray:
            *_, (_, path) = morphs.refinements(synth, starts[0], note, search, 0, guide)
            return path

        seeds = [
            [morphs.starting_paths(synth, pair, settings.steps, search, model.guide)]
            for pair in ends[: settings.refined_pairs]
        ]
        paths["refined"] = np.stack([*parallel.map_on_cores(refine, seeds, "Refining", "morphs")])
    if few := settings.baseline_pairs:
        paths["blend"] = np.stack(
            [
                interpolation.rule_based_interpolation(synth, a, b, positions[:, None])
                for a, b in ends[:few]
            ]
        )
    verdicts = {
        name: judges.judge_paths(synth, p, note, source.convention, f"Judging {name}")
        for name, p in paths.items()
    }
    nearer_end = np.where(positions <= 0.5, 0, -1)
    verdicts["switch"] = Verdict(*(values[:, nearer_end] for values in verdicts["linear"]))
    leaps = {
        name: judges.judge_leaps(synth, p, note, f"Leaps of {name}") for name, p in paths.items()
    }
    leaps["switch"] = judges.judge_leaps(synth, ends, note, "Leaps of switch")
    for name in ("crossfade", "sinusoidal") if few else ():
        verdicts[name], leaps[name] = _waveform_baseline(
            synth, source, name, ends[:few], positions, verdicts["linear"]
        )

    deviation = model.deviation(attributes.EVALUATED)
    by_method: dict[str, Any] = {
        name: _leap_scores(leaps[name]) | _score(verdict, verdicts["linear"], deviation)
        for name, verdict in verdicts.items()
    }
    results = {
        **_reconstruction(model, presets, note, settings.pairs),
        **{
            name: by_method["latent"]["features"][name]
            for name in ("nonlinearity_ratio", "nonsmoothness_ratio")
        },
        "leap": by_method["latent"]["leap"],
        **({"refined_leap": by_method["refined"]["leap"]} if "refined" in by_method else {}),
        "morphs": by_method,
        "data": described,
    }
    if settings.steered_presets:
        results["dimensions"] = dimensions.score(model, presets, settings.steered_presets)
        results["median_spearman"] = results["dimensions"]["median_spearman"]
    return report.describe(results, model, presets, paths, verdicts, note, settings.examples)


def _held_out(
    saved: SavedModel, synth: Synthesizer, split: str, settings: datasets.Settings
) -> tuple[Presets, dict[str, Any]]:
    """The split of the training data; of any other data, all of it."""
    corpus = datasets.load_corpus(synth, settings)
    split = held_out.name_split(saved, corpus.fingerprint, split)
    if split != "other":
        rows = corpus.split(settings).rows(split)
    else:
        rows = np.random.default_rng(settings.split_seed).permutation(len(corpus.presets))
    if len(rows) < 2:
        raise InputError(f"{settings.path}: needs at least two different, audible presets")
    return corpus.presets[rows], held_out.record(saved, split, len(rows)) | corpus.counts


def _waveform_baseline(
    synth: Synthesizer,
    source: datasets.Settings,
    name: str,
    ends: Paths,
    positions: np.ndarray,
    linear: Verdict,
) -> tuple[Verdict, np.ndarray]:
    """A morph of the two rendered sounds, which gives no preset. The ends are the real ones."""
    note, between = source.note, positions[1:-1]

    def morph(pair: np.ndarray, played: Note) -> np.ndarray:
        start, end = (synth.render(preset, played) for preset in pair)
        if name == "crossfade":
            return np.vstack([start, start + between[:, None] * (end - start), end])
        return np.vstack([start, sinusoidal_morph(start, end, between, played.sample_rate), end])

    def judge(pairs: Paths) -> tuple[Verdict, np.ndarray]:
        own, other = morph(pairs[0], note), morph(pairs[0], judges.other_note(note))
        steps = zip(own[1:-1], other[1:-1], strict=True)
        verdicts = [judges.judge_sound(a, b, note, source.convention) for a, b in steps]
        return judges.stack(verdicts), judges.leaps(own, other, note.sample_rate)

    judged = parallel.map_on_cores(judge, list(ends[:, None]), f"Judging {name}", "morphs")
    inner, leaps = zip(*judged, strict=True)
    parts = [
        np.concatenate([outer[: len(ends), :1], middle, outer[: len(ends), -1:]], 1)
        for outer, middle in zip(linear, judges.stack(list(inner)), strict=True)
    ]
    return Verdict(*parts), np.array(leaps)


def _leap_scores(leaps: np.ndarray) -> dict[str, float]:
    means = dict(zip(judges.LEAPS, leaps.mean(0).tolist(), strict=True))
    return means | {"leap_90th_percentile": float(np.percentile(leaps[:, 0], 90))}


def _score(verdict: Verdict, linear: Verdict, deviation: np.ndarray) -> dict[str, Any]:
    pairs = len(verdict.peak)
    scores: dict[str, Any] = {"pairs": pairs}
    for judge in judges.JUDGES:
        scores[judge] = {}
        for error in (morphing.nonlinearity, morphing.nonsmoothness):
            ours, baseline = (error(getattr(v, judge)[:pairs]) for v in (verdict, linear))
            ratio = morphing.error_ratio(ours, baseline)
            scores[judge][f"{error.__name__}_ratio"] = ratio.value
            scores[judge][f"{error.__name__}_interval"] = [ratio.low, ratio.high]
            scores[judge][f"{error.__name__}_by_pair"] = (
                morphing.ratio_by_pair(ours, baseline).round(5).tolist()
            )
    cents = np.abs(1200 * np.log2((verdict.f0_hz + 1e-3) / (verdict.f0_hz[:, :1] + 1e-3)))
    shares_pitch = (verdict.f0_hz[:, 0] > 0) & (cents[:, -1] <= _IN_TUNE_CENTS)
    in_tune = cents[shares_pitch, 1:-1] <= _IN_TUNE_CENTS
    return scores | {
        "largest_step_share": float(
            morphing.largest_step_share(verdict.features / deviation).mean()
        ),
        "silent_steps": int((verdict.peak[:, 1:-1] < SILENT_PEAK).sum()),
        "in_tune_share": float(in_tune.mean()) if in_tune.size else None,
    }


def _reconstruction(
    model: TrainedSpinVAE, presets: Presets, note: Note, most: int
) -> dict[str, float]:
    """Of the presets that come back changed, `most` are rendered, and stand for all of them."""
    synth = model.synth
    original, rebuilt = presets.params, model.reconstruct(presets).params
    is_wrong = (original != rebuilt)[:, synth.modelled]
    numerical = synth.is_kind(Kind.NUMERICAL)
    changed = np.stack([original, rebuilt], 1)[is_wrong.any(1)][:most]
    batches = [changed[first : first + 64] for first in range(0, len(changed), 64)]
    compare = functools.partial(_distances, synth, note)
    compared = [np.zeros((0, 2)), *parallel.map_on_cores(compare, batches, "Comparing", "presets")]
    weight = is_wrong.any(1).mean() / max(len(changed), 1)
    mfcc_distance, dissimilarity = weight * np.concatenate(compared).sum(0)
    commonest = [np.bincount(column).max() for column in original[:, synth.modelled].T]
    return {
        "accuracy": float(1 - is_wrong.mean()),
        "exact_preset_share": float(1 - is_wrong.any(1).mean()),
        "commonest_value_accuracy": float(np.mean(commonest) / len(original)),
        "l1_error": float((np.abs(original - rebuilt) / (synth.sizes - 1))[:, numerical].mean()),
        "mfcc_distance": float(mfcc_distance),
        "auditory_similarity": float(1 - dissimilarity),
    }


def _distances(synth: Synthesizer, note: Note, pairs: Paths) -> np.ndarray:
    """For each pair: the distance of 13 MFCCs, averaged over frames, and 1 less the similarity."""
    rows = []
    for pair in pairs:
        played = [synth.render(preset, note) for preset in pair]
        first, second = (judges.mfcc_frames(sound, note.sample_rate) for sound in played)
        similarity = auditory.similarity(played[0], played[1], note.sample_rate)
        rows.append((np.linalg.norm(first - second, axis=-1).mean(), 1 - similarity))
    return np.array(rows)
