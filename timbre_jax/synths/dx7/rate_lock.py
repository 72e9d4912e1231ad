"""Keeps threads from rendering at two sample rates at once."""

import contextlib
import itertools
import threading
from collections.abc import Iterator


class RateLock:
    """A lock that any number of threads may hold, as long as they name one sample rate.

    Threads get it in order of arrival. A note at another rate therefore waits only for the renders
    that came before it, and not for the whole of a search.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._rates: dict[object, int] = {}  # Of those who hold it or wait, in order of arrival.

    @contextlib.contextmanager
    def at(self, sample_rate: int) -> Iterator[None]:
        ticket = object()

        def may_start() -> bool:
            earlier = itertools.takewhile(lambda other: other is not ticket, self._rates)
            return all(self._rates[other] == sample_rate for other in earlier)

        try:
            with self._changed:
                self._rates[ticket] = sample_rate
                self._changed.wait_for(may_start)
            yield
        finally:  # Also after Ctrl-C in the wait.
            with self._changed:
                self._rates.pop(ticket, None)
                self._changed.notify_all()
