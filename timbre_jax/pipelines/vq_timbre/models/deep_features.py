"""Finds the weights of the deep feature distance, in whichever form the user has them."""

import itertools
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from timbre_jax.data import files, torch_files
from timbre_jax.engine.storage import locating
from timbre_jax.errors import InputError

_BATCH_NORM_EPSILON = 1e-5
_AUTHORS_CHANNELS = (16,) * 4 + (32,) * 5 + (64,) * 5
Weights = dict[str, dict[str, np.ndarray]]


def load_weights(name: str) -> Weights:
    if not name:
        raise InputError(
            "loss.deep_feature_weight needs weights: set loss.distance_path to "
            "pretrained/dataset_combined_linear.pth from adrienchaton/PerceptualAudio_Pytorch "
            "or to a jnd model, or set loss.deep_feature_weight=0"
        )
    path = files.existing(name)
    if path.suffix.lower() in (".pth", ".pt"):
        return from_authors(torch_files.read_arrays(path), path)
    if path.suffix.lower() == ".npz":
        try:
            with np.load(path, allow_pickle=False) as archive:
                arrays = dict(archive)
        except (ValueError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path}: is not an archive of arrays") from error
        return from_authors(arrays, path)
    saved = locating.open_saved(path)
    if saved.config.pipeline != "jnd":
        raise InputError(f"{path}: is a {saved.config.pipeline} model, not a jnd model")
    return saved.params["distance"]


def stand_in() -> Weights:
    """Random weights of the authors' sizes. A compiler would fold zeros away."""
    draw = np.random.default_rng(0).random
    return {
        f"layer_{layer:02d}": {
            "kernel": draw((3, before, after), np.float32),
            "bias": draw(after, np.float32),
            "importance": draw(after, np.float32),
        }
        for layer, (before, after) in enumerate(itertools.pairwise((1, *_AUTHORS_CHANNELS)))
    }


def from_authors(state: Mapping[str, np.ndarray], path: Path) -> Weights:
    """Folds each batch norm, with its stored statistics, into the convolution before it."""
    count = sum(name.startswith("model_dist.chan_w.") for name in state)
    weights = {}
    try:
        for layer in range(max(count, 1)):
            conv, norm = (f"model_dist.convs.{layer}.{part}." for part in (0, 1))
            deviation = np.sqrt(state[f"{norm}running_var"] + _BATCH_NORM_EPSILON)
            scale = state[f"{norm}weight"] / deviation
            shift = state[f"{conv}bias"] - state[f"{norm}running_mean"]
            weights[f"layer_{layer:02d}"] = {
                "kernel": state[f"{conv}weight"].T * scale,
                "bias": shift * scale + state[f"{norm}bias"],
                "importance": state[f"model_dist.chan_w.{layer}"],
            }
    except KeyError as error:
        raise InputError(f"{path}: is not the distance network: it has no {error}") from error
    return weights
