"""The shipped edit for *metallic*, beside its weights at zero, with and without a spectral tilt.

Usage: python benchmarks/metallic_controls.py RATED_SOUNDS PERFORMANCES
"""

import itertools
import sys
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import timbre_jax
from timbre_jax.data import audio
from timbre_jax.dsp.resampling import resample
from timbre_jax.engine import configs
from timbre_jax.pipelines.perceptual_vae.data import datasets
from timbre_jax.pipelines.perceptual_vae.evaluation import judging
from timbre_jax.pipelines.perceptual_vae.models import regression
from timbre_jax.pipelines.perceptual_vae.signal.spectrograms import SAMPLE_RATE
from timbre_jax.pipelines.perceptual_vae.trained import TrainedPerceptualVAE
from timbre_jax.synths import dx7

WORDS, OFFSET = ["metallic", "bright"], 0.5


class Control(NamedTuple):
    """Edits *metallic* its own way, and *bright* as the shipped model does."""

    shipped: TrainedPerceptualVAE
    model: TrainedPerceptualVAE
    db_per_octave: float = 0
    method: str | None = None

    def shift_unchecked(self, sound, rate, by, method):
        if "metallic" not in by:
            return self.shipped.shift_unchecked(sound, rate, by, method=method)
        edited = self.model.shift_unchecked(sound, rate, by, method=self.method)
        return judging.with_tilt(edited, self.db_per_octave * by["metallic"] / OFFSET)


def excerpts(performances):
    for file in sorted(Path(performances).glob("*/*07*")):
        sound = resample(*audio.read_mono(file), SAMPLE_RATE)
        for second in range(2, 20, 4):
            excerpt = sound[second * SAMPLE_RATE :][: round(1.45 * SAMPLE_RATE)]
            yield excerpt * np.float32(0.3 / abs(excerpt).max())


def voices():
    for sound in dx7.render(dx7.DX7().generate(20, seed=2020), sample_rate=SAMPLE_RATE):
        yield sound[: round(1.45 * SAMPLE_RATE)] * np.float32(0.3 / abs(sound).max())


def main(rated, performances):
    config = timbre_jax.load_config("perceptual_vae", {"data.path": rated, "data.generated": 10})
    corpus = datasets.load_corpus(configs.settings(datasets.Settings, config.data))
    ratings = corpus.ratings.columns(WORDS)
    judge = regression.fit(judging.rated_features(corpus), ratings, judging.PENALTY)
    shipped = timbre_jax.load("perceptual-synth")
    zeros = jax.tree.map(np.zeros_like, shipped.params) | {"reader": shipped.params["reader"]}
    untrained = shipped.with_params(zeros)
    controls = {
        "shipped": Control(shipped, shipped),
        "latent": Control(shipped, shipped, 0, "latent"),
    }
    controls |= {
        f"zeros, {tilt} dB an octave": Control(shipped, untrained, tilt) for tilt in (0, 2)
    }
    sets = {"performances": list(excerpts(performances)), "voices": list(voices())}
    for (kind, sounds), (name, control) in itertools.product(sets.items(), controls.items()):
        trials = [judging.run_trial(control, judge, sound, WORDS, OFFSET) for sound in sounds]
        edit = judging.summarize(trials, WORDS, [kind] * len(sounds))["metallic"]
        print(
            f"{kind}, {name}: judge {edit['moved']:+.2f} for {edit['change_db']:.1f} dB, "
            f"similarity to bright {edit['likeness']['bright']:.2f}, "
            f"{judging.between_partials_db(control, 'metallic'):.0f} dB between partials"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
