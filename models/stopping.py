"""How long work is stopped from another thread: each long loop calls `check_stop` once a round.

>>> stop = threading.Event()
>>> stop.set()
>>> with stopped_by(stop):
...     check_stop()
Traceback (most recent call last):
graphtide.models.stopping.StoppedError
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_stop: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


class StoppedError(Exception):
    """Nobody wants the result any more."""


@contextmanager
def stopped_by(stop: threading.Event) -> Iterator[None]:
    """For this thread alone. What runs inside may be left half done, so it must change no state."""
    token = _stop.set(stop)
    try:
        check_stop()
        yield
    finally:
        _stop.reset(token)


def check_stop() -> None:
    if (stop := _stop.get()) and stop.is_set():
        raise StoppedError
