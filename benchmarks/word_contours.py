"""How far each word's edit changes a sound's loudness contour and its attack, and pumps.

The contour is the RMS of 50 ms, wherever the input is within 40 dB of its loudest. The attack is
the time from 10% to 90% of the peak of the RMS of 10 ms. Pumping is the standard deviation
over time of an octave's gain, wherever that octave of the input is within 30 dB of its loudest.
Each word is moved by 0.5 and by -0.5.

Usage: python benchmarks/word_contours.py FILE... [--model MODEL] [--words WORD...] [--method M]
       [--levelling-weight WEIGHT]
"""

import argparse

import numpy as np
import scipy.ndimage
import scipy.signal

import timbre_jax
from timbre_jax.data import audio, parallel

LONGEST_SECONDS = 8
OCTAVES_FROM_HZ = 62.5 * 2 ** np.arange(7)
COLUMNS = {
    "Time for which the contour is within 2 dB": ".1%",
    "Its largest change in the median sound, in dB": ".1f",
    "Its largest change in any sound, in dB": ".1f",
    "Median ratio of attacks": ".2f",
    "Attacks within 10%": ".0%",
    "Pumping from 2 to 8 kHz, in dB": ".1f",
    "Pumping from 62.5 Hz to 8 kHz, in dB": ".1f",
}


def rms(sound, rate, seconds):
    power = scipy.ndimage.uniform_filter1d(sound.astype(float) ** 2, round(seconds * rate))
    return np.sqrt(power.clip(1e-20))


def contour_errors_db(before, after, rate):
    old, new = (20 * np.log10(rms(sound, rate, 0.05)) for sound in (before, after))
    return abs(new - old)[old > old.max() - 40]


def attack_seconds(sound, rate):
    level = rms(np.pad(sound, rate // 10), rate, 0.01)
    return (np.argmax(level >= 0.9 * level.max()) - np.argmax(level >= 0.1 * level.max())) / rate


def pumping_db(before, after, rate):
    hertz, _, spectra = scipy.signal.stft([before, after], rate, nperseg=round(0.046 * rate))
    for low in OCTAVES_FROM_HZ:
        old, new = abs(spectra[:, (hertz >= low) & (hertz < 2 * low)]) ** 2 + 1e-20
        is_heard = old.sum(0) > old.sum(0).max() / 1000
        yield 10 * np.log10(new / old)[:, is_heard].mean(0).std()


def measure(model, sounds, by, method):
    pairs = [(x, model.shift_unchecked(x, rate, by, method=method), rate) for x, rate in sounds]
    errors = [contour_errors_db(*pair) for pair in pairs]
    kept, worst = np.mean([np.mean(x <= 2) for x in errors]), list(map(max, errors))
    ratios = np.array([attack_seconds(y, rate) / attack_seconds(x, rate) for x, y, rate in pairs])
    attacks = np.median(ratios), np.mean(abs(ratios - 1) <= 0.1)
    pumping = np.mean([list(pumping_db(*pair)) for pair in pairs], 0)
    return kept, np.median(worst), max(worst), *attacks, pumping[-2:].mean(), pumping.mean()


def main():
    flags = argparse.ArgumentParser()
    flags.add_argument("files", nargs="+")
    flags.add_argument("--model", default="perceptual-synth")
    flags.add_argument("--words", nargs="+")
    flags.add_argument("--method")
    flags.add_argument("--levelling-weight", type=float)
    arguments = flags.parse_args()
    model = timbre_jax.load(arguments.model)
    if arguments.levelling_weight is not None:
        model.config.edit.levelling_weight = arguments.levelling_weight
    sounds = [(x[: LONGEST_SECONDS * r], r) for x, r in map(audio.read_mono, arguments.files)]
    edits = [(word, by) for word in arguments.words or model.words for by in (0.5, -0.5)]
    rows = {
        f"{word}={by}": measure(model, sounds, {word: by}, arguments.method)
        for word, by in parallel.progress(edits, "Editing", "edits")
    }
    print(f"| Edit | {' | '.join(COLUMNS)} |\n" + "| --- " * (len(COLUMNS) + 1) + "|")
    for name, row in rows.items():
        print(f"| {name} | {' | '.join(map(format, row, COLUMNS.values()))} |")


if __name__ == "__main__":
    main()
