"""Fits the weights of `descriptors.embed`, and scores it with each first author left out.

Usage: python benchmarks/embedding.py DISSIMILARITY_FOLDER
"""

import sys

import numpy as np
import scipy.optimize
import scipy.spatial

from timbre_jax import descriptors
from timbre_jax.descriptors import embedding
from timbre_jax.metrics import dissimilarity

# These matrices seem not to be in their files' order: every representation scores at chance, and
# they are uncorrelated with the same authors' other matrices. They are scored but never fitted to.
MISALIGNED = ("Grey1978", "Iverson1993_Onset", "Iverson1993_Remainder")


def fit(parts, studies):
    """Weights under which the sound rated farther from an anchor is likeliest to be so."""
    squares = {
        name: np.stack([scipy.spatial.distance.cdist(p, p, "sqeuclidean") for p in parts[name]], -1)
        for name in studies
    }
    scale = np.mean([square.mean((0, 1)) for square in squares.values()], 0)
    triplets = {name: dissimilarity.triplets(study.rated) for name, study in studies.items()}

    def loss(logs):
        total = 0.01 * np.sum(logs**2)
        for name, (anchors, farther, nearer, weights) in triplets.items():
            distances = np.log(squares[name] @ (np.exp(logs) / scale) + 1e-9)
            gaps = distances[anchors, farther] - distances[anchors, nearer]
            total += weights @ np.logaddexp(0, -2 * gaps)
        return total

    shares = np.exp(scipy.optimize.minimize(loss, np.zeros(len(scale))).x)
    return np.sqrt(shares / shares.sum() / scale)


def aligned(studies):
    return {name: study for name, study in studies.items() if name not in MISALIGNED}


def parts_of(studies):
    parts, rate = {}, dissimilarity.SAMPLE_RATE
    for name, study in studies.items():
        each = [embedding.parts(sound, rate) for sound in study.sounds]
        parts[name] = [np.array([one[part] for one in each]) for part in embedding.WEIGHTS]
    return parts


def scores_with_authors_left_out(parts, studies):
    scores, rate = {}, dissimilarity.SAMPLE_RATE
    for name, study in studies.items():
        weights = fit(parts, {n: s for n, s in aligned(studies).items() if n[:4] != name[:4]})
        vectors = {
            "embed, author left out": np.hstack(
                [w * p for w, p in zip(weights, parts[name], strict=True)]
            ),
            "embed, as shipped": descriptors.embed(study.sounds, rate),
            **dissimilarity.mfcc_baselines(study.sounds),
        }
        for kind, values in vectors.items():
            scores.setdefault(kind, {})[name] = dissimilarity.agreement(values, study.rated)
    return scores


def main(folder):
    studies = dissimilarity.read_studies(folder)
    parts = parts_of(studies)
    print(*studies)
    for kind, row in scores_with_authors_left_out(parts, studies).items():
        means = np.mean(list(row.values())), np.mean([row[name] for name in aligned(studies)])
        print(
            f"{kind:24} all {means[0]:.3f}, aligned {means[1]:.3f}:",
            np.round(list(row.values()), 2),
        )
    print(dict(zip(embedding.WEIGHTS, fit(parts, aligned(studies)).round(4).tolist(), strict=True)))


if __name__ == "__main__":
    main(sys.argv[1])
