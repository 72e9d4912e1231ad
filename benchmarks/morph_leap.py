"""The leap of refined morphs against their renders: with the model, without, and at zero weights.

The pairs are held-out presets as they are stored, transposition included. One search gives a whole
curve, since its rounds do not depend on how many will follow.

Usage: python benchmarks/morph_leap.py VOICES --plot=docs/morph_renders.png
"""

import dataclasses
import functools
from pathlib import Path

import held_out_voices
import morph_picture
import numpy as np

from timbre_jax.data import parallel
from timbre_jax.engine import configs
from timbre_jax.metrics import morphing
from timbre_jax.pipelines.spinvae.searching import PresetSearch
from timbre_jax.report import plots

STEPS = 9
RENDERS = (150, 200, 300, 450, 600, 900, 1200)
OTHER_NOTES = (38, 68, 80)


def leap(synth, path, note):
    sounds = [synth.play(step, note) for step in path]
    return morphing.leap(morphing.mel_powers(sounds, note.sample_rate))


def refine(search, job):
    """The last path, the renders and leaps on the way to it, and its leaps at other notes."""
    (ends,) = job
    synth, note = search.synth, search.note
    found = list(search.refinements(ends, STEPS, note, search.morph_settings(), 0))
    so_far = [[step for step in found if step[0] <= most] or found[:1] for most in RENDERS]
    curve = [(count, leap(synth, path, note)) for *_, (count, path) in [*so_far, found]]
    others = [dataclasses.replace(note, pitch=pitch) for pitch in OTHER_NOTES]
    return found[-1][1], curve, [leap(synth, found[-1][1], other) for other in others]


def main(arguments):
    model, corpus, rows = held_out_voices.load(arguments)
    synth, chosen = model.synth, corpus.presets[rows[: 2 * arguments.pairs]]
    presets = held_out_voices.as_stored(synth, chosen, synth.read(arguments.voices))
    jobs = [[presets[row : row + 2]] for row in range(0, len(presets), 2)]
    searches = {
        "with the model": model,
        "without a model": PresetSearch(synth),
        "weights at zero": held_out_voices.with_zero_weights(model),
    }
    for search in searches.values():
        configs.override(search.config, dict(setting.split("=") for setting in arguments.set))
    for name in ("with the model", "weights at zero"):
        paths = (searches[name].morph(*ends, STEPS, "latent") for (ends,) in jobs)
        print(f"latent, {name}: {np.mean([leap(synth, path, model.note) for path in paths]):.3f}")
    curves, leaps = {}, {}
    for name, search in searches.items():
        results = parallel.map_on_cores(functools.partial(refine, search), jobs, name, "morphs")
        paths, curve, elsewhere = zip(*results, strict=True)
        curves[name], leaps[name] = np.mean(curve, 0).T, np.array(curve)[:, -1, 1]
        print(f"{name}:", ", ".join(f"{y:.3f} after {x:.0f}" for x, y in curves[name].T))
        print(f"  at MIDI notes {OTHER_NOTES}: {np.mean(elsewhere, 0).round(3)}")
        gaps = leaps[name] - leaps["with the model"]
        print(f"  over the model's: {gaps.mean():+.3f}, standard error", end=" ")
        print(f"{gaps.std() / np.sqrt(len(gaps)):.3f}", flush=True)
        if arguments.sheet and search is model:
            order = np.argsort(leaps[name])[::-1]
            shown = *order[:5], *order[5 :: max(len(order) // 15, 1)]
            sounds = [np.stack([synth.play(s, model.note) for s in paths[row]]) for row in shown]
            labels = [f"pair {row}" for row in shown]
            morph_picture.draw([*zip(labels, sounds, strict=True)], arguments.sheet)
    if arguments.plot:
        arguments.plot.write_bytes(plots.curves({"Mean leap": curves}, "presets rendered"))


if __name__ == "__main__":
    parser = held_out_voices.parser()
    parser.add_argument("--pairs", type=int, default=60)
    parser.add_argument("--set", action="append", default=[], help="such as morph.effort=2")
    parser.add_argument("--plot", type=Path, help="a PNG of the curves")
    parser.add_argument("--sheet", help="a PNG of the five worst morphs and some others")
    main(parser.parse_args())
