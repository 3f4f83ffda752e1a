"""Requests that change something. They need the right to, and each is logged.

A route is an action unless its method is GET or HEAD, or it is marked `@only_asks`. So a new
route is guarded and logged without doing anything about it.
"""

import logging
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from typing import Any, TypeVar
from urllib.parse import unquote

from fastapi import HTTPException, Request, Response

from graphtide.consumers.web.peers import FORWARDED, target_of
from graphtide.stream.escaping import for_terminal

logger = logging.getLogger(__name__)
logger.setLevel(logging.INFO)  # also in the commands that otherwise log only warnings

_Endpoint = TypeVar("_Endpoint", bound=Callable[..., Any])
_LOGGED_BYTES = 2_000  # of a body


def only_asks(endpoint: _Endpoint) -> _Endpoint:
    """Marks a route that takes a POST only because its question needs a body."""
    vars(endpoint)["only_asks"] = True
    return endpoint


async def admit_action(request: Request) -> None:
    """A dependency of every route, so it runs before anything is done or forwarded."""
    if request.method in ("GET", "HEAD") or hasattr(request.scope["endpoint"], "only_asks"):
        return
    body = await request.body()
    shown = body[:_LOGGED_BYTES].decode(errors="replace") + "…" * (len(body) > _LOGGED_BYTES)
    request.state.action = f"{request.method} {unquote(target_of(request))} {shown}".rstrip()
    if not request.state.may_change:
        raise HTTPException(403, "http.read_token changes nothing; this needs http.token")


async def log_action(
    request: Request, proceed: Callable[[Request], Awaitable[Response]]
) -> Response:
    """A middleware. An action that another worker has answered is in that one's log."""
    status = 500
    try:
        response = await proceed(request)
        status = response.status_code
        return response
    finally:
        if hasattr(request.state, "action") and not hasattr(request.state, "answered_by"):
            action = for_terminal(request.state.action)
            now = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"
            logger.info(
                "Action at %s by %s, answered %d: %s", now, _caller(request), status, action
            )


def _caller(request: Request) -> str:
    """Whoever may act may also send the header, so the connection's own address always shows."""
    address = request.client.host if request.client else "unknown"
    first = request.headers.get(FORWARDED)
    return for_terminal(f"{first[:100]} through {address}" if first else address)
