"""Draws the spectrograms of one morph between test voices, by each method, with its leap.

Usage: python benchmarks/morph_picture.py VOICES docs/morph.png
"""

import io
from pathlib import Path

import held_out_voices
import PIL.Image

from timbre_jax.data.audio import with_headroom
from timbre_jax.metrics import morphing
from timbre_jax.report import plots
from timbre_jax.synths import dx7

PICTURED_PAIR = 57  # Two instruments, rather than sound effects.


def draw(rows, file):
    steps = len(rows[0][1])
    with plots.panels(steps * len(rows), columns=steps, size=(1.2, 1.3)) as figure:
        for row, (label, steps_played) in enumerate(rows):
            sounds = with_headroom(steps_played)
            for axes, sound in zip(figure.axes[steps * row :], sounds, strict=False):
                picture = PIL.Image.open(io.BytesIO(plots.spectrogram(sound, 16_000)))
                axes.imshow(picture, aspect="auto")
                axes.set(xticks=[], yticks=[])
            leap = morphing.leap(morphing.mel_powers(sounds, 16_000))
            figure.axes[steps * row].set_ylabel(f"{label}\nleap {leap:.2f}")
    Path(file).write_bytes(figure.png)


if __name__ == "__main__":
    parser = held_out_voices.parser()
    parser.add_argument("picture")
    arguments = parser.parse_args()
    model, corpus, rows = held_out_voices.load(arguments)
    start, end = corpus.presets[rows[2 * PICTURED_PAIR :][:2]]
    methods = "linear", "latent", "refined"
    draw([(m, dx7.render(model.morph(start, end, method=m))) for m in methods], arguments.picture)
