"""Requests that change something. They need the right to, and each is logged.

A route is an action unless its method is GET or HEAD, or it is marked `@only_asks`. So a new
route is guarded and logged without doing anything about it.
"""

import logging
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any, TypeVar
from urllib.parse import unquote

from fastapi import HTTPException, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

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


class ActionLog:
    """An action that another worker has answered is in that one's log."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        request, is_logged = Request(scope), False

        async def log_and_send(message: Message) -> None:
            nonlocal is_logged
            if message["type"] == "http.response.start":
                is_logged = True
                _log(request, message["status"])
            await send(message)

        try:
            await self._app(scope, receive, log_and_send)
        finally:
            if not is_logged:
                _log(request, 500)


def _log(request: Request, status: int) -> None:
    if hasattr(request.state, "action") and not hasattr(request.state, "answered_by"):
        action = for_terminal(request.state.action)
        now = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"
        logger.info("Action at %s by %s, answered %d: %s", now, _caller(request), status, action)


def _caller(request: Request) -> str:
    """Whoever may act may also send the header, so the connection's own address always shows."""
    address = request.client.host if request.client else "unknown"
    first = request.headers.get(FORWARDED)
    return for_terminal(f"{first[:100]} through {address}" if first else address)
