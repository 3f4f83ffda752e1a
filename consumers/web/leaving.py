"""Cancels a question whose client has gone. The server would let it run to its end."""

import asyncio

from starlette.types import ASGIApp, Message, Receive, Scope, Send


class CancelWhenGone:
    """Only a GET is cancelled, so that no change is left half made."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] != "GET":
            return await self._app(scope, receive, send)
        inbox: asyncio.Queue[Message] = asyncio.Queue()
        inbox.put_nowait({"type": "http.request"})  # no GET has a use for a body

        async def watch() -> None:
            while (await receive())["type"] != "http.disconnect":
                pass
            patience.reschedule(0)

        try:
            async with asyncio.timeout(None) as patience:
                watcher = asyncio.create_task(watch())
                try:
                    await self._app(scope, inbox.get, send)
                finally:
                    watcher.cancel()
        except TimeoutError:
            if not patience.expired():
                raise
