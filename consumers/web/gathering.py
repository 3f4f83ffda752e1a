"""Questions about all graphs, which each worker answers for its own."""

import asyncio
import json
from collections.abc import Callable
from typing import Any, NamedTuple
from urllib.parse import urlencode

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic_core import to_json

from graphtide.consumers.tracking.graph import TrackedGraph
from graphtide.consumers.tracking.tracker import Tracker
from graphtide.consumers.web.backend import Backend
from graphtide.consumers.web.peers import PeerError, Peers, is_forwarded

_TIMEOUT_SECONDS = 3


class Held(NamedTuple):
    graph: TrackedGraph
    tracker: Tracker


# From this worker's graphs, and the asker's parameters, to plain JSON values.
Part = Callable[..., Any]


class Whole(NamedTuple):
    parts: list[Any]  # this worker's first
    incomplete: list[str]  # why some graphs may be missing


class Gatherer:
    def __init__(self, backend: Backend, peers: Peers) -> None:
        self._backend = backend
        self._peers = peers
        self._parts: dict[str, Part] = {}

    def offer(self, part: Part) -> Part:
        """Lets other workers ask for it."""
        self._parts[part.__name__] = part
        return part

    def routes(self) -> APIRouter:
        router = APIRouter(prefix="/peer", include_in_schema=False)

        @router.get("/{name}")
        def share(name: str, parameters: str = "{}") -> Response:
            try:
                body = self._share(self._parts[name], json.loads(parameters))
            except (AttributeError, KeyError, TypeError, ValueError):
                raise HTTPException(404, "this worker does not know that question") from None
            return Response(body, media_type="application/json")

        return router

    async def gather(self, request: Request, part: Part, **parameters: Any) -> Whole:
        own = json.loads(await run_in_threadpool(self._share, part, parameters))
        unheld = set(range(self._backend.partitions)) - set(own["partitions"])
        if not unheld or is_forwarded(request):
            return Whole([own["part"]], [])
        owners = await run_in_threadpool(self._backend.peers)
        urls = sorted({owners[number] for number in unheld if number in owners})
        target = f"/peer/{part.__name__}?{urlencode({'parameters': json.dumps(parameters)})}"
        whole = Whole([own["part"]], [])
        for url, share in zip(
            urls, await asyncio.gather(*(self._ask(request, u, target) for u in urls)), strict=True
        ):
            if isinstance(share, PeerError):
                whole.incomplete.append(str(share))
                unheld -= {number for number in unheld if owners.get(number) == url}
            else:
                whole.parts.append(share["part"])
                unheld -= set(share["partitions"])
        if unheld:
            numbers = ", ".join(map(str, sorted(unheld)))
            partitions = "partition" if len(unheld) == 1 else "partitions"
            whole.incomplete.append(
                f"the graphs of journal {partitions} {numbers} are being handed over or restored, "
                "or have stopped"
            )
        return whole

    def _share(self, part: Part, parameters: dict[str, Any]) -> bytes:
        trackers = self._backend.trackers()
        held = [
            Held(g, tracker) for tracker in trackers.values() for g in [*tracker.graphs.values()]
        ]
        share = {"partitions": list(trackers), "part": part(held, **parameters)}
        return to_json(share, inf_nan_mode="null")

    async def _ask(self, request: Request, url: str, target: str) -> dict[str, Any] | PeerError:
        try:
            answer = await self._peers.ask(request, url, target, _TIMEOUT_SECONDS)
        except PeerError as error:
            return error
        return (
            answer.json() if answer.is_success else PeerError(url, f"answered {answer.status_code}")
        )
