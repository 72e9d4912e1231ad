"""Two judges of which instrument a frame comes from (section 4.4). Training uses neither."""

from collections.abc import Sequence

import librosa
import numpy as np
from jaxtyping import Float
from sklearn import neighbors, neural_network, pipeline, preprocessing

from timbre_jax.data import features, parallel, sounds
from timbre_jax.dsp import spectra
from timbre_jax.dsp.resampling import resample

SAMPLE_RATE = 22_050
FRAME = 4096
NAMES = ("network", "mfcc")
_BANDS, _MFCCS, _WINDOW = 128, 20, 2048
_RUMBLE_BANDS = 4  # To about 100 Hz. Given those, a judge tells recording rooms apart.
_SEMITONES = (-2.0, -1.0, -0.4, 0.4, 1.0, 2.0)
_AUDIBLE_DB = -30.0
LONGEST_SECONDS = 4


def audible_frames(audio: Float[np.ndarray, " samples"]) -> np.ndarray:
    """Which whole frames are near the loudest."""
    power = (audio[: len(audio) // FRAME * FRAME].reshape(-1, FRAME) ** 2).mean(1)
    return power > max(power.max(initial=0) * 10 ** (_AUDIBLE_DB / 10), 1e-14)


def describe(audio: Float[np.ndarray, " samples"], kept: np.ndarray) -> np.ndarray:
    """For each kept frame, whatever its gain: mel levels, then their swing within the frame."""
    frames = audio[: len(kept) * FRAME].reshape(-1, FRAME)[kept]
    power = spectra.magnitudes(frames, spectra.hann(_WINDOW), _WINDOW // 2) ** 2
    mel = power @ spectra.mel_filters(SAMPLE_RATE, _WINDOW, _BANDS)
    mel[..., :_RUMBLE_BANDS] = 0
    levels = 10 * np.log10(mel / (mel.mean((1, 2), keepdims=True) + 1e-30) + 1e-8)
    swing = levels.std(1).reshape(len(frames), _BANDS // 8, 8).mean(-1)
    return np.hstack([levels.mean(1), swing]).astype(np.float32)


def _rows(audio: np.ndarray, rate: int) -> np.ndarray:
    """Rows of a sound as it is and at two other pitches, each after its shift in semitones."""
    audio = audio[: LONGEST_SECONDS * rate]
    rng, rows = np.random.default_rng(len(audio)), []
    for shift in (0.0, *rng.choice(_SEMITONES, 2, replace=False)):
        shifted = resample(audio, round(rate * 2 ** (shift / 12)), SAMPLE_RATE)
        described = describe(shifted, audible_frames(shifted))
        rows.append(np.pad(described, ((0, 0), (1, 0)), constant_values=shift))
    return np.concatenate(rows)


def _mfccs(described: np.ndarray) -> np.ndarray:
    return librosa.feature.mfcc(S=described[:, :_BANDS].T, n_mfcc=_MFCCS).T[:, 1:]


class Judges:
    """A network on mel levels with pitch-shift augmentation, and nearest neighbours on MFCCs."""

    def __init__(self, training: Sequence[sounds.Sound], epochs: int):
        described, labels, is_original = self._frames(training)
        self.instruments = sorted(set(labels))
        self._scaler = preprocessing.StandardScaler().fit(described)
        self._network = neural_network.MLPClassifier(
            (256, 128), batch_size=min(256, len(described)), random_state=0
        )
        scaled = self._scaler.transform(described)
        for _ in parallel.progress(range(epochs), "Training the classifier", "epochs"):
            self._network.partial_fit(scaled, labels, classes=self.instruments)
        self._neighbours = pipeline.make_pipeline(
            preprocessing.FunctionTransformer(_mfccs),
            preprocessing.StandardScaler(),
            neighbors.KNeighborsClassifier(min(15, int(is_original.sum()))),
        ).fit(described[is_original], labels[is_original])

    def classify(self, described: np.ndarray) -> dict[str, np.ndarray]:
        return {
            "network": self._network.predict(self._scaler.transform(described)),
            "mfcc": self._neighbours.predict(described),
        }

    def accuracy(self, held_out: Sequence[sounds.Sound]) -> dict[str, float]:
        described, labels, is_original = self._frames(held_out)
        verdicts = self.classify(described[is_original])
        return {name: float(np.mean(verdicts[name] == labels[is_original])) for name in NAMES}

    @staticmethod
    def _frames(chosen: Sequence[sounds.Sound]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        stored = features.cached_features(_rows, chosen, {"classifier": 2}, "Describing")
        rows = np.concatenate([stored.read(index) for index in range(len(chosen))])
        labels = np.repeat([sound.instrument for sound in chosen], stored.lengths)
        return rows[:, 1:], labels, rows[:, 0] == 0
