"""The dashboard's routes. They serve the page alone, and are no part of the public API."""

import gzip
from functools import cache
from typing import Annotated, Any

from fastapi import APIRouter, Header, HTTPException, Response
from pydantic_core import to_json

from graphtide.consumers.web.dashboard.assets import PAGE, assets, digest, media_type, policy
from graphtide.consumers.web.dashboard.detail import detail
from graphtide.consumers.web.dashboard.drawing import Subgraph
from graphtide.consumers.web.dashboard.history import History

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


def data(history: History) -> APIRouter:
    """What the page asks for. Names go in the query, where any text is safe."""
    router = APIRouter(prefix="/dashboard", include_in_schema=False)

    @router.get("/overview")
    def overview() -> Response:
        return _json(history.overview())

    @router.get("/graph")
    def graph(name: str) -> Response:
        view = history.graph(name)
        if view is None:
            raise HTTPException(404, "the dashboard has no history of this graph")
        return _json(view)

    @router.get("/incident")
    def incident(graph: str, id: str) -> Response:
        found = history.incident(graph, id)
        if found is None:
            raise HTTPException(404, "the dashboard no longer holds this incident")
        return _json(detail(found))

    @router.post("/drawing")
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
