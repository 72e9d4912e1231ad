"""The routes of the Morph and Match tabs, which work on DX7 voices."""

import contextlib
import functools
from typing import Any

import fastapi
import numpy as np
from fastapi.responses import Response

from timbre_jax.data import audio
from timbre_jax.errors import InputError
from timbre_jax.pipelines.spinvae.trained import TrainedSpinVAE
from timbre_jax.report import plots
from timbre_jax.search import matches
from timbre_jax.studio.cancellation import Cancelled
from timbre_jax.studio.workbench import Job, Studio
from timbre_jax.synths import dx7
from timbre_jax.synths.dx7 import sysex
from timbre_jax.synths.interface import Note, Presets

_RATE = 44_100
_STEPS = sysex.BANK_VOICES
_EFFORT = 0.4  # Of a refined morph, whose search grows with its steps.
_PICTURED_STEPS = np.linspace(0, _STEPS - 1, 9).round().astype(int).tolist()
_ANSWERS = 4
_DIMENSIONS = {
    "brightness": "Brightness",
    "warmth": "Warmth",
    "hardness": "Hardness",
    "roughness": "Roughness",
    "depth": "Depth",
    "temporal_centroid": "Sustain",
}


def slider_dimensions(model: TrainedSpinVAE) -> dict[str, str]:
    """The timbre dimensions that get a slider, with their labels."""
    return {
        n: label for n, label in _DIMENSIONS.items() if model.is_steered and n in model.attributes
    }


def add_routes(app: fastapi.FastAPI, studio: Studio) -> None:
    def shelved(voices: Presets, stem: str) -> str:
        return studio.shelf.put(f"{stem}.syx", sysex.bank_dumps(voices)).key

    @functools.lru_cache(_STEPS)  # Moving a voice takes longer than playing it.
    def chosen(files: str, voice: int, moves: str) -> Presets:
        """`moves` has a number for each slider, with commas between."""
        preset, model = studio.voice(files.split(","), voice), studio.morph_model
        try:
            by = dict(zip(slider_dimensions(model), map(float, moves.split(",")), strict=True))
        except ValueError:
            if moves:
                raise InputError("Each timbre slider needs one number.") from None
            return preset
        return model.adjust(preset, by, method="latent") if any(by.values()) else preset

    @app.post("/api/voices")
    def voices(job: Job) -> dict[str, Any]:
        with studio.working() as reply:
            bank, model = studio.bank(tuple(job.files)), studio.morph_model
            places, axes = _named_map(model, bank)
            reply |= {"names": bank.names, "places": places.tolist(), "axes": axes}
        return reply

    @app.post("/api/morph")
    def morph(job: Job, cancelled: Cancelled) -> dict[str, Any]:
        with studio.working() as reply:
            start, end = (studio.voice(job.files, index) for index in job.ends)
        at_once = contextlib.nullcontext(studio.morph_model)
        with studio.searching(cancelled) if job.method == "refined" else at_once as model:
            steps = model.morph(start, end, _STEPS, job.method, effort=_EFFORT)
        reply |= {"bank": shelved(steps, "morph"), "pictures": []}
        for step in _PICTURED_STEPS:
            picture = plots.spectrogram(_played(steps[step], 56, 90), _RATE)
            reply["pictures"].append([step + 1, studio.shelf.put("step.png", picture).key])
        return reply

    @app.post("/api/match")
    def match(job: Job, cancelled: Cancelled) -> dict[str, Any]:
        with studio.working() as reply:
            name = studio.shelf.get(job.files[0]).name
            recording = studio.morph_model.find_note(*studio.sound(job.files[0]))
        with studio.searching(cancelled) as model:
            found = model.match_note(recording, _ANSWERS)
        reply |= {"bank": shelved(found, "found"), "pitch": recording.note.pitch}
        sound = audio.with_headroom(recording.audio)
        reply["recording"] = studio.shown(name, sound, recording.note.sample_rate)
        reply["answers"] = []
        for voice in found:
            played = model.synth.render(voice.params[0], recording.note)
            played *= 0.9 / (abs(played).max() + 1e-9)
            shown = studio.shown(f"{voice.names[0]}.wav", played, recording.note.sample_rate)
            distance = matches.distance(model.synth, voice.params[0], recording)
            reply["answers"].append(shown | {"distance": distance})
        return reply

    @app.get("/api/note")
    def note(
        files: str,
        voice: int,
        pitch: int = fastapi.Query(ge=0, le=127),
        velocity: int = fastapi.Query(90, ge=1, le=127),
        moves: str = "",
    ) -> Response:
        played = _played(chosen(files, voice, moves), pitch, velocity)
        return Response(audio.encode(played, _RATE), media_type="audio/wav")

    @app.get("/api/sysex")
    def single_voice(files: str, voice: int, moves: str = "") -> Response:
        dump = sysex.voice_dump(chosen(files, voice, moves))
        return Response(dump, media_type="application/octet-stream")


def _played(voice: Presets, pitch: int, velocity: int) -> np.ndarray:
    sound = dx7.DX7().render(voice.params[0], Note(pitch, velocity, 1.2, 1.8, _RATE))
    fade = np.minimum(np.arange(len(sound))[::-1] / 2000, 1)
    return sound * fade / max(abs(sound).max(), 0.5)


def _named_map(model: TrainedSpinVAE, bank: Presets) -> tuple[np.ndarray, list[str]]:
    """Names each axis after the timbre dimension that follows it best, and turns it to rise."""
    places, names = model.map(bank), []
    labels = {name: label for name, label in _DIMENSIONS.items() if name in model.attributes}
    if not labels:
        return places, ["", ""]
    size = model.config.loss.dims_per_attribute
    codes = model.encode(bank)[:, [size * model.attributes.index(name) for name in labels]]
    links = places.T @ ((codes - codes.mean(0)) / (codes.std(0) + 1e-9))
    for axis in range(2):
        best = abs(links[axis]).argmax()
        places[:, axis] *= -1 if links[axis, best] < 0 else 1
        names.append(list(labels.values())[best])
        links[:, best] = 0
    return places, names
