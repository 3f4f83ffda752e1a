"""Which worker answers for a graph."""

import socket
import time
from contextlib import suppress

from graphtide.consumers.service.tracker.bookmark import Bookmark
from graphtide.consumers.settings.sections import HttpSettings
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Log, Topics, UnavailableError

_FRESH_SECONDS = 0.5


class NotOwnerError(GraphtideError):
    """Another worker tracks the graph, or none does just now."""

    def __init__(self, graph: str, owner: str | None) -> None:
        where = f"the worker at {owner} does" if owner else "it is being handed over or restored"
        super().__init__(f"this worker does not track the graph {graph!r}: {where}")
        self.owner = owner  # the base URL


class Owners:
    """Each tracker commits its URL with its offsets. Any thread may ask."""

    def __init__(self, log: Log, own_url: str) -> None:
        self._log = log
        self._own_url = own_url
        self._known: dict[int, str] = {}
        self._good_until = 0.0

    def others(self) -> dict[int, str]:
        """By journal partition, for those of other workers. While Kafka is away, the last known."""
        if time.monotonic() >= self._good_until:
            topics = Topics(self._log.settings)
            with suppress(UnavailableError):
                offsets = self._log.group_offsets(topics.tracker_group, topics.journal)
                urls = {number: Bookmark.of(at).owner for number, at in offsets.items()}
                self._known = {n: url for n, url in urls.items() if url and url != self._own_url}
            self._good_until = time.monotonic() + _FRESH_SECONDS
        return self._known


def advertised_url(http: HttpSettings) -> str:
    """
    >>> advertised_url(HttpSettings(listen="127.0.0.1:8081"))
    'http://127.0.0.1:8081'
    """
    host, _, port = http.listen.rpartition(":")
    if host.strip("[]") in ("0.0.0.0", "::"):
        host = socket.gethostname()
    return (http.advertise or f"http://{host}:{port}").rstrip("/")
