"""A route for each query."""

import threading
from collections.abc import Callable
from typing import Annotated, Any

import fastapi
from fastapi import APIRouter, HTTPException

from graphtide.consumers.queries.catalog import QUERIES, Query
from graphtide.consumers.web.backend import Backend
from graphtide.consumers.web.errors import REFUSALS

_WAIT_FOR_TURN = 2.0  # seconds


def query_routes(backend: Backend, max_queries: int) -> APIRouter:
    router = APIRouter(prefix="/v1/graphs")
    running = threading.Semaphore(max_queries)

    def endpoint(query: Query) -> Callable[..., Any]:
        def answer(graph: str, parameters: Any) -> Any:
            tracker = backend.tracker_of(graph)  # first, so that forwarding takes no turn
            if not running.acquire(timeout=_WAIT_FOR_TURN):
                detail = f"{max_queries} queries are running, which is http.max_queries"
                raise HTTPException(429, detail, headers={"Retry-After": "1"})
            try:
                return query.run(tracker.freeze(graph), **dict(parameters))
            finally:
                running.release()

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
