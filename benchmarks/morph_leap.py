"""The leap of refined morphs between test voices, under other settings than the report's.

Usage: python benchmarks/morph_leap.py VOICES --picture=docs/morph.png
"""

import functools
import io
from pathlib import Path

import held_out_voices
import numpy as np
import PIL.Image

from timbre_jax.data import parallel
from timbre_jax.data.audio import with_headroom
from timbre_jax.metrics import morphing
from timbre_jax.report import plots
from timbre_jax.search import morphs
from timbre_jax.synths import dx7
from timbre_jax.synths.interface import Note

SYNTH = dx7.DX7()
PICTURED_PAIR = 57  # Two instruments, rather than sound effects.
NOTES = {
    "note 56": Note(),
    "at 44.1 kHz": Note(sample_rate=44_100),
    "note 65, velocity 110": Note(65, 110),
    "note 38, velocity 50": Note(38, 50),
    "note 80, velocity 90": Note(80, 90),
}


def play(path, note):
    return np.stack([SYNTH.render(preset, note) for preset in path])


def refine(settings, job):
    (starts,) = job
    path = morphs.refine(SYNTH, starts, Note(), settings, 0)
    powers = [morphing.mel_powers(play(path, note), note.sample_rate) for note in NOTES.values()]
    return path, [*map(morphing.leap, powers), morphing.leap(powers[0], in_decibels=True)]


def draw(rows, file):
    steps = len(rows[0][1])
    with plots.panels(steps * len(rows), columns=steps, size=(1.2, 1.3)) as figure:
        for row, (label, steps_played) in enumerate(rows):
            sounds = with_headroom(steps_played)
            for axes, sound in zip(figure.axes[steps * row :], sounds, strict=False):
                picture = PIL.Image.open(io.BytesIO(plots.spectrogram(sound, 16_000)))
                axes.imshow(picture, aspect="auto")
                axes.set(xticks=[], yticks=[])
            leap = morphing.leap(morphing.mel_powers(sounds, 16_000))
            figure.axes[steps * row].set_ylabel(f"{label}\nleap {leap:.2f}")
    Path(file).write_bytes(figure.png)


def main(arguments):
    model, corpus, rows = held_out_voices.load(arguments)
    voices = corpus.presets[rows[: 2 * arguments.pairs]]
    pairs = [(voices[row], voices[row + 1]) for row in range(0, len(voices), 2)]
    settings, guide = (
        model.morph_settings(arguments.effort),
        None if arguments.no_model else model.guide,
    )
    starts = [
        [
            morphs.starting_paths(
                SYNTH, voices.concatenate(pair).params, arguments.steps, settings, guide
            )
        ]
        for pair in pairs
    ]
    search = functools.partial(refine, settings)
    paths, leaps = zip(*parallel.map_on_cores(search, starts, "Refining", "morphs"), strict=True)
    for name, values in zip([*NOTES, "in decibels"], np.transpose(leaps), strict=True):
        print(f"{name}: mean {values.mean():.3f}, 90th percentile {np.percentile(values, 90):.3f}")
    order = np.argsort(np.array(leaps)[:, 0])
    if arguments.picture:
        ends = corpus.presets[rows[2 * PICTURED_PAIR :][:2]]
        methods = "linear", "latent", "refined"
        drawn = [(m, model.morph(ends[0], ends[1], arguments.steps, m).params) for m in methods]
        draw([(m, play(path, Note())) for m, path in drawn], arguments.picture)
    if arguments.sheet:
        others = order[np.linspace(0, len(order) - 6, 15).astype(int)]
        shown = *order[:-6:-1], *others
        draw([(f"pair {row}", play(paths[row], Note())) for row in shown], arguments.sheet)


if __name__ == "__main__":
    parser = held_out_voices.parser()
    parser.add_argument("--pairs", type=int, default=60)
    parser.add_argument("--steps", type=int, default=9)
    parser.add_argument("--effort", type=float, default=1)
    parser.add_argument("--no_model", action="store_true", help="start from blends instead")
    parser.add_argument("--picture", help="a PNG of a typical morph")
    parser.add_argument("--sheet", help="a PNG of the five worst morphs and fifteen others")
    main(parser.parse_args())
