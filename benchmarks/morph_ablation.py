"""What the leap of latent morphs owes to steering, and how it changes with other weights.

Usage: python benchmarks/morph_ablation.py VOICES [--model=RUN] [--against=OTHER_RUN]
"""

import copy

import held_out_voices
import jax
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
    voices, unsteered = corpus.presets[rows[: 2 * arguments.pairs]], copy.copy(model)
    unsteered.is_steered = False
    decoded = timbre_jax.load(arguments.model)
    decoded.config.morph.latent_rewirings = 0
    unread = model.params | {"reader": jax.tree.map(np.zeros_like, model.params["reader"])}
    others = {
        "weights at zero": held_out_voices.with_zero_weights(model),
        "the decoded line": decoded,
        "that without attributes": decoded.with_params(unread),
        "that without steering": unsteered,
    }
    if arguments.against:
        others = {arguments.against: timbre_jax.load(arguments.against)}
    ours = np.array([*leaps(model, voices)])
    print(f"{arguments.model}: {ours.mean():.3f}")
    for name, other in others.items():
        theirs = np.array([*leaps(other, voices)])
        low, high = scipy.stats.bootstrap([theirs - ours], np.mean, rng=0).confidence_interval
        print(f"{name}: {theirs.mean():.3f}; the difference is from {low:+.3f} to {high:+.3f}")


if __name__ == "__main__":
    flags = held_out_voices.parser()
    flags.add_argument("--against", help="another model, in place of this one's ablations")
    flags.add_argument("--pairs", type=int, default=120)
    main(flags.parse_args())
