"""Puts the routes together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import Depends, FastAPI, Request, Response
from fastapi.responses import JSONResponse, PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from graphtide.consumers.settings.sections import HttpSettings
from graphtide.consumers.web.access import Guard
from graphtide.consumers.web.actions import ActionLog, admit_action
from graphtide.consumers.web.alert_routes import AlertFinder, alert_routes
from graphtide.consumers.web.backend import Backend
from graphtide.consumers.web.body_limit import BodyLimit
from graphtide.consumers.web.dashboard import routes as dashboard
from graphtide.consumers.web.dashboard.vitals import Vitals
from graphtide.consumers.web.errors import REFUSALS, explain_errors
from graphtide.consumers.web.export_routes import export_routes
from graphtide.consumers.web.forget_routes import forget_routes
from graphtide.consumers.web.gathering import Gatherer
from graphtide.consumers.web.graph_routes import graph_routes
from graphtide.consumers.web.lanes import Lanes
from graphtide.consumers.web.leaving import CancelWhenGone
from graphtide.consumers.web.metrics import WithoutNodes
from graphtide.consumers.web.mute_routes import mute_routes
from graphtide.consumers.web.parameters import refuse_ignored_parameters
from graphtide.consumers.web.peers import CHALLENGE, PROOF, Peers
from graphtide.consumers.web.query_routes import query_routes
from graphtide.consumers.web.watch_routes import watch_routes

_TEXT: dict[str, object] = {"content": {"text/plain": {}}}


def create_app(
    settings: HttpSettings, backend: Backend, vitals: Vitals, registry: CollectorRegistry
) -> FastAPI:
    peers = Peers(settings, backend)
    gatherer = Gatherer(backend, peers)
    finder = AlertFinder(backend, gatherer)
    lanes = Lanes(backend, settings)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        yield
        await peers.close()

    # FastAPI's own pages for the OpenAPI document load their scripts from a CDN.
    app = FastAPI(
        title="graphtide",
        version=version("graphtide"),
        openapi_url=None,
        lifespan=lifespan,
        dependencies=[Depends(admit_action), Depends(refuse_ignored_parameters)],
    )

    @app.head("/openapi.json", include_in_schema=False)
    @app.get("/openapi.json", include_in_schema=False)
    def openapi() -> Response:
        return JSONResponse(app.openapi())

    # The probes are async so that they never queue for a thread behind queries.
    @app.head("/healthz", include_in_schema=False)
    @app.get("/healthz", response_class=PlainTextResponse)
    async def health(request: Request) -> Response:
        """503, with the reason, if the process should be restarted."""
        verdict = _verdict(backend.unhealthy())
        if challenge := request.headers.get(CHALLENGE):
            verdict.headers[PROOF] = peers.proof(challenge)
        return verdict

    # Under PlainTextResponse, FastAPI would document the refusal as text too.
    @app.head("/readyz", include_in_schema=False)
    @app.get("/readyz", response_class=Response, responses={200: _TEXT, 422: REFUSALS[422]})
    async def readiness(rollout: bool = False) -> Response:
        """503, with the reason, while the process is not doing its work.

        With `rollout`, a worker passes that only waits for those of another release to stop.
        """
        return _verdict(backend.unready(rollout))

    @app.get("/metrics", response_class=PlainTextResponse)
    def metrics(request: Request) -> Response:
        """Metrics for Prometheus. Series that name a node need a token, as any query does."""
        shown = registry if request.state.may_look else WithoutNodes(registry)
        return Response(generate_latest(shown), media_type=CONTENT_TYPE_LATEST)

    app.include_router(graph_routes(gatherer))
    app.include_router(alert_routes(backend, gatherer, finder))
    app.include_router(mute_routes(backend))
    app.include_router(query_routes(backend, lanes))
    app.include_router(watch_routes(backend))
    app.include_router(forget_routes(backend))
    app.include_router(export_routes(lanes))  # after those, as a graph's name may end in /export
    app.include_router(gatherer.routes())
    app.include_router(dashboard.data(backend, gatherer, finder, vitals))
    app.include_router(dashboard.pages())
    explain_errors(app, peers)
    # All are plain ASGI. `app.middleware` would give an answer that broke off a proper end.
    app.add_middleware(BodyLimit)
    app.add_middleware(CancelWhenGone)
    app.add_middleware(ActionLog)
    app.add_middleware(Guard, settings, open_paths={"/healthz", "/readyz", "/metrics"})
    return app


def _verdict(problem: str | None) -> Response:
    return PlainTextResponse(f"{problem or 'ok'}\n", status_code=503 if problem else 200)
