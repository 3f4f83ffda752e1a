"""The list of all graphs."""

from fastapi import APIRouter, Request
from pydantic import BaseModel

from graphtide.consumers.web.errors import REFUSALS
from graphtide.consumers.web.gathering import Gatherer, Held


class Graphs(BaseModel):
    graphs: list[str]
    incomplete: list[str] | None = None


def graph_routes(gatherer: Gatherer) -> APIRouter:
    router = APIRouter(responses=REFUSALS)

    @gatherer.offer
    def names(held: list[Held]) -> list[str]:
        return [graph.name for graph, _ in held]

    @router.get("/v1/graphs", operation_id="graphs", response_model_exclude_none=True)
    async def graphs(request: Request) -> Graphs:
        """The graphs of all workers. If some could not be asked, `incomplete` says why."""
        parts, incomplete = await gatherer.gather(request, names)
        return Graphs(graphs=sorted(set().union(*parts)), incomplete=incomplete or None)

    return router
