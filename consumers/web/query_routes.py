"""A route for each query."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Any

import fastapi
from fastapi import APIRouter, HTTPException
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel

from graphtide.consumers.queries.catalog import QUERIES, Query
from graphtide.consumers.queries.results import Result
from graphtide.consumers.web.backend import Backend
from graphtide.consumers.web.errors import REFUSALS

_WAIT_FOR_TURN = 2.0  # seconds
_LIGHT_THREADS = 8
_SMALL_GRAPH = 100_000  # edges; up to here a light query's heavy part is quick too


def query_routes(backend: Backend, max_queries: int) -> APIRouter:
    router = APIRouter(prefix="/v1/graphs")
    running = threading.Semaphore(max_queries)
    # Threads of their own, as heavy queries that wait for a turn may hold all of the server's.
    light_threads = ThreadPoolExecutor(_LIGHT_THREADS, "graphtide-light-query")

    def run_light(query: Query, graph: str, parameters: BaseModel) -> Result:
        tracker, asked = backend.tracker_of(graph), dict(parameters)
        if query.heavy_part and asked[query.heavy_part] is None:
            asked[query.heavy_part] = (
                tracker.graph(graph).incident_history.facts.edges <= _SMALL_GRAPH
            )
        is_whole = query.heavy_part and asked[query.heavy_part]
        return query.run((tracker.freeze if is_whole else tracker.freeze_light)(graph), **asked)

    def run_heavy(query: Query, graph: str, parameters: BaseModel) -> Result:
        tracker = backend.tracker_of(graph)  # first, so that forwarding takes no turn
        if not running.acquire(timeout=_WAIT_FOR_TURN):
            queries = "query is" if max_queries == 1 else "queries are"
            detail = f"{max_queries} {queries} running, which is http.max_queries"
            raise HTTPException(429, detail, headers={"Retry-After": "1"})
        try:
            return query.run(tracker.freeze(graph), **dict(parameters))
        finally:
            running.release()

    def endpoint(query: Query) -> Callable[..., Any]:
        async def answer(graph: str, parameters: Any) -> Any:
            if not query.is_light or dict(parameters).get(query.heavy_part or ""):
                return await run_in_threadpool(run_heavy, query, graph, parameters)
            work = light_threads.submit(run_light, query, graph, parameters)
            return await asyncio.wrap_future(work)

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
