"""The server of a listening test. It has no route to conditions, results or the studio."""

from typing import Any

import fastapi
from fastapi.responses import Response

from timbre_jax.listening.store import Store, Unknown
from timbre_jax.studio import serving

_MOST_BYTES = 2**14
_PAGES = {"/": "listening.html", **{f"/{n}": n for n in ("listening.js", "page.js", "style.css")}}


def make_app(store: Store, is_local: bool = True) -> fastapi.FastAPI:
    app = serving.make_app(_PAGES, _MOST_BYTES, is_local)
    app.add_exception_handler(Unknown, lambda _, error: serving.error_response(404, str(error)))

    @app.get("/api/test")
    def describe() -> dict[str, str]:
        return {
            "name": store.name,
            **{key: store.settings[key] for key in ("title", "instructions")},
        }

    @app.post("/api/listeners")
    def join() -> dict[str, str]:
        return {"token": store.join()}

    @app.get("/api/listeners/{token}")
    def next_trial(token: str) -> dict[str, Any]:
        return store.next_trial(token)

    @app.get("/api/listeners/{token}/{trial}/{side}/{step}")
    def sound(token: str, trial: int, side: int, step: int) -> Response:
        return Response(store.sound(token, trial, side, step), media_type="audio/wav")

    @app.post("/api/listeners/{token}/{trial}")
    def answer(token: str, trial: int, body: dict[str, Any]) -> dict[str, Any]:
        store.answer(token, trial, body.get("answer"))
        return store.next_trial(token)

    return app
