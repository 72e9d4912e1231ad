"""The studio's routes. Each calls a model through its public interface."""

import contextlib
import functools
import os
import tempfile
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import fastapi
import numpy as np
import pydantic
from fastapi.responses import FileResponse, Response
from starlette.concurrency import run_in_threadpool

from timbre_jax.data import audio, parallel
from timbre_jax.dsp import arrays
from timbre_jax.engine import locating, registry
from timbre_jax.errors import InputError, InputWarning
from timbre_jax.pipelines import xamrt
from timbre_jax.report import plots
from timbre_jax.studio import examples, serving
from timbre_jax.studio.shelf import Shelf
from timbre_jax.synths import dx7
from timbre_jax.synths.interface import Note, Presets

MOST_UPLOAD_BYTES = 200 * 2**20
MOST_SECONDS = 600
MOST_VOICES = 4096
_SCRIPTS = ("studio.js", "morph.js", "sounds.js", "recorder.js", "page.js", "style.css")
_SHIPPED = {"morph": "spinvae-dx7", "words": "perceptual-synth", "notes": "descriptor-orchestra"}
_PIPELINES = {"morph": "spinvae", "words": "perceptual_vae", "notes": "descriptor_vae"}
_NOTE_RATE = 44_100


class Job(pydantic.BaseModel):
    """The files that a tab works on, and whichever of the settings it has."""

    files: list[str] = pydantic.Field(min_length=1)
    corpus: list[str] = []
    by: dict[str, float] = {}
    centroid: float | None = None
    attack: float | None = None
    model: str = ""
    octave: float = 0
    method: str = ""
    ends: tuple[int, int] = (0, 0)


class Studio:
    """Does one piece of work at a time."""

    def __init__(self, folder: Path, models: list[str]):
        self.shelf, self._lock = Shelf(folder), threading.Lock()
        self._load = functools.cache(registry.load)
        self._chosen = dict(_SHIPPED)
        self.instruments = {name: name for name in locating.shipped() if name.startswith("vq-")}
        for model in models:
            config = self._load(model).config
            tab = next((tab for tab, name in _PIPELINES.items() if name == config.pipeline), None)
            if config.pipeline == "vq_timbre":
                self.instruments = {Path(model).name: model} | self.instruments
            elif tab is None or tab == "morph" and config.data.synth != "dx7":
                raise InputError(f"{model}: the studio has no tab for this kind of model")
            else:
                self._chosen[tab] = model
        self.bank = functools.lru_cache(16)(self._bank)

    def model(self, tab: str) -> Any:
        return self._load(self._chosen[tab])

    def instrument(self, name: str) -> Any:
        if name not in self.instruments:
            raise InputError(f"There is no instrument named {name}.")
        return self._load(self.instruments[name])

    @contextlib.contextmanager
    def working(self) -> Iterator[dict[str, Any]]:
        """Yields a reply to fill in, and adds the warnings to it. Messages use the user's names."""
        reply: dict[str, Any] = {}
        with self._lock, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            try:
                yield reply
            except InputError as error:
                raise InputError(self.shelf.in_own_words(str(error))) from error
        ours = [str(warning.message) for warning in caught if warning.category is InputWarning]
        reply["warnings"] = list(map(self.shelf.in_own_words, ours))

    def sound(self, key: str) -> tuple[np.ndarray, int]:
        item = self.shelf.get(key)
        if audio.read_header(item.path).seconds > MOST_SECONDS:
            raise InputError(
                f"{item.name}: is over the studio's limit of {MOST_SECONDS // 60} minutes"
            )
        return audio.read_channels(item.path)

    def shown(self, name: str, sound: np.ndarray, rate: int) -> dict[str, str]:
        """Shelves a sound as a WAV that any browser plays, with its spectrogram."""
        sound = sound / max(abs(sound).max(), 1)
        picture = plots.spectrogram(arrays.Channels(sound, rate).mono(), rate, (256, 480))
        wav = self.shelf.put(name, audio.encode(sound, rate))
        return {
            "name": name,
            "sound": wav.key,
            "picture": self.shelf.put("picture.png", picture).key,
        }

    def _bank(self, keys: tuple[str, ...]) -> Presets:
        voices = dx7.Voices.concatenate([dx7.read_voices(self.shelf.get(key).path) for key in keys])
        if len(voices) > MOST_VOICES:
            raise InputError(
                f"The studio lists {MOST_VOICES:,} voices at most, and these are {len(voices):,}."
            )
        return voices

    def voice(self, keys: list[str], index: int) -> Presets:
        voices = self.bank(tuple(keys))
        if not 0 <= index < len(voices):
            raise InputError("There is no such voice.")
        return voices[index]

    def corpus(self, keys: list[str]) -> Any:
        if not keys:
            raise InputError("Add some sounds to play with.")
        with tempfile.TemporaryDirectory(dir=self.shelf.folder) as folder:
            items = {key: self.shelf.get(key) for key in keys}
            for item in items.values():  # The content tells the format, whatever the name was.
                os.link(item.path, Path(folder, f"{item.key}.wav"))
            return xamrt.index(folder)


def make_app(folder: Path, models: list[str] | None = None) -> fastapi.FastAPI:
    app = serving.make_app(
        {"/": "studio.html", **{f"/{n}": n for n in _SCRIPTS}}, MOST_UPLOAD_BYTES
    )
    studio = Studio(folder, models or [])
    _add_file_routes(app, studio)
    _add_morph_routes(app, studio)
    _add_sound_routes(app, studio)
    return app


def _add_file_routes(app: fastapi.FastAPI, studio: Studio) -> None:
    generated = functools.cache(examples.files)

    @app.get("/api/start")
    def start() -> dict[str, Any]:
        with studio.working() as reply:
            reply["examples"] = {
                place: [
                    {"name": name, "key": studio.shelf.put(name, content).key}
                    for name, content in listed
                ]
                for place, listed in generated().items()
            }
            reply |= {"words": studio.model("words").words, "instruments": list(studio.instruments)}
            reply["most_bytes"] = MOST_UPLOAD_BYTES
        return reply

    @app.get("/api/progress")
    async def progress() -> dict[str, Any]:
        return parallel.current_progress()

    @app.post("/api/files")
    async def upload(request: fastapi.Request, name: str) -> dict[str, str]:
        item = await run_in_threadpool(studio.shelf.put, name, await request.body())
        return {"name": item.name, "key": item.key}

    @app.get("/api/files/{key}")
    def download(key: str) -> Response:
        item = studio.shelf.get(key)
        types = {".wav": "audio/wav", ".png": "image/png"}  # An upload is never served as a page.
        return FileResponse(
            item.path, media_type=types.get(item.path.suffix, "application/octet-stream")
        )


def _add_morph_routes(app: fastapi.FastAPI, studio: Studio) -> None:
    def play(voice: Presets, pitch: int) -> np.ndarray:
        sound = dx7.DX7().render(voice.params[0], Note(pitch, 90, 1.2, 1.8, _NOTE_RATE))
        fade = np.minimum(np.arange(len(sound))[::-1] / 2000, 1)
        return sound * fade / max(abs(sound).max(), 0.5)

    @app.post("/api/voices")
    def voices(job: Job) -> dict[str, Any]:
        with studio.working() as reply:
            bank = studio.bank(tuple(job.files))
            reply |= {"names": bank.names, "places": studio.model("morph").map(bank).tolist()}
        return reply

    @app.post("/api/morph")
    def morph(job: Job) -> dict[str, Any]:
        with studio.working() as reply:
            model = studio.model("morph")
            steps = model.morph(*(studio.voice(job.files, end) for end in job.ends), 9, job.method)
            (bank,) = model.synth.encode(steps, "morph").values()
            pictures = [plots.spectrogram(play(step, 56), _NOTE_RATE) for step in steps]
            reply["bank"] = studio.shelf.put("morph.syx", bank).key
            reply["pictures"] = [studio.shelf.put("step.png", picture).key for picture in pictures]
        return reply

    @app.get("/api/note")
    def note(files: str, voice: int, pitch: int = fastapi.Query(ge=0, le=127)) -> Response:
        played = play(studio.voice(files.split(","), voice), pitch)
        return Response(audio.encode(played, _NOTE_RATE), media_type="audio/wav")


def _add_sound_routes(app: fastapi.FastAPI, studio: Studio) -> None:
    def route(tab: str, change: Any) -> None:
        @app.post(f"/api/{tab}")
        def run(job: Job) -> dict[str, Any]:
            with studio.working() as reply:
                sound, rate = studio.sound(job.files[0])
                stem = studio.shelf.get(job.files[0]).name.rsplit(".", 1)[0]
                reply["after"] = studio.shown(f"{stem} ({tab}).wav", change(job, sound, rate), rate)
                reply["before"] = studio.shown(f"{stem}.wav", sound, rate)
            return reply

    route("words", lambda job, *sound: studio.model("words").shift(*sound, job.by))
    route(
        "notes", lambda job, *sound: studio.model("notes").reshape(*sound, job.centroid, job.attack)
    )
    route(
        "transfer",
        lambda job, *sound: studio.instrument(job.model).transfer(*sound, octave=job.octave),
    )
    route("mosaic", lambda job, *sound: studio.corpus(job.corpus).mosaic(*sound, method=job.method))
