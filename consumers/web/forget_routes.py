"""The route that erases a node."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel

from graphtide.consumers import queries
from graphtide.consumers.tracking.tracker import Tracker
from graphtide.consumers.web.backend import Backend
from graphtide.consumers.web.errors import REFUSALS
from graphtide.stream.errors import GraphtideError
from graphtide.stream.journal import Forget


class Forgotten(BaseModel):
    was_known: bool
    """False if the `node` query did not find it, as after a slip in the id."""


def forget_routes(backend: Backend) -> APIRouter:
    router = APIRouter(prefix="/v1/graphs/{graph:path}", responses=REFUSALS)

    @router.delete("/node", operation_id="forget", status_code=202)
    def forget(
        graph: str,
        node: Annotated[str, Query(min_length=1, max_length=10_000, description="The exact id.")],
    ) -> Forgotten:
        """Erase the nodes with this id from all that the graph holds. It cannot be undone."""
        tracker = backend.tracker_of(graph)
        tracker.graph(graph)  # refuses an unknown one
        was_known = _knows(tracker, graph, node)
        backend.append(graph, Forget(graph=graph, node=node))  # it may be in an open step
        return Forgotten(was_known=was_known)

    return router


def _knows(tracker: Tracker, graph: str, node: str) -> bool:
    try:
        return queries.node(tracker.freeze_light(graph), node=node, standing=False).node == node
    except GraphtideError:
        return False
