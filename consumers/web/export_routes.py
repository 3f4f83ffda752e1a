"""The route that streams a whole table."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Annotated, Any

import fastapi
from fastapi import APIRouter, Response
from pydantic import create_model
from starlette.types import Message, Receive, Scope, Send

from graphtide.consumers.queries.catalog import TABLE_QUERIES
from graphtide.consumers.queries.export import What, export
from graphtide.consumers.queries.table_files import MEDIA_TYPES, Format, encoded
from graphtide.consumers.tracking.frozen import FrozenGraph
from graphtide.consumers.web.errors import REFUSALS
from graphtide.consumers.web.lanes import Lanes

_STALL_SECONDS = 60  # after which a client that has stopped reading loses its turn

_Parameters: Any = create_model(
    "ExportParameters", __base__=TABLE_QUERIES["export"].parameters, format=(Format, "parquet")
)


def export_routes(lanes: Lanes) -> APIRouter:
    router = APIRouter(responses=REFUSALS)

    @router.get(
        "/v1/graphs/{graph:path}/export/{what}",
        operation_id="export",
        response_class=Response,
        responses={200: {"content": {kind: {} for kind in MEDIA_TYPES.values()}}},
    )
    async def whole(
        graph: str, what: What, parameters: Annotated[_Parameters, fastapi.Query()]
    ) -> Response:
        """Every node, every edge, or every node's nearest. A failure breaks the connection."""
        asked = dict(parameters)
        format = asked.pop("format")

        def write(put: Callable[[bytes], None], frozen: FrozenGraph) -> None:
            for chunk in encoded(export(frozen, what, **asked), format):
                put(chunk)

        return _Written(lambda put: lanes.heavy(graph, partial(write, put)), MEDIA_TYPES[format])

    return router


class _Written(Response):
    """A body that a thread writes, no faster than it is read.

    The status goes out with the first bytes, so an error before them is an ordinary refusal.
    """

    def __init__(
        self, write: Callable[[Callable[[bytes], None]], Awaitable[None]], media_type: str
    ) -> None:
        super().__init__(media_type=media_type)
        del self.headers["content-length"]
        self._write = write

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        loop = asyncio.get_running_loop()
        unsent: list[Message] = [
            {"type": "http.response.start", "status": 200, "headers": self.raw_headers}
        ]

        async def pass_on(chunk: bytes) -> None:
            if unsent:
                await send(unsent.pop())
            await send({"type": "http.response.body", "body": chunk, "more_body": True})

        def put(chunk: bytes) -> None:
            sending = asyncio.run_coroutine_threadsafe(pass_on(chunk), loop)
            try:
                sending.result(_STALL_SECONDS)
            except TimeoutError:
                raise TimeoutError(f"an export's client stalled for {_STALL_SECONDS} s") from None
            finally:
                sending.cancel()

        await self._write(put)
        await send({"type": "http.response.body"})
