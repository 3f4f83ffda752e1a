"""Every refusal as JSON with a one-line `detail`."""

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel

from graphtide.consumers.queries.catalog import BadQueryError, describe_problems
from graphtide.consumers.service.ownership import NotOwnerError
from graphtide.consumers.tracking.frozen import UnknownGraphError, UnknownNodeError
from graphtide.stream.errors import GraphtideError

_NOT_JSON = "send the body as JSON, with `Content-Type: application/json`"


class Refusal(BaseModel):
    detail: str
    suggestions: list[str] | None = None
    owner: str | None = None


REFUSALS: dict[int | str, dict[str, object]] = {
    status: {"model": Refusal, "description": description}
    for status, description in {
        403: "The `Host` is not this service's; `http.allowed_hosts` adds one",
        404: "No such graph or node; `suggestions` holds near names",
        413: "The request's body is too large",
        421: "Another worker tracks the graph; `owner` is its URL",
        422: "A parameter is wrong",
        429: "Too many queries are running",
        503: "The graph is being restored, has failed, or has no closed step yet",
    }.items()
}


def explain_errors(app: FastAPI) -> None:
    @app.exception_handler(GraphtideError)
    def refuse(_: Request, error: GraphtideError) -> JSONResponse:
        status, refusal = 503, Refusal(detail=str(error))
        match error:
            case UnknownGraphError() | UnknownNodeError():
                status, refusal.suggestions = 404, error.suggestions
            case NotOwnerError() if error.owner:
                status, refusal.owner = 421, error.owner
            case BadQueryError():
                status = 422
        return JSONResponse(refusal.model_dump(exclude_none=True), status)

    @app.exception_handler(RequestValidationError)
    def refuse_parameters(_: Request, error: RequestValidationError) -> JSONResponse:
        is_unread = isinstance(error.body, bytes)  # as `curl -d` sends it
        detail = _NOT_JSON if is_unread else describe_problems(error.errors())
        return JSONResponse({"detail": detail}, 422)
