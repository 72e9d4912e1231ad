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

from timbre_jax.data import audio, cache, parallel
from timbre_jax.pipelines.spinvae.data import attributes
from timbre_jax.pipelines.spinvae.evaluation import judges
from timbre_jax.report import plots
from timbre_jax.search import matches, recordings
from timbre_jax.synths import dx7
from timbre_jax.synths.interface import Note

SYNTH = dx7.DX7()
# The baseline renders every voice, so the orchestra's notes share one pitch and length.
ORCHESTRA_FILES, ORCHESTRA_NOTE = "*/*_G4_1_*", Note(67, 75, 1.0, 1.75)
SEMITONES_UP = 7


def played(preset, note):
    return SYNTH.render(preset, note)


def unit_rows(note, presets):
    rows = [matches.unit_levels(played(preset, note), 16_000).ravel() for preset in presets]
    return np.array(rows, np.float16)


def all_voices(corpus, note):
    key = {"unit levels": 1, **attributes.render_settings(SYNTH, note)}
    render = functools.partial(unit_rows, note)
    return cache.cached_map(render, corpus.presets.params, key, "Baseline", "voices").read()


def mfcc_distance(first, second):
    """A judge that the search does not use. The first coefficient is the level."""
    ours, theirs = (judges.mfcc_frames(s / (abs(s).max() + 1e-9), 16_000) for s in (first, second))
    return np.linalg.norm((ours - theirs)[:, 1:], axis=1).mean()


def answer(model, corpus, job):
    ((recording, others, seed),) = job
    settings = model.config.match
    random = np.random.default_rng(seed).choice(np.flatnonzero(others), 256, replace=False)
    starts, more = corpus.presets.params[random], settings.renders + settings.proposals - 256
    zeroed = held_out_voices.with_zero_weights(model)
    return {
        "the network alone": model.match_note(recording, effort=0).params[0],
        "with zero weights": zeroed.match_note(recording, effort=0).params[0],
        "best of 256 voices": matches.hill_climb(SYNTH, recording, starts, 0, 1, 0)[0],
        "search from those": matches.hill_climb(SYNTH, recording, starts, more, 1, 0)[0],
        "default effort": model.match_note(recording).params[0],
    }


def compare(title, model, corpus, targets, other_sounds, allowed):
    """Prints median ratios to the nearest voice, and returns the default effort's sounds."""
    note = targets[0].note
    rows = all_voices(corpus, note)
    wanted = np.array([matches.unit_levels(t.audio, 16_000).ravel() for t in targets])
    products = np.vstack([part.astype("f") @ wanted.T for part in np.array_split(rows, 32)])
    nearest = corpus.presets.params[np.where(allowed, products.T, -1).argmax(1)]
    jobs = [[job] for job in zip(targets, allowed, range(len(targets)), strict=True)]
    found = list(
        parallel.map_on_cores(functools.partial(answer, model, corpus), jobs, title, "notes")
    )
    higher = dataclasses.replace(note, pitch=note.pitch + SEMITONES_UP)

    def distances(presets):
        for preset, target, other in zip(presets, targets, other_sounds, strict=True):
            elsewhere = np.nan
            if other is not None:
                elsewhere = matches.distance(SYNTH, preset, recordings.Recording(other, higher))
            mfcc = mfcc_distance(played(preset, note), target.audio)
            yield matches.distance(SYNTH, preset, target), mfcc, elsewhere

    baseline = np.maximum([*distances(nearest)], 1e-6)
    print(f"{title}, {len(targets)}: the nearest voice is at {np.median(baseline[:, 0]):.3f}")
    for method in found[0]:
        ratios = np.nanmedian(np.array([*distances([f[method] for f in found])]) / baseline, 0)
        print(f"  {method}: {ratios[0]:.2f}; MFCC {ratios[1]:.2f}; a fifth higher {ratios[2]:.2f}")
    return [
        (t.audio, played(f["default effort"], note)) for t, f in zip(targets, found, strict=True)
    ]


def orchestra_note(model, path, pitch):
    if not path.exists():
        return None
    sound = model.find_note(*audio.read_mono(path), pitch, ORCHESTRA_NOTE.held_seconds).audio
    size = round(16_000 * ORCHESTRA_NOTE.total_seconds)
    return np.pad(sound, (0, size))[:size]


def note_finding(model, folder):
    """Against the files' names, which are not always right themselves."""
    names = ["C", "Cs", "D", "Ds", "E", "F", "Fs", "G", "Gs", "A", "As", "B"]
    gaps, phrases = [], 0
    for path in sorted(Path(folder).glob("*/*_1_*normal*"))[::5]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = model.find_note(*audio.read_mono(path)).note.pitch
        phrases += any("longest" in str(warning.message) for warning in caught)
        name = path.stem.split("_")[1]
        gaps.append(found - 12 * (int(name[-1]) + 1) - names.index(name[:-1]))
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
    rows, pairs = rows[: arguments.count], []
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
        unit_rows(Note(), corpus.presets.params[:500])
        seconds = (time.perf_counter() - began) * len(corpus.presets) / 500
        print(f"hearing every voice on one core would take {seconds:.0f} s")
        return
    targets = [recordings.Recording(played(voice, Note()), Note()) for voice in voices]
    others = [played(voice, Note(56 + SEMITONES_UP)) for voice in voices]
    strangers = corpus.families != corpus.families[rows, None]
    pairs += compare("Voices", model, corpus, targets, others, strangers)[:10]
    if arguments.orchestra:
        files = sorted(Path(arguments.orchestra).glob(ORCHESTRA_FILES))
        files = files[arguments.split == "test" :: 2][: arguments.count]
        targets = [
            recordings.Recording(orchestra_note(model, f, 67), ORCHESTRA_NOTE) for f in files
        ]
        higher = [f.with_name(f.name.replace("_G4_", "_D5_")) for f in files]
        others = [orchestra_note(model, file, 74) for file in higher]
        everyone = np.ones((len(files), len(corpus.presets)), bool)
        pairs += compare("Orchestra", model, corpus, targets, others, everyone)[:10]
        note_finding(model, arguments.orchestra)
    if arguments.sheet:
        draw(pairs, arguments.sheet)


if __name__ == "__main__":
    flags = held_out_voices.parser()
    flags.add_argument("--orchestra", help="the folder of Philharmonia notes")
    flags.add_argument("--count", type=int, default=24)
    flags.add_argument("--speed", action="store_true", help="time it, and measure nothing else")
    flags.add_argument("--sheet", help="a PNG of twenty targets and their matches")
    main(flags.parse_args())
