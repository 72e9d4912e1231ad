"""The studio's routes. Each calls a model through its public interface."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import fastapi
import numpy as np
from fastapi.responses import FileResponse, Response
from starlette.concurrency import run_in_threadpool

from timbre_jax.data import parallel
from timbre_jax.studio import examples, serving, voices
from timbre_jax.studio.workbench import Job, Studio

MOST_UPLOAD_BYTES = 200 * 2**20
_SCRIPTS = (
    "studio.js",
    "morph.js",
    "map.js",
    "midi.js",
    "match.js",
    "sounds.js",
    "recorder.js",
    "page.js",
    "work.js",
    "style.css",
)


def make_app(
    folder: Path, models: list[str] | None = None, synth: str | None = None
) -> fastapi.FastAPI:
    app = serving.make_app(
        {"/": "studio.html", **{f"/{n}": n for n in _SCRIPTS}}, MOST_UPLOAD_BYTES
    )
    studio = Studio(folder, models or [], synth)
    _add_file_routes(app, studio)
    voices.add_routes(app, studio)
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
            reply |= {"words": studio.words_model.words, "instruments": list(studio.instruments)}
            reply["main_words"] = list(studio.words_model.config.evaluation.words)
            reply["has_learned_edits"] = studio.words_model.has_learned_edits
            reply["examples"]["banks"] = [voices.example_bank(studio)]
            reply |= voices.description(studio.morph_model)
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


def _add_sound_routes(app: fastapi.FastAPI, studio: Studio) -> None:
    def route(change: Callable[[Job, np.ndarray, int], np.ndarray]) -> None:
        tab = change.__name__

        @app.post(f"/api/{tab}")
        def run(job: Job) -> dict[str, Any]:
            with studio.working() as reply:
                sound, rate = studio.sound(job.files[0])
                stem = studio.shelf.get(job.files[0]).name.rsplit(".", 1)[0]
                reply["after"] = studio.shown(f"{stem} ({tab}).wav", change(job, sound, rate), rate)
                reply["before"] = studio.shown(f"{stem}.wav", sound, rate)
            return reply

    @route
    def words(job: Job, sound: np.ndarray, rate: int) -> np.ndarray:
        return studio.words_model.shift(sound, rate, job.by, method=job.method or None)

    @route
    def notes(job: Job, sound: np.ndarray, rate: int) -> np.ndarray:
        return studio.notes_model.reshape(sound, rate, job.centroid, job.attack)

    @route
    def transfer(job: Job, sound: np.ndarray, rate: int) -> np.ndarray:
        return studio.instrument(job.model).transfer(sound, rate, octave=job.octave)

    @route
    def mosaic(job: Job, sound: np.ndarray, rate: int) -> np.ndarray:
        return studio.corpus(job.corpus).mosaic(sound, rate, method=job.method)
