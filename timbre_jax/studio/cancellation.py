"""Ends a search once its page no longer waits for it, as after a new choice or a reload."""

import asyncio
import threading
from collections.abc import AsyncIterator
from typing import Annotated

import fastapi
import numpy as np

from timbre_jax.errors import InputError
from timbre_jax.synths import dx7
from timbre_jax.synths.interface import Note


async def _watch(request: fastapi.Request) -> AsyncIterator[threading.Event]:
    cancelled = threading.Event()
    # The body has been read, so the only message left is that of the disconnection.
    disconnection = asyncio.ensure_future(request.receive())
    disconnection.add_done_callback(lambda _: cancelled.set())
    try:
        yield cancelled
    finally:  # Also when the server stops.
        disconnection.cancel()


Cancelled = Annotated[threading.Event, fastapi.Depends(_watch)]


class CancellableDX7(dx7.DX7):
    """A thread cannot be stopped from outside, but a search renders every few milliseconds."""

    def __init__(self, cancelled: threading.Event):
        self._cancelled = cancelled

    def render(self, params: np.ndarray, note: Note) -> np.ndarray:
        if self._cancelled.is_set():
            raise InputError("The search was cancelled.")
        return super().render(params, note)
