"""What both servers share: who may ask, how much may be sent, and how errors read."""

import importlib.resources
import logging
import socket
from collections.abc import Awaitable, Callable
from typing import Any

import fastapi
import uvicorn
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, Response
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from timbre_jax.errors import InputError

LOOPBACK = "127.0.0.1"
_LOCAL_NAMES = (LOOPBACK, "localhost")
_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_logger = logging.getLogger(__name__)


def make_app(pages: dict[str, str], most_bytes: int, is_local: bool = True) -> fastapi.FastAPI:
    """An app that serves the named files of `static/`, and no others, at their addresses."""
    app = fastapi.FastAPI(openapi_url=None)

    @app.middleware("http")
    async def guard(
        request: fastapi.Request, call_next: Callable[..., Awaitable[Response]]
    ) -> Response:
        response = _refusal(request, most_bytes, is_local)
        try:
            response = response or await call_next(request)
        except Exception as error:
            _logger.exception("A request failed")
            response = error_response(
                500, f"Something went wrong ({type(error).__name__}); see the terminal."
            )
        response.headers.update(_HEADERS)
        return response

    handlers: dict[type[Exception], Any] = {
        InputError: lambda _, error: error_response(400, str(error)),
        HTTPException: lambda _, error: error_response(error.status_code, error.detail),
        ClientDisconnect: lambda *_: error_response(400, "The upload was cut off."),
        RequestValidationError: lambda _, error: error_response(
            400, "The request is not one that this page makes."
        ),
    }
    for kind, handler in handlers.items():
        app.add_exception_handler(kind, handler)
    for address, name in pages.items():
        app.get(address)(_page(name))
    return app


def _page(name: str) -> Callable[[], Response]:
    content = importlib.resources.files("timbre_jax.studio").joinpath("static", name).read_bytes()
    return lambda: Response(content, media_type=_TYPES[name.rpartition(".")[2]])


def error_response(status: int, message: str) -> Response:
    return JSONResponse({"error": message.encode(errors="replace").decode()}, status)


def _refusal(request: fastapi.Request, most_bytes: int, is_local: bool) -> Response | None:
    headers = request.headers
    host = headers.get("host", "")
    # Another site's name may be made to point here, and its pages may send requests here.
    if is_local and host.rsplit(":", 1)[0] not in _LOCAL_NAMES:
        return error_response(403, "This server answers only at 127.0.0.1 and localhost.")
    is_foreign = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
    is_other_origin = "origin" in headers and headers["origin"].partition("://")[2] != host
    if is_other_origin or is_foreign and request.url.path != "/":
        return error_response(403, "Requests from other sites are refused.")
    length = headers.get("content-length", "0")
    if "transfer-encoding" in headers or not length.isdecimal():
        return error_response(411, "A request must state its length.")
    if int(length) > most_bytes:
        return error_response(413, f"That is over the limit of {most_bytes / 2**20:.3g} MB.")
    return None


def serve(app: fastapi.FastAPI, address: str, port: int, announce: Callable[[int], None]) -> None:
    """Serves until stopped. No request is logged, since a log would hold who asked."""
    try:
        listener = socket.create_server((address, port))
    except OSError as error:
        raise InputError(
            f"port {port} cannot be used ({error.strerror}); choose another --port"
        ) from error
    with listener:
        announce(listener.getsockname()[1])
        config = uvicorn.Config(
            app, log_level="error", access_log=False, timeout_graceful_shutdown=3
        )
        uvicorn.Server(config).run([listener])
