"""The shipped edit for *metallic*, beside edits that need no training.

Listeners call brighter sounds more metallic too, so a tilt raises the judge's score. The score
*beyond bright* is what remains once their own slope of *metallic* on *bright* is taken out.

Usage: python benchmarks/metallic_controls.py RATED_SOUNDS FOLDER [FOLDER ...]
"""

import sys
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import scipy.stats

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
SOUNDS, SAMPLES = 40, round(1.45 * SAMPLE_RATE)


class Control(NamedTuple):
    """Edits *metallic* its own way, and *bright* as the shipped model does."""

    shipped: TrainedPerceptualVAE
    model: TrainedPerceptualVAE
    db_per_octave: float = 0
    offset_factor: float = 1
    method: str | None = None

    def shift_unchecked(self, sound, rate, by, method):
        if "metallic" not in by:
            return self.shipped.shift_unchecked(sound, rate, by, method=method)
        asked = {"metallic": self.offset_factor * by["metallic"]}
        edited = self.model.shift_unchecked(sound, rate, asked, method=self.method)
        return judging.with_tilt(edited, self.db_per_octave * by["metallic"] / OFFSET)


def excerpt(sound):
    sound = np.pad(sound, (0, SAMPLES))[:SAMPLES]
    return sound * np.float32(0.3 / abs(sound).max())


def recordings(folder):
    files = sorted(audio.find_audio([folder]))
    chosen = np.random.default_rng(0).permutation(len(files))[:SOUNDS]
    return [excerpt(resample(*audio.read_mono(files[row]), SAMPLE_RATE)) for row in chosen]


def voices():
    presets = dx7.DX7().generate(SOUNDS, seed=4040)
    return [excerpt(sound) for sound in dx7.render(presets, sample_rate=SAMPLE_RATE)]


def fit_judge(rated):
    """The judge, and the weights on its two scores that give the one beyond bright."""
    config = timbre_jax.load_config("perceptual_vae", {"data.path": rated, "data.generated": 10})
    corpus = datasets.load_corpus(configs.settings(datasets.Settings, config.data))
    ratings, features = corpus.ratings.columns(WORDS), judging.rated_features(corpus)
    metallic, bright = ratings.values.T
    beyond = np.array([1, -scipy.stats.linregress(bright, metallic).slope])
    predicted = regression.cross_validated(features, ratings, judging.PENALTY)
    fit = scipy.stats.pearsonr(predicted @ beyond, ratings.values @ beyond)
    print(f"Beyond bright is metallic {beyond[1]:+.2f} bright.", end=" ")
    print(f"For left-out listeners it correlates at {fit.statistic:.2f} (p = {fit.pvalue:.1g})")
    return regression.fit(features, ratings, judging.PENALTY), beyond


def main(rated, *folders):
    judge, beyond = fit_judge(rated)
    shipped = timbre_jax.load("perceptual-synth")
    zeros = jax.tree.map(np.zeros_like, shipped.params) | {"reader": shipped.params["reader"]}
    untrained = shipped.with_params(zeros)
    controls = {
        "by_word": Control(shipped, shipped),
        "latent": Control(shipped, shipped, method="latent"),
        "zeros": Control(shipped, untrained),
        "zeros, three times the offset": Control(shipped, untrained, offset_factor=3),
        "zeros, 2 dB an octave": Control(shipped, untrained, db_per_octave=2),
        "zeros, both": Control(shipped, untrained, db_per_octave=2, offset_factor=3),
    }
    for name, control in controls.items():
        print(f"{name}: {judging.between_partials_db(control, 'metallic'):.0f} dB between partials")
    sets = {Path(folder).name: recordings(folder) for folder in folders} | {"voices": voices()}
    for kind, sounds in sets.items():
        scores = {}
        for name, control in controls.items():
            trials = [judging.run_trial(control, judge, sound, WORDS, OFFSET) for sound in sounds]
            edit = judging.summarize(trials, WORDS, [kind] * len(sounds))["metallic"]
            scores[name] = np.array([trial.moved[0] @ beyond for trial in trials])
            lead = scores["by_word"] - scores[name]
            print(
                f"{kind}, {name}: judge {edit['moved']:+.2f} for {edit['change_db']:.1f} dB, "
                f"similarity to bright {edit['likeness']['bright']:.2f}, "
                f"beyond bright {scores[name].mean():+.3f}, where by_word leads by "
                f"{lead.mean():+.3f} with a standard error of {scipy.stats.sem(lead):.3f}",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
