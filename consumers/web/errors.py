"""Every refusal as JSON with a one-line `detail`. A request for another's graph goes to it."""

import httpx
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, StreamingResponse
from pydantic import BaseModel
from starlette.routing import Match
from starlette.types import Receive, Scope, Send

from graphtide.consumers.queries.catalog import BadQueryError, describe_problems
from graphtide.consumers.service.ownership import NotOwnerError
from graphtide.consumers.tracking.frozen import UnknownGraphError, UnknownNodeError
from graphtide.consumers.web.peers import PeerError, Peers, StrangerError, is_forwarded, target_of
from graphtide.stream.errors import GraphtideError

_NOT_JSON = "send the body as JSON, with `Content-Type: application/json`"
_FORWARDED_SECONDS = 600  # a heavy query may take minutes
_SOON = {"Retry-After": "2"}
_PASSED_BACK = {
    "cache-control",
    "content-security-policy",
    "content-type",
    "retry-after",
    "x-content-type-options",
}


class UnknownAlertError(GraphtideError):
    def __init__(self, alert: str) -> None:
        super().__init__(f"there is no alert {alert!r}; an old one may be only in the alerts topic")


class Refusal(BaseModel):
    detail: str
    suggestions: list[str] | None = None
    owner: str | None = None


REFUSALS: dict[int | str, dict[str, object]] = {
    status: {"model": Refusal, "description": description}
    for status, description in {
        400: "The request's body cannot be read",
        401: "The service's `http.token` or `http.read_token` is needed",
        403: "A foreign `Host`, or a change asked by another site or with `http.read_token`",
        404: "No such graph, node or alert; `suggestions` holds near names",
        413: "The request's body is too large",
        421: "The graph's worker did not prove to be of this group; `owner` is its URL",
        422: "A parameter is wrong or unknown, or the answer would take too much memory",
        429: "Too many heavy queries are running",
        503: "The graph is being handed over or restored, has failed, or has no closed step yet",
    }.items()
}


class _Relayed(StreamingResponse):
    """Another worker's answer, as it comes. If either connection breaks, so does the other."""

    def __init__(self, answer: httpx.Response) -> None:
        headers = {name: value for name, value in answer.headers.items() if name in _PASSED_BACK}
        super().__init__(answer.aiter_bytes(), answer.status_code, headers)
        self._answer = answer

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        finally:
            await self._answer.aclose()


def explain_errors(app: FastAPI, peers: Peers) -> None:
    @app.exception_handler(NotOwnerError)
    async def forward(request: Request, error: NotOwnerError) -> Response:
        if not error.owner or is_forwarded(request):
            return JSONResponse({"detail": str(error)}, 503, _SOON)
        try:
            answer = await peers.ask(
                request,
                error.owner,
                target_of(request),
                _FORWARDED_SECONDS,
                request.method,
                await request.body(),
                {"Content-Type": "application/json"},
                stream=True,
            )
        except PeerError as failure:
            status = 421 if isinstance(failure, StrangerError) else 503
            detail = f"this graph is another worker's, and {failure}"
            return JSONResponse({"detail": detail, "owner": error.owner}, status, _SOON)
        request.state.answered_by = error.owner
        return _Relayed(answer)

    @app.exception_handler(GraphtideError)
    def refuse(_: Request, error: GraphtideError) -> JSONResponse:
        status, refusal = 503, Refusal(detail=str(error))
        match error:
            case UnknownGraphError() | UnknownNodeError():
                status, refusal.suggestions = 404, error.suggestions
            case UnknownAlertError():
                status = 404
            case BadQueryError():
                status = 422
        return JSONResponse(refusal.model_dump(exclude_none=True), status)

    @app.exception_handler(405)
    def refuse_method(request: Request, error: Exception) -> JSONResponse:
        """Starlette would name only the methods of the first route with this path."""
        allowed = [
            method
            for method in ("GET", "HEAD", "POST", "PUT", "DELETE")
            for route in app.routes
            if route.matches({**request.scope, "method": method})[0] is Match.FULL
        ]
        methods = ", ".join(dict.fromkeys(allowed))
        return JSONResponse({"detail": f"this route takes {methods}"}, 405, {"Allow": methods})

    @app.exception_handler(RequestValidationError)
    def refuse_parameters(_: Request, error: RequestValidationError) -> JSONResponse:
        is_unread = isinstance(error.body, bytes)  # as `curl -d` sends it
        detail = _NOT_JSON if is_unread else describe_problems(error.errors())
        return JSONResponse({"detail": detail}, 422)
