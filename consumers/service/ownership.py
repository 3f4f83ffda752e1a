from graphtide.stream.errors import GraphtideError


class NotOwnerError(GraphtideError):
    """Another worker tracks the graph, or none does just now."""

    def __init__(self, graph: str, owner: str | None) -> None:
        where = f"the worker at {owner} does" if owner else "it is being handed over or restored"
        super().__init__(f"this worker does not track the graph {graph!r}: {where}")
        self.owner = owner  # the base URL
