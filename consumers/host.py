"""What the HTTP server needs from whatever tracks the graphs: a worker, or a finished replay."""

from typing import TYPE_CHECKING, Protocol

from graphtide.stream.errors import GraphtideError
from graphtide.stream.journal import Watch

if TYPE_CHECKING:
    from graphtide.consumers.tracking.tracker import Tracker


class NotOwnerError(GraphtideError):
    """Another worker tracks the graph, or none does just now."""

    def __init__(self, graph: str, owner: str | None) -> None:
        where = f"the worker at {owner} does" if owner else "it is being handed over or restored"
        super().__init__(f"this worker does not track the graph {graph!r}: {where}")
        self.owner = owner  # the base URL


class Host(Protocol):
    """Every method is called from the server's threads."""

    def unhealthy(self) -> str | None:
        """Why the process should be restarted, if it should. Never blocks."""
        ...

    def unready(self) -> str | None:
        """Why it is not doing its work just now, if it is not. Never blocks."""
        ...

    def graphs(self) -> list[str]:
        """The graphs tracked here."""
        ...

    def tracker_of(self, graph: str) -> "Tracker":
        """The tracker that holds the graph, if it exists. Raises NotOwnerError."""
        ...

    def change_watch(self, change: Watch) -> None:
        """Returns once the change is in the journal. Raises GraphtideError if it cannot be."""
        ...
