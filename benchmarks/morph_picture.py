"""Draws docs/morph.png: two generated voices, morphed by each method."""

import io
from pathlib import Path

import PIL.Image

import timbre_jax
from timbre_jax.data.audio import with_headroom
from timbre_jax.report import plots
from timbre_jax.synths import dx7

model, voices = timbre_jax.load("spinvae-dx7"), dx7.DX7().generate(7, seed=0)
with plots.panels(18, columns=9, size=(1.2, 1.4)) as figure:
    for row, method in enumerate(("linear", "refined")):
        sounds = with_headroom(dx7.render(model.morph(voices[1], voices[2], method=method)))
        for axes, sound in zip(figure.axes[9 * row :], sounds, strict=False):
            axes.imshow(PIL.Image.open(io.BytesIO(plots.spectrogram(sound, 16_000))), aspect="auto")
            axes.set(xticks=[], yticks=[])
        figure.axes[9 * row].set_ylabel(method)
    figure.axes[0].set_title("bell")
    figure.axes[8].set_title("brass")
Path(__file__).parents[1].joinpath("docs", "morph.png").write_bytes(figure.png)
