"""Refuses a large request before it is in memory."""

from fastapi import HTTPException
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# The largest body of any use is a change to a watch list, which must fit in a journal record of
# 1 MB. The rest is room for JSON's escapes and indentation.
MOST_BODY_BYTES = 8 << 20

_TOO_LARGE = f"the request's body exceeds the limit of {MOST_BODY_BYTES >> 20} MiB"


class BodyLimit:
    """Starlette's own limit answers in plain text, and does not say what the limit is.

    The connection stays open and the server discards the rest of the body, so that a client that
    reads only once it has sent everything still gets the answer.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        declared = int(Headers(scope=scope).get("content-length", 0))  # the server has checked it
        received = 0

        async def receive_within_limit() -> Message:
            nonlocal received
            if declared <= MOST_BODY_BYTES:
                message = await receive()
                received += len(message.get("body", b""))
                if received <= MOST_BODY_BYTES:
                    return message
            raise HTTPException(413, _TOO_LARGE)

        return await self._app(scope, receive_within_limit, send)
