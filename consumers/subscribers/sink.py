"""Where alerts go, and the two ways in which that can fail."""

from collections.abc import Iterable

from graphtide.stream.errors import GraphtideError
from graphtide.stream.records import Alert


class TryLaterError(GraphtideError):
    """The receiver may take the alert later."""

    def __init__(self, reason: str, retry_after: float = 0) -> None:
        super().__init__(reason)
        self.retry_after = retry_after  # seconds, where the receiver named a time


class RefusedError(GraphtideError):
    """The receiver will not take this alert, though it may take others."""


class Sink:
    """Any other GraphtideError says that the receiver takes nothing until it is put right."""

    pause: float = 0  # seconds after each delivery. With any, critical alerts jump the queue.

    def deliver(self, alert: Alert) -> None:
        """Returns once the alert has arrived."""
        raise NotImplementedError

    def recall(self, delivered: Iterable[Alert]) -> None:
        """Told what was delivered before, whenever the partitions change. It is read lazily."""

    def refresh(self) -> None:
        """Called several times a second, while there is nothing to deliver."""
