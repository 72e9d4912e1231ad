"""How transfers hold on performances: rumble, loudness, colour and pitch.

Give it recordings that no model was trained on. Each is cut into phrases of eight seconds. The
tones are three notes of each model's range, whose brightness rises and falls.

Usage: python benchmarks/transfer_phrases.py FILE... [--models MODEL...]
"""

import argparse

import numpy as np

import timbre_jax
from timbre_jax.data import audio, parallel
from timbre_jax.dsp import gains, melody
from timbre_jax.engine.storage import locating
from timbre_jax.pipelines.vq_timbre.evaluation import probes

SECONDS, HOP = 8, 512
COLUMNS = {
    "Energy under 30 Hz": ".2%",
    "Worst error of a phrase's level, in dB": ".1f",
    "Worst error of a tone's level, in dB": ".1f",
    "Follows the colour": ".2f",
    "Follows it with no encoder": ".2f",
    "Frames within 50 cents": ".1%",
}


def phrases_of(path):
    sound, rate = audio.read_mono(path)
    starts = range(0, max(len(sound) - SECONDS * rate, 0) + 1, SECONDS * rate)
    return [(sound[start:][: SECONDS * rate], rate) for start in starts]


def in_tune(before, after, rate):
    """For each frame in which the input has a pitch, and is within 40 dB of its loudest."""
    tunes, rms = [melody.follow(x, rate, HOP) for x in (before, after)], gains.envelope(before, HOP)
    return probes.in_tune(*tunes)[(tunes[0].voicing > 0.5) & (rms > rms.max() / 100)]


def measure(model, phrases):
    played = [(x, model.transfer(x, rate), rate) for x, rate in phrases]
    lazy = [(x, model.without_encoder().transfer(x, rate), rate) for x, rate in phrases]
    tones = probes.sweeping_tones(probes.pitches_within(model.pitches_hz))
    swept = [(x, model.transfer(x, probes.RATE), probes.RATE) for x in tones]
    return [
        np.mean([probes.infrasound_share(*each[1:]) for each in played]),
        *(max(abs(probes.heard_gain_db(*each)) for each in kind) for kind in (played, swept)),
        *(np.mean([probes.colour_spearman(*each) for each in kind]) for kind in (played, lazy)),
        np.concatenate([in_tune(*each) for each in played]).mean(),
    ]


def main():
    shipped = [x for x in locating.shipped() if x.startswith("vq-") and "paper" not in x]
    flags = argparse.ArgumentParser()
    flags.add_argument("files", nargs="+")
    flags.add_argument("--models", nargs="+", default=shipped)
    arguments = flags.parse_args()
    phrases = [phrase for path in arguments.files for phrase in phrases_of(path)]
    names = parallel.progress(arguments.models, "Transferring", "models")
    rows = {name: measure(timbre_jax.load(name), phrases) for name in names}
    rows["Mean"] = np.mean(list(rows.values()), 0)
    print(f"{len(phrases)} phrases\n\n| Model | {' | '.join(COLUMNS)} |")
    print("| --- " * (len(COLUMNS) + 1) + "|")
    for name, row in rows.items():
        print(f"| {name} | {' | '.join(map(format, row, COLUMNS.values()))} |")


if __name__ == "__main__":
    main()
