"""The routes of the Morph and Match tabs, which work on a synthesizer's presets."""

import contextlib
import functools
from typing import Any

import fastapi
import numpy as np
from fastapi.responses import FileResponse, Response

from timbre_jax.data import audio
from timbre_jax.errors import InputError
from timbre_jax.pipelines.spinvae.searching import METHODS, PresetSearch
from timbre_jax.pipelines.spinvae.trained import TrainedSpinVAE
from timbre_jax.report import plots
from timbre_jax.search import matches
from timbre_jax.studio.cancellation import Cancelled
from timbre_jax.studio.workbench import Job, Studio
from timbre_jax.synths.dx7 import sysex
from timbre_jax.synths.interface import Note, Presets, Synthesizer

_RATE = 44_100
_STEPS = sysex.BANK_VOICES
_EFFORT = 0.4  # Of a refined morph, whose search grows with its steps.
_PICTURED_STEPS = np.linspace(0, _STEPS - 1, 9).round().astype(int).tolist()
_ANSWERS, _EXAMPLES = 4, 64
_DIMENSIONS = {
    "brightness": "Brightness",
    "warmth": "Warmth",
    "hardness": "Hardness",
    "roughness": "Roughness",
    "depth": "Depth",
    "temporal_centroid": "Sustain",
}


def description(model: PresetSearch) -> dict[str, Any]:
    """What the two tabs can offer with this synthesizer and model."""
    return {
        "synth": model.synth.name,
        "methods": [method for method in METHODS if model.guide or method != "latent"],
        "dimensions": slider_dimensions(model),
    }


def example_bank(studio: Studio) -> dict[str, str]:
    synth = studio.morph_model.synth
    if factory := synth.factory_presets():
        item = studio.shelved(factory[:_EXAMPLES], "factory presets")
    else:
        item = studio.shelved(synth.generate(_STEPS, 4), "generated voices")
    return {"name": item.name, "key": item.key}


def slider_dimensions(model: PresetSearch) -> dict[str, str]:
    """The timbre dimensions that get a slider, with their labels."""
    steered = model.attributes if isinstance(model, TrainedSpinVAE) and model.is_steered else []
    return {name: label for name, label in _DIMENSIONS.items() if name in steered}


def add_routes(app: fastapi.FastAPI, studio: Studio) -> None:
    def shelved(voices: Presets, stem: str) -> dict[str, Any]:
        item = studio.shelved(voices, stem)
        return {"bank": item.key, "suffix": item.path.suffix}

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
        reply |= shelved(steps, "morph") | {"pictures": []}
        for step in _PICTURED_STEPS:
            picture = plots.spectrogram(
                _played(studio.morph_model.synth, steps[step], 56, 90), _RATE
            )
            reply["pictures"].append([step + 1, studio.shelf.put("step.png", picture).key])
        return reply

    @app.post("/api/match")
    def match(job: Job, cancelled: Cancelled) -> dict[str, Any]:
        with studio.working() as reply:
            name = studio.shelf.get(job.files[0]).name
            recording = studio.morph_model.find_note(*studio.sound(job.files[0]))
        with studio.searching(cancelled) as model:
            found = model.match_note(recording, _ANSWERS)
        reply |= shelved(found, "found") | {"pitch": recording.note.pitch}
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
        played = _played(studio.morph_model.synth, chosen(files, voice, moves), pitch, velocity)
        return Response(audio.encode(played, _RATE), media_type="audio/wav")

    @app.get("/api/sysex")
    def single_voice(files: str, voice: int, moves: str = "") -> Response:
        if studio.morph_model.synth.name != "dx7":
            raise InputError("Only DX7 voices can be sent as SysEx.")
        dump = sysex.voice_dump(chosen(files, voice, moves))
        return Response(dump, media_type="application/octet-stream")

    @app.get("/api/preset")
    def single_preset(files: str, voice: int, moves: str = "") -> Response:
        item = studio.shelved(chosen(files, voice, moves), "preset")
        return FileResponse(item.path, media_type="application/octet-stream", filename=item.name)


def _played(synth: Synthesizer, voice: Presets, pitch: int, velocity: int) -> np.ndarray:
    sound = synth.play_or_silence(voice, Note(pitch, velocity, 1.2, 1.8, _RATE))
    fade = np.minimum(np.arange(len(sound))[::-1] / 2000, 1)
    return sound * fade / max(abs(sound).max(), 0.5)


def _named_map(model: PresetSearch, bank: Presets) -> tuple[np.ndarray, list[str]]:
    """Names each axis after the timbre dimension that follows it best, and turns it to rise."""
    places, names = model.map(bank), []
    if not isinstance(model, TrainedSpinVAE):
        return places, ["", ""]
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
