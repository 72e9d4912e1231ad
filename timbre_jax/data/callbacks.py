"""Files for libsndfile and FFmpeg, which reach them through Python callbacks.

An exception cannot pass through their C code. They would take it for the end of the file.
"""

import contextlib
import io
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import BinaryIO, TypeVar

_Result = TypeVar("_Result")
_SIGNALS = sorted(map(int, signal.valid_signals()))


class CallbackFile:
    """Keeps the first exception of a file, for `library_call` to raise.

    It has no name, so a decoder must tell the format from the content.
    """

    def __init__(self, file: BinaryIO | io.RawIOBase):
        self._file = file
        self._failure: BaseException | None = None

    def read(self, count: int) -> bytes:
        return self._attempt(lambda: self._file.read(count), None) or b""

    def write(self, content: bytes) -> int:
        self._attempt(lambda: self._file.write(content), None)
        return len(content)  # soundfile asserts that all was written.

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._attempt(lambda: self._file.seek(offset, whence), -1)

    def tell(self) -> int:
        return self._attempt(self._file.tell, -1)

    @contextlib.contextmanager
    def library_call(self) -> Iterator[None]:
        """For each use of the file by a library. Ctrl-C waits for its end, so keep it short."""
        with _deferring_signals():
            try:
                yield
            finally:
                if self._failure:  # It is the cause of whatever the library returned or raised.
                    raise self._failure

    def _attempt(self, action: Callable[[], _Result], otherwise: _Result) -> _Result:
        if not self._failure:
            try:
                return action()
            except BaseException as error:
                self._failure = error
        return otherwise


@contextlib.contextmanager
def _deferring_signals() -> Iterator[None]:
    """A handler may raise at any line, also in the library's own part of a callback."""
    is_main = threading.current_thread() is threading.main_thread()  # Handlers run in no other.
    handlers = {n: own for n in _SIGNALS if is_main and callable(own := signal.getsignal(n))}
    received: list[tuple[int, FrameType | None]] = []
    is_deferring = True

    def note(number: int, frame: FrameType | None) -> None:
        if is_deferring:
            received.append((number, frame))
        else:  # Another signal may have cut the restoring short.
            handlers[number](number, frame)

    try:
        for number in handlers:
            signal.signal(number, note)
        yield
    finally:
        try:
            for number, handler in handlers.items():
                signal.signal(number, handler)
        finally:
            is_deferring = False
        for number, frame in received:
            handlers[number](number, frame)
