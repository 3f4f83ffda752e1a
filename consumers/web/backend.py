"""What the HTTP server needs from whatever tracks the graphs: a worker, or a finished replay."""

from typing import TYPE_CHECKING, Protocol

from graphtide.stream.journal import Watch

if TYPE_CHECKING:
    from graphtide.consumers.tracking.tracker import Tracker


class Backend(Protocol):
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
