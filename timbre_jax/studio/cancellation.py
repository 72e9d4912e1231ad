"""Ends a search once its page no longer waits for it, as after a new choice or a reload."""

import asyncio
import copy
import functools
import threading
from collections.abc import AsyncIterator, Callable
from typing import Annotated, Any

import fastapi
import numpy as np

from timbre_jax.errors import InputError
from timbre_jax.synths.interface import Synthesizer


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


def cancellable(synth: Synthesizer, cancelled: threading.Event) -> Synthesizer:
    """A thread cannot be stopped from outside, but a search renders every few milliseconds."""

    def checked(method: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray:
        if cancelled.is_set():
            raise InputError("The search was cancelled.")
        return method(*arguments)

    watched = copy.copy(synth)
    vars(watched).update(
        {name: functools.partial(checked, getattr(synth, name)) for name in ("render", "play")}
    )
    return watched
