"""How well distances between sounds agree with listeners' ratings of dissimilarity."""

from collections.abc import Sequence
from typing import NamedTuple

import librosa
import numpy as np
import scipy.fft
import scipy.spatial
from jaxtyping import Float

from timbre_jax.data import audio, files, text
from timbre_jax.dsp.resampling import resample
from timbre_jax.errors import InputError, naming

SAMPLE_RATE = 44_100
MARGIN = 0.1
_MATRIX = "dissimilarity.txt"


class Study(NamedTuple):
    sounds: list[np.ndarray]
    rated: Float[np.ndarray, "n n"]


def read_studies(path: files.PathLike) -> dict[str, Study]:
    """Each folder with a `dissimilarity.txt`, upper triangular, in order of the sounds' names."""
    studies = {}
    for matrix in sorted(files.existing(path).rglob(_MATRIX)):
        paths = audio.find_audio([matrix.parent])
        sounds = [resample(*audio.read_mono(file), SAMPLE_RATE) for file in paths]
        with naming(f"{matrix}: is not a matrix of numbers", ValueError):
            rated = np.triu(np.loadtxt(text.read(matrix).splitlines(), ndmin=2), 1)
        if rated.shape != (len(sounds),) * 2 or not rated.max() > 0:
            raise InputError(f"{matrix}: needs a row and a column for each of {len(sounds)} sounds")
        studies[matrix.parent.name] = Study(sounds, (rated + rated.T) / rated.max())
    if not studies:
        raise InputError(f"{path}: holds no {_MATRIX}")
    return studies


def triplets(rated: Float[np.ndarray, "n n"]) -> tuple[np.ndarray, ...]:
    """Anchors, the sounds rated farther and nearer, and weights that are equal for each anchor."""
    is_clear = rated[:, :, None] - rated[:, None, :] > MARGIN + 1e-9
    anchors, farther, nearer = np.nonzero(is_clear & ~np.eye(len(rated), dtype=bool)[:, None])
    weights = 1 / np.bincount(anchors)[anchors]
    return anchors, farther, nearer, weights / weights.sum()


def agreement(vectors: Float[np.ndarray, "n size"], rated: Float[np.ndarray, "n n"]) -> float:
    """How often Euclidean distances from an anchor order two sounds as the ratings do."""
    distances = scipy.spatial.distance.cdist(vectors, vectors)
    anchors, farther, nearer, weights = triplets(rated)
    return float(weights @ (distances[anchors, farther] > distances[anchors, nearer]))


def mfcc_baselines(sounds: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    """40 MFCCs with librosa's defaults: averaged over time, and frame by frame after padding."""

    def mfccs(sound: np.ndarray) -> np.ndarray:
        return librosa.feature.mfcc(y=sound, sr=SAMPLE_RATE, n_mfcc=40).T

    longest = max(map(len, sounds))
    return {
        "mean MFCCs": np.array([mfccs(sound).mean(0) for sound in sounds]),
        "MFCC frames": np.array([mfccs(np.pad(s, (0, longest - len(s)))).ravel() for s in sounds]),
    }
