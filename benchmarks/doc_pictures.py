"""Draws the pictures at the top of the audio pipelines' pages, from generated and CC0 sounds.

Usage: python benchmarks/doc_pictures.py SONIC_PI_SAMPLES

It needs espeak-ng.
"""

import io
import sys
from pathlib import Path

import PIL.Image
from transfer_pitch import speech

import timbre_jax
from timbre_jax.data import audio, instruments
from timbre_jax.pipelines import xamrt
from timbre_jax.report import plots

DOCS = Path(__file__).parents[1] / "docs"


def draw(name, sounds, rate):
    with plots.panels(len(sounds), len(sounds), (9 / len(sounds), 2.2)) as figure:
        for axes, (title, sound) in zip(figure.axes, sounds.items(), strict=True):
            picture = plots.spectrogram(0.8 * sound / abs(sound).max(), rate, (192, 400))
            axes.imshow(PIL.Image.open(io.BytesIO(picture)), aspect="auto")
            axes.set(title=title, xticks=[], yticks=[])
    PIL.Image.open(io.BytesIO(figure.png)).convert("RGB").quantize(128).save(DOCS / f"{name}.png")


note, rate = instruments.play("brass", 2)
words, notes = map(timbre_jax.load, ("perceptual-synth", "descriptor-orchestra"))
edits = {w: words.shift(note, rate, {w: 0.6}) for w in ("warm", "metallic", "percussive")}
draw("words", {"input": note} | edits, rate)
knobs = {"centroid": 0.6}, {"centroid": 1.6}, {"attack": 0.4}
edits = {f"{k}={v}": notes.reshape(note, rate, **{k: v}) for knob in knobs for k, v in knob.items()}
draw("notes", {"input": note} | edits, rate)
spoken, rate = speech("en-us+f2")
spoken = spoken[-2 * rate :]
edits = {m: timbre_jax.load(m).transfer(spoken, rate) for m in ("vq-cello", "vq-clarinet")}
draw("transfer", {"speech": spoken} | edits, rate)
loop, rate = audio.read_mono(Path(sys.argv[1], "loop_amen.flac"))
mosaic = xamrt.index(Path(sys.argv[1], "loop_tabla.flac")).mosaic(loop, rate)
draw("mosaic", {"drum loop": loop, "its mosaic from a tabla": mosaic}, rate)
