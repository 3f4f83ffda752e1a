"""Which worker answers for a graph."""

import logging
import socket
import threading
import time
from contextlib import suppress
from ipaddress import IPv6Address
from urllib.parse import urlsplit

from graphtide.consumers.service.tracker.bookmark import Bookmark
from graphtide.consumers.settings.sections import HttpSettings
from graphtide.stream.errors import GraphtideError
from graphtide.stream.log import Log, Topics

_FRESH_SECONDS = 0.5
_PATIENCE_SECONDS = 1  # the page is needed most when Kafka is in trouble

logger = logging.getLogger(__name__)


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
        self._lookup: threading.Thread | None = None
        self._lock = threading.Lock()

    def others(self) -> dict[int, str]:
        """By journal partition, for those of other workers. While Kafka is away, the last known."""
        with self._lock:
            if self._lookup is None and time.monotonic() >= self._good_until:
                self._lookup = threading.Thread(target=self._look_up, name="owners", daemon=True)
                self._lookup.start()
            lookup = self._lookup
        if lookup:
            lookup.join(_PATIENCE_SECONDS)
        return self._known

    def _look_up(self) -> None:
        topics = Topics(self._log.settings)
        try:
            offsets = self._log.group_offsets(topics.tracker_group, topics.journal)
            urls = {number: Bookmark.of(at).owner for number, at in offsets.items()}
            self._known = {n: url for n, url in urls.items() if url and url != self._own_url}
        except GraphtideError as error:  # the stages report an outage
            logger.debug("%s", error)
        finally:
            with self._lock:
                self._lookup, self._good_until = None, time.monotonic() + _FRESH_SECONDS


def advertised_url(http: HttpSettings) -> str:
    """
    >>> advertised_url(HttpSettings(listen="127.0.0.1:8081"))
    'http://127.0.0.1:8081'
    """
    host, _, port = http.listen.rpartition(":")
    if host.strip("[]") in ("0.0.0.0", "::"):
        host = socket.gethostname()
    return _with_brackets(http.advertise or f"http://{host}:{port}").rstrip("/")


def _with_brackets(url: str) -> str:
    """A template such as `http://$(POD_IP):8080` cannot know that its address will be IPv6."""
    with suppress(ValueError):
        host = urlsplit(url).netloc.rpartition(":")[0]
        return url.replace(host, f"[{IPv6Address(host)}]", 1)
    return url
