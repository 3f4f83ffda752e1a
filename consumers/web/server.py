"""Serves the app on a thread of its own."""

import socket
import threading
from collections.abc import Sequence
from typing import Self

import uvicorn

from graphtide.consumers.settings import Settings
from graphtide.consumers.tracking.events import Event
from graphtide.consumers.web.app import create_app
from graphtide.consumers.web.backend import Backend
from graphtide.consumers.web.dashboard.vitals import Vitals
from graphtide.consumers.web.metrics import Metrics
from graphtide.stream.errors import GraphtideError

_SHUTDOWN_SECONDS = 2


class Server:
    """Binds at once, so that a port in use is known before any work starts."""

    def __init__(self, settings: Settings, vitals: Vitals | None = None) -> None:
        if settings.http.read_token and not settings.http.token:
            raise GraphtideError("http.read_token restricts nobody unless http.token is set too")
        if settings.http.read_token and settings.http.read_token == settings.http.token:
            raise GraphtideError("http.read_token must differ from http.token")
        self.vitals = vitals or Vitals()
        self._metrics = Metrics(settings)
        self._listener = _bind(*settings.http.address)
        # With port 0 the system chose the port.
        listen = f"{settings.http.listen.rpartition(':')[0]}:{self._listener.getsockname()[1]}"
        http = settings.http.model_copy(update={"listen": listen})
        self.settings = settings.model_copy(update={"http": http})
        self.url = http.local_url
        self._running: tuple[uvicorn.Server, threading.Thread] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._running:
            server, thread = self._running
            server.should_exit = True
            thread.join(_SHUTDOWN_SECONDS + 1)
        self._listener.close()

    def start(self, backend: Backend) -> None:
        self._metrics.follow_readiness(backend)
        app = create_app(self.settings.http, backend, self.vitals, self._metrics.registry)
        config = uvicorn.Config(
            app, log_config=None, access_log=False, timeout_graceful_shutdown=_SHUTDOWN_SECONDS
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([self._listener],), daemon=True)
        self._running = server, thread
        thread.start()

    def observe(self, events: Sequence[Event]) -> None:
        self._metrics.observe(events)
        self.vitals.observe(events)


def _bind(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        both = family == socket.AF_INET6 and socket.has_dualstack_ipv6()  # so [::] takes IPv4 too
        listener = socket.create_server((host, port), family=family, dualstack_ipv6=both)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise GraphtideError(f"cannot listen on {host}:{port} (http.listen): {cause}") from None
    # Connections inherit this. Without it a body waits some 40 ms for its headers' acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
