"""Both conventions against the Toolbox values that the authors of SPINVAE-2 published.

Usage: python benchmarks/descriptor_convention.py DATA [VOICES]
"""

import csv
import sys
from pathlib import Path

import numpy as np
import soundfile

from timbre_jax import descriptors
from timbre_jax.descriptors import catalog
from timbre_jax.metrics import morphing
from timbre_jax.synths import dx7

CHOSEN_ON = 400  # The first voices of the shuffle decided between definitions, and are left out.
SEQUENCES = ("good_morphing", "subpar_morphing", "random_sequence")
STEMS = {
    **{"Att": "attack", "Dec": "decay", "Rel": "release", "LAT": "log_attack_time"},
    **{"AttSlope": "attack_slope", "DecSlope": "decrease_slope", "TempCent": "temporal_centroid"},
    **{"EffDur": "effective_duration", "FreqMod": "modulation_frequency"},
    **{"AmpMod": "modulation_amplitude", "RMSEnv": "rms_envelope", "FrameErg": "frame_energy"},
    **{"SpecCent": "spectral_centroid", "SpecSpread": "spectral_spread"},
    **{"SpecSkew": "spectral_skewness", "SpecKurt": "spectral_kurtosis"},
    **{"SpecSlope": "spectral_slope", "SpecDecr": "spectral_decrease"},
    **{"SpecRollOff": "spectral_rolloff", "SpecVar": "spectral_variation"},
    **{"SpecFlat": "spectral_flatness", "SpecCrest": "spectral_crest"},
    **{"F0": "f0", "HarmErg": "harmonic_energy", "NoiseErg": "noise_energy"},
    **{"InHarm": "inharmonicity", "HarmDev": "harmonic_deviation"},
    **{"OddEvenRatio": "odd_to_even_ratio"},
}
LEVEL_DEPENDENT = ("rms_envelope", "frame_energy", "harmonic_", "noise_energy")


def our_name(feature):
    _, stem, *statistic = feature.split("_")
    return "_".join(
        [STEMS.get(stem, stem), *({"med": "median", "IQR": "iqr"}[s] for s in statistic)]
    )


def group_of(name):
    if name in catalog.AUDIOCOMMONS:
        return "AudioCommons"
    if name.startswith(LEVEL_DEPENDENT):
        return "level-dependent"
    is_harmonic = name.startswith(tuple(catalog.HARMONIC_CURVES))
    return "other harmonic" if is_harmonic else "envelope and spectral shape"


def read(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def on_their_scale(values, name):
    offset = statistics[name]["log_offset"]
    return np.log(values + float(offset)) if offset else values


def gaps(sounds, convention, names):
    """Our mean less theirs, in their standard deviations."""
    found = descriptors.describe(sounds, 16_000, names, convention=convention)
    result = {}
    for name, values in found.items():
        # They replace the zeros of a failed AudioCommons model.
        kept = values[values != 0] if name in catalog.AUDIOCOMMONS else values
        mean, deviation = (float(statistics[name][key]) for key in ("mean", "std"))
        result[name] = (on_their_scale(kept, name).mean() - mean) / deviation
    return result


def morph_gaps(convention):
    """The mean distance of our normalized Eq. 7 and 8 from theirs, over the three sequences."""
    rows = {(row["sequence"], row["metric"]): row for row in read(tables / "morph_errors.csv")}
    features = list(rows[SEQUENCES[0], "nonlinearity"])[2:]
    names = [our_name(feature) for feature in features]
    steps = []
    for sequence in SEQUENCES:
        for path in sorted((tables / "morphs" / sequence).iterdir()):
            audio, rate = soundfile.read(path, always_2d=True)
            values = descriptors.describe(audio.mean(1), rate, names, convention=convention)
            steps.append([on_their_scale(value, name) for name, value in values.items()])
    steps = np.array(steps)
    steps[(steps == 0) & [name in catalog.AUDIOCOMMONS for name in names]] = np.nan
    steps = np.where(np.isnan(steps), np.nanmedian(steps, 0), steps)
    distances = []
    for metric in (morphing.nonsmoothness, morphing.nonlinearity):
        ours = metric(steps.reshape(len(SEQUENCES), -1, len(names)))
        theirs = [[float(rows[s, metric.__name__][f]) for f in features] for s in SEQUENCES]
        distances.append(np.abs(ours / ours.mean(0) - theirs))
    return dict(zip(names, np.mean(distances, (0, 1)), strict=True))


def show(title, columns, names, limit):
    print(f"\n{title:36}" + "".join(f"{heading:>22}" for heading in columns))
    for name in names:
        print(f"  {name:34}" + "".join(f"{column[name]:22.3f}" for column in columns.values()))
    counts = [sum(abs(column[name]) <= limit for name in names) for column in columns.values()]
    print(f"  {f'within {limit}, of {len(names)}':34}" + "".join(f"{n:22}" for n in counts))


data, count = Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 600
tables = data / "toolbox"
statistics = {our_name(row["feature"]): row for row in read(tables / "dx7_statistics.csv")}
voices = dx7.read_voices(data / "dx7" / "voices.bin")
sounds = dx7.render(voices[np.random.default_rng(0).permutation(len(voices))[CHOSEN_ON:][:count]])
sounds = sounds[np.abs(sounds).max(1) > 1e-4]
toolbox = [name for name in statistics if name in catalog.TOOLBOX]
default = gaps(sounds, "default", statistics)
means = {"default": default, "spinvae": default | gaps(sounds, "spinvae", toolbox)}
by_level = [name for name in toolbox if group_of(name) == "level-dependent"]
halved = {"spinvae, half level": gaps(sounds / 2, "spinvae", by_level)}

print(f"Our mean less theirs, in their standard deviations, over {len(sounds)} audible voices")
for group in sorted({group_of(name) for name in statistics}, key=str.lower):
    names = [name for name in descriptors.NAMES if name in statistics and group_of(name) == group]
    show(group, means | halved if group == "level-dependent" else means, names, 0.25)
morphs = {convention: morph_gaps(convention) for convention in catalog.CONVENTIONS}
show("Eq. 7 and 8: mean distance", morphs, list(morphs["default"]), 0.1)
