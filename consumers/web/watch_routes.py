"""Routes that read and change a graph's watch list."""

from fastapi import APIRouter, Response
from pydantic import BaseModel, ConfigDict, Field

from graphtide.consumers.queries.catalog import BadQueryError
from graphtide.consumers.settings.sections import MOST_WATCHED, WatchedNode, WatchedPair
from graphtide.consumers.tracking.frozen import UnknownGraphError
from graphtide.consumers.web.backend import Backend
from graphtide.consumers.web.errors import REFUSALS
from graphtide.stream.journal import Watch
from graphtide.stream.records import DEFAULT_GRAPH


class WatchList(BaseModel):
    model_config = ConfigDict(extra="forbid")

    nodes: list[WatchedNode] = Field(default_factory=list, max_length=MOST_WATCHED)
    pairs: list[WatchedPair] = Field(default_factory=list, max_length=MOST_WATCHED)


def watch_routes(backend: Backend) -> APIRouter:
    router = APIRouter(prefix="/v1/graphs/{graph:path}", responses=REFUSALS)

    @router.get("/watch", operation_id="watch_list")
    def watch_list(graph: str) -> WatchList:
        """The nodes and pairs that the graph follows."""
        tracker = backend.tracker_of(graph)
        with tracker.lock:
            watched = tracker.graph(graph).engine.watchlist
            nodes, pairs = watched.nodes, watched.pairs
        return WatchList(
            nodes=[WatchedNode(node=node.id, side=node.side) for node in nodes],
            pairs=[
                WatchedPair(source=a.id, source_side=a.side, target=b.id, target_side=b.side)
                for a, b in pairs
            ],
        )

    @router.post("/watch", operation_id="watch", status_code=202, response_class=Response)
    def watch(graph: str, change: WatchList) -> None:
        """Follow these as well. The change is stored at once, and acts in the journal's order."""
        try:
            now = watch_list(graph)
        except UnknownGraphError:
            if graph != DEFAULT_GRAPH:  # which can be watched before its first edge
                raise
            now = WatchList()
        if max(len({*now.nodes, *change.nodes}), len({*now.pairs, *change.pairs})) > MOST_WATCHED:
            raise BadQueryError(f"a graph can watch {MOST_WATCHED} nodes and as many pairs")
        backend.append(graph, Watch(graph=graph, watched=True, **change.model_dump()))

    @router.post("/unwatch", operation_id="unwatch", status_code=202, response_class=Response)
    def unwatch(graph: str, change: WatchList) -> None:
        """Stop following these, even if the settings list them."""
        watch_list(graph)  # refuses an unknown graph
        backend.append(graph, Watch(graph=graph, watched=False, **change.model_dump()))

    return router
