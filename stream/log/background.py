"""Work that waits for Kafka while a stage goes on."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

Background = Callable[[Callable[[], Any]], Future[Any]]


def on_a_thread(task: Callable[[], Any]) -> Future[Any]:
    """Not a pool's, since a call to a broker that is down must not keep the process from ending."""
    outcome: Future[Any] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(task())
        except Exception as error:
            outcome.set_exception(error)

    name = f"{threading.current_thread().name}-background"
    threading.Thread(target=attempt, name=name, daemon=True).start()
    return outcome
