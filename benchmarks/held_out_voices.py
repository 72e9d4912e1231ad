"""The voices that a SPINVAE benchmark runs on, and its shared flags."""

import argparse

import jax
import numpy as np

import timbre_jax
from timbre_jax.pipelines.spinvae import pipeline
from timbre_jax.pipelines.spinvae.data import datasets


def parser():
    flags = argparse.ArgumentParser()
    flags.add_argument("voices", help="the file that the model was trained on")
    flags.add_argument("--model", default="spinvae-dx7")
    flags.add_argument("--split", default="test", choices=("validation", "test"))
    return flags


def load(arguments):
    """Returns the model, all of its voices, and the rows of the split."""
    model = timbre_jax.load(arguments.model)
    model.config.data.path = arguments.voices
    corpus = datasets.load_corpus(model.synth, settings := pipeline.data_settings(model.config))
    return model, corpus, getattr(corpus.split(settings), arguments.split)


def as_stored(synth, presets, stored):
    """The rows of `stored` that training made `presets` from, with their own transposition."""
    rows = {params.tobytes(): row for row, params in enumerate(synth.neutral(stored.params))}
    return stored[[rows[params.tobytes()] for params in presets.params]]


def with_zero_weights(model):
    zeros = jax.tree.map(np.zeros_like, model.params)
    return model.with_params(zeros | {"spreads": model.params["spreads"]})  # It divides by these.
