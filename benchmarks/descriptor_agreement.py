"""Agreement with timbral_models, run here on sounds that its reference table does not hold.

Usage: python benchmarks/descriptor_agreement.py DATA [SOUNDS_OF_EACH_KIND]
"""

import sys
from pathlib import Path

import joblib
import numpy as np
import scipy.stats
import soundfile

from timbre_jax import descriptors
from timbre_jax.synths import dx7


def both(audio, sample_rate):
    import peer_timbral_models as peer

    try:
        theirs = peer.extract(audio, sample_rate)
        # Its extractor hands the reverb model the wrong rate for sounds under 44.1 kHz.
        theirs["reverb"] = peer.timbral_models.timbral_reverb(audio, fs=sample_rate)
    except (ValueError, IndexError):  # It fails on silence and on some short attacks.
        return None
    return theirs, descriptors.describe(audio, sample_rate, list(theirs))


data, count = Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 40
seen = {line.split(",")[0] for line in (data / "actm_expected.csv").read_text().splitlines()}
rng, voices = np.random.default_rng(1), dx7.read_voices(data / "dx7" / "voices.bin")
rows = [row for row in rng.permutation(len(voices)) if f"dx7/voices.bin:{row + 1}" not in seen]
notes = [p for p in sorted(data.glob("orchestra/*/*.mp3")) if str(p.relative_to(data)) not in seen]
sounds = [(audio, 16_000) for audio in dx7.render(voices[rows[:count]])]
sounds += [soundfile.read(path) for path in rng.choice(notes, count, replace=False)]
results = list(filter(None, joblib.Parallel(-1)(joblib.delayed(both)(*sound) for sound in sounds)))
print(f"{len(results)} of {len(sounds)} sounds")
for name in results[0][0]:
    theirs, ours = np.array([[a[name], b[name]] for a, b in results]).T
    spearman, error = scipy.stats.spearmanr(theirs, ours)[0], np.abs(theirs - ours).mean()
    print(f"{name:12} Spearman {spearman:.3f}  mean absolute error {error:.2f}")
