"""The two trackers of descriptor_vae, against the pitches in the names of the orchestra's notes.

Usage: python benchmarks/note_trackers.py ORCHESTRA_FOLDER
"""

import sys
import time

import librosa
import numpy as np

from timbre_jax.data import sounds
from timbre_jax.pipelines.descriptor_vae.signal import analysis


def main(folder):
    notes = []
    for sound in np.random.default_rng(0).permutation(sounds.open_sounds(folder)):
        named_hz = librosa.note_to_hz(sound.name.split("_")[1].replace("s", "#"))
        if (
            "phrase" not in sound.name
            and sound.name.endswith("normal.mp3")
            and 80 <= named_hz <= 2100
        ):
            audio, rate = sound.read()
            notes.append((audio[: int(1.5 * rate)], rate, named_hz))
        if len(notes) == 150:
            break
    for tracker in ("fast", "crepe-tiny"):
        began = time.perf_counter()
        cents = np.array(
            [1200 * np.log2(analysis.analyse(a, r, tracker).pitch_hz / hz) for a, r, hz in notes]
        )
        print(
            f"{tracker}: {np.mean(abs(cents) <= 50):.1%} within 50 cents of the name, "
            f"{np.mean(abs((cents + 600) % 1200 - 600) <= 50):.1%} in any octave, "
            f"{time.perf_counter() - began:.0f} s"
        )


if __name__ == "__main__":
    main(sys.argv[1])
