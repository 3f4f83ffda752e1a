"""What the HTTP server needs from whatever tracks the graphs: a worker, or a finished replay."""

from typing import TYPE_CHECKING, Protocol

from graphtide.stream.journal import Change

if TYPE_CHECKING:
    from graphtide.consumers.tracking.tracker import Tracker


class Backend(Protocol):
    """Every method is called from the server's threads."""

    @property
    def group_id(self) -> str:
        """The same for all workers of one deployment, and known to nobody outside it."""
        ...

    @property
    def partitions(self) -> int:
        """Of the journal, each of which has one tracker somewhere."""
        ...

    def unhealthy(self) -> str | None:
        """Why the process should be restarted, if it should. Never blocks."""
        ...

    def unready(self, for_rollout: bool = False) -> str | None:
        """Why it is not doing its work just now, if it is not. Never blocks.

        `for_rollout` passes over a wait for the workers of another release to stop.
        """
        ...

    def trackers(self) -> "dict[int, Tracker]":
        """Those that are here and up to date, by journal partition."""
        ...

    def peers(self) -> dict[int, str]:
        """The URL of the other worker that has each partition, as far as is known."""
        ...

    def tracker_of(self, graph: str) -> "Tracker":
        """The tracker that holds the graph, if it exists. Raises NotOwnerError."""
        ...

    def append(self, graph: str, change: Change) -> None:
        """Returns once the change is in the journal. Raises GraphtideError if it cannot be."""
        ...
