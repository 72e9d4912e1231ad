"""How near `adjust` comes to the change that is asked, and how many renders the model saves.

Usage: python benchmarks/adjusting.py VOICES
"""

import functools
import time
from unittest import mock

import held_out_voices
import numpy as np

from timbre_jax.data import parallel
from timbre_jax.descriptors import log_scales
from timbre_jax.pipelines.spinvae.searching import PresetSearch
from timbre_jax.search import adjustments
from timbre_jax.synths.interface import Note

NAME, HELD = "brightness", "rms_envelope_median"


def adjust(model, job):
    """By method: the error of the attribute, the change of level, and the renders."""
    ((voice, amount),) = job
    asked, preset, convention = {NAME: amount}, voice.params[0], model.config.data.convention
    plain = PresetSearch(model.synth)
    plain.deviation = model.deviation

    def searched(search):
        # With the preset as the only proposal, a search without a model stops by the same rule.
        starts = search.guide.propose_adjustments(preset, asked) if search.guide else preset[None]
        return search.search_adjusted(model.synth, preset, asked, 0, starts)

    def in_short_rounds():
        """Checks the stopping rule as often as a search with the model does."""
        short = PresetSearch(model.synth)
        short.deviation, short.config.adjust.rounds = (
            model.deviation,
            3 * plain.config.adjust.rounds,
        )
        with mock.patch.object(adjustments, "_TRIES", model.config.adjust.screened_renders):
            return searched(short)

    results = {
        "latent": (model.adjust(voice, asked, method="latent").params[0], 0),
        "refined": searched(model),
        "without the model": searched(plain),
        "without the model, in short rounds": in_short_rounds(),
        "weights at zero": searched(held_out_voices.with_zero_weights(model)),
    }

    def measured(params):
        sound = model.synth.render(params, Note())
        values = log_scales.describe(sound, 16_000, [NAME, HELD], convention)
        return values / model.deviation([NAME, HELD])

    return {
        method: (*abs(measured(moved) - measured(preset) - [amount, 0]), renders)
        for method, (moved, renders) in results.items()
    }


def main(arguments):
    model, corpus, rows = held_out_voices.load(arguments)
    voices = corpus.presets[rows[arguments.first :][: arguments.count]]
    jobs = [[(voice, (1, -0.5)[number % 2])] for number, voice in enumerate(voices)]
    results = list(
        parallel.map_on_cores(functools.partial(adjust, model), jobs, "Adjusting", "voices")
    )
    for method in results[0]:
        errors, levels, renders = np.transpose([result[method] for result in results])
        print(
            f"{method}: median error {np.median(errors):.2f}, level {levels.mean():.2f}, ", end=""
        )
        print(f"{np.sum(errors < 0.2)} of {len(errors)} within 0.2, {renders.mean():.0f} renders")
    model.adjust(voices[0], {NAME: 1}, method="latent")
    began = time.perf_counter()
    for voice in voices:
        model.adjust(voice, {NAME: 1}, method="latent")
    print(f"latent takes {1000 * (time.perf_counter() - began) / len(voices):.0f} ms")


if __name__ == "__main__":
    flags = held_out_voices.parser()
    flags.add_argument("--count", type=int, default=60)
    flags.add_argument("--first", type=int, default=60, help="earlier voices shaped the search")
    main(flags.parse_args())
