"""How near `adjust` comes to the change that is asked, and how many renders the model saves.

Usage: python benchmarks/adjusting.py VOICES
"""

import functools
import time

import held_out_voices
import numpy as np

from timbre_jax.data import parallel
from timbre_jax.descriptors import log_scales
from timbre_jax.synths.interface import Note

NAME = "brightness"


def adjust(model, job):
    ((voice, amount),) = job
    asked, preset, convention = {NAME: amount}, voice.params[0], model.config.data.convention
    # With the preset as the only proposal, the search stops by the same rule.
    search = functools.partial(model.search_adjusted, model.synth, preset, asked, 0)
    results = {
        "latent": (model.adjust(voice, asked, method="latent").params[0], 0),
        "refined": search(model.guide.propose_adjustments(preset, asked)),
        "without the model": search(preset[None]),
    }

    def measured(params):
        value = log_scales.describe(model.synth.render(params, Note()), 16_000, [NAME], convention)
        return value[0] / model.deviation([NAME])[0]

    return {
        method: (abs(measured(moved) - measured(preset) - amount), renders)
        for method, (moved, renders) in results.items()
    }


def main(arguments):
    model, corpus, rows = held_out_voices.load(arguments)
    voices = corpus.presets[rows[: arguments.count]]
    jobs = [[(voice, (1, -0.5)[number % 2])] for number, voice in enumerate(voices)]
    results = list(
        parallel.map_on_cores(functools.partial(adjust, model), jobs, "Adjusting", "voices")
    )
    for method in results[0]:
        errors, renders = np.transpose([result[method] for result in results])
        print(f"{method}: median error {np.median(errors):.2f}, ", end="")
        print(f"{np.sum(errors < 0.2)} of {len(errors)} within 0.2, {renders.mean():.0f} renders")
    model.adjust(voices[0], {NAME: 1}, method="latent")
    began = time.perf_counter()
    for voice in voices:
        model.adjust(voice, {NAME: 1}, method="latent")
    print(f"latent takes {1000 * (time.perf_counter() - began) / len(voices):.0f} ms")


if __name__ == "__main__":
    flags = held_out_voices.parser()
    flags.add_argument("--count", type=int, default=16)
    main(flags.parse_args())
