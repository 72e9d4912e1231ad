"""How near `match` comes to test voices and orchestra notes, beside the nearest of all voices.

Usage: python benchmarks/matching.py VOICES --orchestra=FOLDER
"""

import dataclasses
import functools
import io
import time
import warnings
from pathlib import Path

import held_out_voices
import numpy as np
import PIL.Image

from timbre_jax.data import audio, parallel
from timbre_jax.engine import configs
from timbre_jax.pipelines.spinvae.data import attributes
from timbre_jax.pipelines.spinvae.evaluation import judges
from timbre_jax.report import plots
from timbre_jax.search import matches, recordings
from timbre_jax.synths import dx7
from timbre_jax.synths.interface import Note

SYNTH = dx7.DX7()
# The baseline renders every voice, so the orchestra's notes share a length and a few pitches.
ORCHESTRA_PITCHES, ORCHESTRA_NOTE = (67, 60, 64), Note(67, 75, 1.0, 1.75)
NOTE_NAMES = ["C", "Cs", "D", "Ds", "E", "F", "Fs", "G", "Gs", "A", "As", "B"]
SEMITONES_UP = 7
LONG_RELEASE = Note(held_seconds=1.0, total_seconds=10.0)


def played(preset, note):
    return SYNTH.render(preset, note)


def unit_row(note, preset):
    return matches.unit_levels(played(preset, note), 16_000).ravel().astype(np.float16)


def all_voices(corpus, note):
    measure = functools.partial(unit_row, note)
    voices, key = corpus.presets.params, {"unit levels": 1}
    return attributes.cached(measure, voices, SYNTH, note, key, "Baseline", "voices").read()


def mfcc_distance(first, second):
    """A judge that the search does not use. The first coefficient is the level."""
    ours, theirs = (judges.mfcc_frames(s / (abs(s).max() + 1e-9), 16_000) for s in (first, second))
    return np.linalg.norm((ours - theirs)[:, 1:], axis=1).mean()


def rings_on(preset):
    """Whether it is within 40 dB of its peak eight seconds after the release."""
    sound = abs(played(preset, LONG_RELEASE))
    return sound[-16_000:].max() > 0.01 * sound.max()


def answer(model, corpus, job):
    """The search without a model starts from random voices, and renders as many."""
    ((recording, others, seed),) = job
    settings = configs.settings(matches.Settings, model.config.match)
    rng, count = np.random.default_rng(seed), settings.screening.proposals
    starts = corpus.presets.params[rng.choice(np.flatnonzero(others), count, replace=False)]
    return {
        "the network alone": model.match_note(recording, effort=0).params[0],
        "without a model": matches.hill_climb(SYNTH, recording, starts, 1, settings, 0)[0],
        "default effort": model.match_note(recording).params[0],
    }


def compare(title, model, corpus, targets, other_sounds, allowed):
    """For each target and method, the scores that `show` prints. Also the default's sounds."""
    note = targets[0].note
    rows = all_voices(corpus, note)
    wanted = np.array([matches.unit_levels(t.audio, 16_000).ravel() for t in targets])
    products = np.vstack([part.astype("f") @ wanted.T for part in np.array_split(rows, 32)])
    nearest = corpus.presets.params[np.where(allowed, products.T, -1).argmax(1)]
    jobs = [[job] for job in zip(targets, allowed, range(len(targets)), strict=True)]
    found = parallel.map_on_cores(functools.partial(answer, model, corpus), jobs, title, "notes")
    higher = dataclasses.replace(note, pitch=note.pitch + SEMITONES_UP)

    def scores(preset, target, other):
        elsewhere = np.nan
        if other is not None:
            elsewhere = matches.distance(SYNTH, preset, recordings.Recording(other, higher))
        mfcc = mfcc_distance(played(preset, note), target.audio)
        return matches.distance(SYNTH, preset, target), mfcc, elsewhere, rings_on(preset)

    results, sounds = [], []
    for own, voice, target, other in zip(found, nearest, targets, other_sounds, strict=True):
        results.append({m: scores(p, target, other) for m, p in ({"nearest": voice} | own).items()})
        sounds.append((target.audio, played(own["default effort"], note)))
    return results, sounds


def show(title, results):
    """Median ratios to the nearest voice's distance, and the mean distance itself."""
    baseline = np.maximum([result["nearest"] for result in results], 1e-6)
    twins, higher = np.sum(baseline[:, 0] < 0.1), np.isfinite(baseline[:, 2]).sum()
    print(f"{title}: {len(results)}; {twins} have a voice within 0.1; {higher} a fifth higher")
    for method in results[0]:
        own = np.array([result[method] for result in results])
        ratios = np.nanmedian(own / baseline, 0)
        print(
            f"  {method}: {ratios[0]:.2f}; MFCC {ratios[1]:.2f}; a fifth higher {ratios[2]:.2f};",
            end=" ",
        )
        print(f"mean distance {own[:, 0].mean():.3f}; {own[:, 3].sum():.0f} ring on", flush=True)


def name_of(pitch):
    return f"_{NOTE_NAMES[pitch % 12]}{pitch // 12 - 1}_"


def orchestra_note(model, path, pitch):
    if not path.exists():
        return None
    sound = model.find_note(*audio.read_mono(path), pitch, ORCHESTRA_NOTE.held_seconds).audio
    size = round(16_000 * ORCHESTRA_NOTE.total_seconds)
    return np.pad(sound, (0, size))[:size]


def note_finding(model, folder):
    """Against the files' names, which are not always right themselves."""
    gaps, phrases = [], 0
    for path in sorted(Path(folder).glob("*/*_1_*normal*"))[::5]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = model.find_note(*audio.read_mono(path)).note.pitch
        phrases += any("longest" in str(warning.message) for warning in caught)
        name = path.stem.split("_")[1]
        gaps.append(found - 12 * (int(name[-1]) + 1) - NOTE_NAMES.index(name[:-1]))
    print(f"Of {len(gaps)} notes, {np.mean(np.equal(gaps, 0)):.0%} get their named pitch, ", end="")
    print(f"{np.mean(np.mod(gaps, 12) == 0):.0%} in some octave; {phrases} are taken for phrases")


def draw(pairs, file):
    with plots.panels(2 * len(pairs), columns=10, size=(1.5, 1.7)) as figure:
        for index, sound in enumerate(sound for pair in pairs for sound in pair):
            picture = plots.spectrogram(audio.with_headroom(sound), 16_000)
            figure.axes[index].imshow(PIL.Image.open(io.BytesIO(picture)), aspect="auto")
            figure.axes[index].set(xticks=[], yticks=[], xlabel=("target", "match")[index % 2])
    Path(file).write_bytes(figure.png)


def main(arguments):
    model, corpus, rows = held_out_voices.load(arguments)
    rows = rows[: arguments.count]
    model = held_out_voices.with_zero_weights(model) if arguments.zero_weights else model
    voices = corpus.presets.params[rows]
    if arguments.speed:
        sounds = [played(voice, Note()) for voice in voices[:4]]
        for effort in (0, 1):
            model.match(sounds[0], 16_000, effort=effort)
            began = time.perf_counter()
            for sound in sounds[1:]:
                model.match(sound, 16_000, pitch=56, held_seconds=3, effort=effort)
            print(f"effort {effort}: {(time.perf_counter() - began) / 3:.1f} s a match")
        began = time.perf_counter()
        for preset in corpus.presets.params[:500]:
            unit_row(Note(), preset)
        seconds = (time.perf_counter() - began) * len(corpus.presets) / 500
        print(f"hearing every voice on one core would take {seconds:.0f} s")
        return
    targets = [recordings.Recording(played(voice, Note()), Note()) for voice in voices]
    others = [played(voice, Note(56 + SEMITONES_UP)) for voice in voices]
    strangers = corpus.families != corpus.families[rows, None]
    results, sounds = compare("Voices", model, corpus, targets, others, strangers)
    show("Voices", results)
    pairs, results = sounds[:10], []
    if arguments.orchestra:
        for pitch in ORCHESTRA_PITCHES:
            files = sorted(Path(arguments.orchestra).glob(f"*/*{name_of(pitch)}1_*"))
            files = files[arguments.split == "test" :: 2][: arguments.count]
            note, up = dataclasses.replace(ORCHESTRA_NOTE, pitch=pitch), pitch + SEMITONES_UP
            targets = [recordings.Recording(orchestra_note(model, f, pitch), note) for f in files]
            higher = [f.with_name(f.name.replace(name_of(pitch), name_of(up))) for f in files]
            others = [orchestra_note(model, file, up) for file in higher]
            everyone = np.ones((len(files), len(corpus.presets)), bool)
            own, sounds = compare("Orchestra", model, corpus, targets, others, everyone)
            results += own
        show("Orchestra", results)
        pairs += sounds[:10]
        note_finding(model, arguments.orchestra)
    if arguments.sheet:
        draw(pairs, arguments.sheet)


if __name__ == "__main__":
    flags = held_out_voices.parser()
    flags.add_argument("--orchestra", help="the folder of Philharmonia notes")
    flags.add_argument("--count", type=int, default=100)
    flags.add_argument("--zero-weights", action="store_true", help="as a control")
    flags.add_argument("--speed", action="store_true", help="time it, and measure nothing else")
    flags.add_argument("--sheet", help="a PNG of twenty targets and their matches")
    main(flags.parse_args())
