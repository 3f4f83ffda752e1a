"""A route for each query."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import fastapi
from fastapi import APIRouter
from fastapi.concurrency import run_in_threadpool

from graphtide.consumers.queries.catalog import QUERIES, Query
from graphtide.consumers.web.backend import Backend
from graphtide.consumers.web.errors import REFUSALS
from graphtide.consumers.web.lanes import Lanes

_SMALL_GRAPH = 100_000  # edges; up to here a light query's solves are quick too


def query_routes(backend: Backend, lanes: Lanes) -> APIRouter:
    router = APIRouter(prefix="/v1/graphs")

    def is_small(graph: str) -> bool:
        return backend.tracker_of(graph).graph(graph).incident_history.facts.edges <= _SMALL_GRAPH

    def endpoint(query: Query) -> Callable[..., Any]:
        async def answer(graph: str, parameters: Any) -> Any:
            asked, part = dict(parameters), query.solving_part
            if part and asked[part] is None:
                asked[part] = await run_in_threadpool(is_small, graph)
            work = partial(query.run, **asked)
            if query.is_light and not (part and asked[part]):
                return await lanes.light(graph, work)
            return await (lanes.lookup if query.is_lookup(asked) else lanes.heavy)(graph, work)

        answer.__annotations__["parameters"] = Annotated[query.parameters, fastapi.Query()]
        return answer

    for name, query in QUERIES.items():
        router.get(
            f"/{{graph:path}}/{name}",
            name=name,
            operation_id=name,
            description=query.description,
            response_model=query.result,
            responses=REFUSALS,
        )(endpoint(query))
    return router
