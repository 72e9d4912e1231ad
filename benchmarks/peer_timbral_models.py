"""Makes `timbral_models` 0.4.0 run on current NumPy and librosa. `make bench` installs it."""

import contextlib
import io
import warnings

import librosa
import numpy as np


def _accept_positional(module, name, *parameters):
    original = getattr(module, name)

    def patched(*args, **kwargs):
        return original(**dict(zip(parameters, args, strict=False)), **kwargs)

    setattr(module, name, patched)


np.lib.pad = np.pad
_accept_positional(librosa.core, "resample", "y", "orig_sr", "target_sr")
_accept_positional(librosa.onset, "onset_detect", "y", "sr")
_accept_positional(librosa.onset, "onset_strength", "y", "sr")

import timbral_models  # noqa: E402


def extract(audio, sample_rate):
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        return timbral_models.timbral_extractor(audio.astype(np.float64), fs=sample_rate)
