"""What the leap of latent morphs owes to steering, and how it changes with other weights.

Usage: python benchmarks/morph_ablation.py VOICES [--model=RUN] [--against=OTHER_RUN]
"""

import copy

import held_out_voices
import numpy as np
import scipy.stats

import timbre_jax
from timbre_jax.metrics import morphing
from timbre_jax.synths import dx7


def leaps(model, voices):
    for row in range(0, len(voices), 2):
        path = model.morph(voices[row], voices[row + 1], method="latent")
        yield morphing.leap(morphing.mel_powers(dx7.render(path), 16_000))


def main(arguments):
    model, corpus, rows = held_out_voices.load(arguments)
    voices, other = corpus.presets[rows[: 2 * arguments.pairs]], copy.copy(model)
    other.is_steered = False
    if arguments.against:
        other = timbre_jax.load(arguments.against)
    ours, theirs = (np.array([*leaps(one, voices)]) for one in (model, other))
    interval = scipy.stats.bootstrap([theirs - ours], np.mean, rng=0).confidence_interval
    print(f"{arguments.model}: {ours.mean():.3f}")
    print(f"{arguments.against or 'without steering'}: {theirs.mean():.3f}")
    print(f"95% interval of the difference: {interval.low:+.3f} to {interval.high:+.3f}")


if __name__ == "__main__":
    flags = held_out_voices.parser()
    flags.add_argument("--against", help="another model; by default this one without steering")
    flags.add_argument("--pairs", type=int, default=120)
    main(flags.parse_args())
