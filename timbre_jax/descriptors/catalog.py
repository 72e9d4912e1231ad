"""The name and unit of every descriptor."""

import difflib
from collections.abc import Collection, Iterable

from timbre_jax.errors import InputError

MFCC_COUNT = 13
CONTRAST_EDGES_HZ = (0, 200, 400, 800, 1600, 3200)
CONTRAST_BANDS = len(CONTRAST_EDGES_HZ)

TEMPORAL = {
    "attack": "s",
    "decay": "s",
    "release": "s",
    "log_attack_time": "log10 s",
    "attack_slope": "1/s",
    "decrease_slope": "1/s",
    "temporal_centroid": "s",
    "effective_duration": "s",
    "modulation_frequency": "Hz",
    "modulation_amplitude": "",
}
SPECTRAL_CURVES = {
    "rms_envelope": "amplitude",
    "frame_energy": "mean square",
    "spectral_centroid": "Hz",
    "spectral_spread": "Hz",
    "spectral_skewness": "",
    "spectral_kurtosis": "",
    "spectral_slope": "1/Hz",
    "spectral_decrease": "",
    "spectral_rolloff": "Hz",
    "spectral_variation": "",
    "spectral_flatness": "",
    "spectral_crest": "",
}
HARMONIC_CURVES = {
    "f0": "Hz",
    "harmonic_energy": "mean square",
    "noise_energy": "mean square",
    "inharmonicity": "",
    "harmonic_deviation": "amplitude",
    "odd_to_even_ratio": "",
}
CONFIDENCE_CURVES = {"pitch_confidence": ""}
CEPSTRAL_CURVES = {
    "zero_crossing_rate": "1/s",
    **{f"mfcc_{index}": "dB" for index in range(MFCC_COUNT)},
    **{f"spectral_contrast_{index}": "dB" for index in range(CONTRAST_BANDS)},
}
AUDIOCOMMONS = {
    **dict.fromkeys(
        ("hardness", "depth", "brightness", "roughness", "warmth", "sharpness", "boominess"),
        "0 to 100",
    ),
    "reverb": "0 or 1",
}
PERTURBATION = {"jitter": "", "shimmer": ""}


def statistics_of(curves: dict[str, str]) -> dict[str, str]:
    return {f"{name}_{kind}": unit for name, unit in curves.items() for kind in ("median", "iqr")}


TOOLBOX_CURVES = SPECTRAL_CURVES | HARMONIC_CURVES
CURVE_UNITS = TOOLBOX_CURVES | CONFIDENCE_CURVES | CEPSTRAL_CURVES
TOOLBOX = TEMPORAL | statistics_of(TOOLBOX_CURVES)
NAMES = (*TOOLBOX, *AUDIOCOMMONS)
UNITS = TOOLBOX | AUDIOCOMMONS | PERTURBATION | statistics_of(CURVE_UNITS)
_SETS = {"toolbox": TOOLBOX, "audiocommons": AUDIOCOMMONS, "all": UNITS}

CONVENTIONS = ("default", "spinvae")
_SPINVAE_CURVE_UNITS = {
    **dict.fromkeys(("frame_energy", "noise_energy", "harmonic_deviation"), "power"),
    "harmonic_energy": "squared power",
}


def units(convention: str, of_curves: bool = False) -> dict[str, str]:
    """`UNITS` or `CURVE_UNITS`, as they are in a convention."""
    changed = _SPINVAE_CURVE_UNITS if checked_convention(convention) == "spinvae" else {}
    return CURVE_UNITS | changed if of_curves else UNITS | statistics_of(changed)


def checked_convention(convention: str) -> str:
    if convention not in CONVENTIONS:
        raise InputError(f"unknown convention {convention!r}; choose {' or '.join(CONVENTIONS)}")
    return convention


def select(requested: str | Iterable[str], known: Collection[str]) -> list[str]:
    """Expands names, sets such as `toolbox`, and stems such as `mfcc` into names in `known`."""
    names: list[str] = []
    for request in [requested] if isinstance(requested, str) else requested:
        word = request.strip().lower()
        if word in known:
            matches = [word]
        elif word in _SETS:
            matches = [
                name
                for name in known
                if word == "all" or {name, f"{name}_iqr"} & _SETS[word].keys()
            ]
        else:
            matches = [name for name in known if name.startswith(f"{word}_")]
        if not matches:
            close = difflib.get_close_matches(word, {*known, *_SETS} - {word}, 1)
            hint = f"did you mean {close[0]}?" if close else "see `timbre-jax describe --list`"
            raise InputError(f"unknown descriptor {request!r}; {hint}")
        names += matches
    return list(dict.fromkeys(names))
