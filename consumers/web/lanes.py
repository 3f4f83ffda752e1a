"""Where questions run. Each kind has threads of its own, so none waits behind a slower kind."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from fastapi import HTTPException
from fastapi.concurrency import run_in_threadpool

from graphtide.consumers.queries.memory import allowing
from graphtide.consumers.settings.sections import HttpSettings
from graphtide.consumers.tracking.frozen import FrozenGraph, LightGraph
from graphtide.consumers.web.backend import Backend
from graphtide.models.stopping import stopped_by

_Graph = TypeVar("_Graph", bound=LightGraph)
_Answer = TypeVar("_Answer")

_WAIT_FOR_TURN = 2.0  # seconds
_LIGHT_THREADS = 8
_LOOKUP_THREADS = 4  # each may hold the vectors of a solve


class Lanes:
    """Work stops when the call that awaits it is cancelled."""

    def __init__(self, backend: Backend, settings: HttpSettings) -> None:
        self._backend, self._settings = backend, settings
        self._light = ThreadPoolExecutor(_LIGHT_THREADS, "graphtide-light-query")
        self._lookups = ThreadPoolExecutor(_LOOKUP_THREADS, "graphtide-lookup")
        self._heavy = ThreadPoolExecutor(settings.max_queries, "graphtide-heavy-query")

    async def light(self, graph: str, work: Callable[[LightGraph], _Answer]) -> _Answer:
        """For what needs no solve."""
        return await self._run(self._light, self._freeze_light, graph, work)

    async def lookup(self, graph: str, work: Callable[[FrozenGraph], _Answer]) -> _Answer:
        """For a solve or two."""
        return await self._run(self._lookups, self._freeze, graph, work)

    async def heavy(self, graph: str, work: Callable[[FrozenGraph], _Answer]) -> _Answer:
        """For the rest. It is refused if it does not get a thread soon."""
        await run_in_threadpool(self._backend.tracker_of, graph)  # so forwarding takes no turn
        return await self._run(self._heavy, self._freeze, graph, work, _WAIT_FOR_TURN)

    async def _run(
        self,
        threads: ThreadPoolExecutor,
        freeze: Callable[[str], _Graph],
        graph: str,
        work: Callable[[_Graph], _Answer],
        patience: float | None = None,
    ) -> _Answer:
        def job() -> _Answer:
            frozen = freeze(graph)  # this changes the tracker, so it must not be stopped
            with stopped_by(stop), allowing(self._settings.query_memory):
                return work(frozen)

        stop = threading.Event()
        submitted = threads.submit(job)
        answer = asyncio.wrap_future(submitted)
        try:
            await asyncio.wait([answer], timeout=patience)
            if submitted.cancel():  # which fails once it has started
                most = self._settings.max_queries
                queries = "heavy query is" if most == 1 else "heavy queries are"
                detail = f"{most} {queries} running, which is http.max_queries"
                raise HTTPException(429, detail, headers={"Retry-After": "1"})
            return await answer
        finally:
            stop.set()
            answer.cancel()

    def _freeze_light(self, graph: str) -> LightGraph:
        return self._backend.tracker_of(graph).freeze_light(graph)

    def _freeze(self, graph: str) -> FrozenGraph:
        """A step that is frozen already needs no lock, which another graph's query may hold."""
        tracker = self._backend.tracker_of(graph)
        frozen = tracker.freeze_light(graph)
        return frozen if isinstance(frozen, FrozenGraph) else tracker.freeze(graph)
