"""The dashboard's routes. They serve the page alone, and are no part of the public API."""

import gzip
from functools import cache
from typing import Annotated, Any

from fastapi import APIRouter, Header, HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic_core import to_json

from graphtide.consumers.web.actions import only_asks
from graphtide.consumers.web.alert_routes import AlertFinder
from graphtide.consumers.web.backend import Backend
from graphtide.consumers.web.dashboard.assets import PAGE, assets, digest, media_type, policy
from graphtide.consumers.web.dashboard.detail import detail
from graphtide.consumers.web.dashboard.drawing import Subgraph
from graphtide.consumers.web.dashboard.views import summary, view
from graphtide.consumers.web.dashboard.vitals import Vitals
from graphtide.consumers.web.gathering import Gatherer, Held

_POLICY = policy(scripts="'self'", styles="'self'", connect="'self'") + "; frame-ancestors 'none'"
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}

_Header = Annotated[str, Header()]


def pages() -> APIRouter:
    """The page and its assets, which hold no data."""
    router = APIRouter(include_in_schema=False)

    @router.get("/")
    def page() -> Response:
        return Response(assets()[PAGE], media_type="text/html", headers=_HEADERS)

    @router.get("/static/{name}")
    def asset(name: str, if_none_match: _Header = "", accept_encoding: _Header = "") -> Response:
        if name not in assets():
            raise HTTPException(404, "no such file")
        tag, packed = _packed(name)
        headers = {**_HEADERS, "ETag": tag, "Vary": "Accept-Encoding"}
        if if_none_match == tag:
            return Response(status_code=304, headers=headers)
        if "gzip" in accept_encoding:
            headers["Content-Encoding"] = "gzip"
            return Response(packed, media_type=media_type(name), headers=headers)
        return Response(assets()[name], media_type=media_type(name), headers=headers)

    return router


def data(backend: Backend, gatherer: Gatherer, finder: AlertFinder, vitals: Vitals) -> APIRouter:
    """What the page asks for. Names go in the query, where any text is safe."""
    router = APIRouter(prefix="/dashboard", include_in_schema=False)

    @gatherer.offer
    def summaries(held: list[Held]) -> dict[str, Any]:
        return {
            "graphs": [summary(graph, tracker.wall, vitals) for graph, tracker in held],
            "notices": [{"graph": n.cause.graph, "text": n.message} for n in vitals.notices],
        }

    @router.get("/overview")
    async def overview(request: Request) -> Response:
        parts, incomplete = await gatherer.gather(request, summaries)
        graphs = {graph["name"]: graph for part in parts for graph in part["graphs"]}
        notices = {notice["text"]: notice for part in parts for notice in part["notices"]}
        return _json(
            {
                "graphs": [graphs[name] for name in sorted(graphs)],
                "notices": list(notices.values()),
                "incomplete": incomplete,
            }
        )

    @router.get("/graph")
    def graph(name: str) -> Response:
        return _json(view(backend.tracker_of(name).graph(name)))

    @router.get("/vitals")
    def vitals_of_owner(graph: str) -> Response:
        backend.tracker_of(graph).graph(graph)
        return _json(vitals.view(graph))

    @router.get("/incident")
    async def incident(request: Request, id: str) -> Response:
        return _json(await run_in_threadpool(detail, await finder.incident(request, id)))

    @router.post("/drawing")
    @only_asks
    def drawing(subgraph: Subgraph) -> Response:
        return _json(subgraph.drawing())

    return router


@cache
def _packed(name: str) -> tuple[str, bytes]:
    text = assets()[name]
    return f'W/"{digest(text)}"', gzip.compress(text.encode(), compresslevel=3)


def _json(value: Any) -> Response:
    headers = {**_HEADERS, "Cache-Control": "no-store"}
    body = to_json(value, inf_nan_mode="null")
    return Response(body, media_type="application/json", headers=headers)
