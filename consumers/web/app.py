"""Puts the routes together."""

from importlib.metadata import version

from fastapi import FastAPI, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from graphtide.consumers.settings.sections import HttpSettings
from graphtide.consumers.web.access import guard
from graphtide.consumers.web.backend import Backend
from graphtide.consumers.web.body_limit import BodyLimit
from graphtide.consumers.web.dashboard import routes as dashboard
from graphtide.consumers.web.dashboard.history import History
from graphtide.consumers.web.errors import explain_errors
from graphtide.consumers.web.query_routes import query_routes
from graphtide.consumers.web.watch_routes import watch_routes


def create_app(
    settings: HttpSettings, backend: Backend, history: History, registry: CollectorRegistry
) -> FastAPI:
    # FastAPI's own pages for the OpenAPI document load their scripts from a CDN.
    app = FastAPI(title="graphtide", version=version("graphtide"), docs_url=None, redoc_url=None)

    # The probes are async so that they never queue for a thread behind queries.
    @app.head("/healthz", include_in_schema=False)
    @app.get("/healthz", response_class=PlainTextResponse)
    async def health() -> Response:
        """503, with the reason, if the process should be restarted."""
        return _verdict(backend.unhealthy())

    @app.head("/readyz", include_in_schema=False)
    @app.get("/readyz", response_class=PlainTextResponse)
    async def readiness() -> Response:
        """503, with the reason, while the process is not doing its work."""
        return _verdict(backend.unready())

    @app.get("/metrics", response_class=PlainTextResponse)
    def metrics() -> Response:
        """Metrics for Prometheus."""
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    app.include_router(query_routes(backend, settings.max_queries))
    app.include_router(watch_routes(backend))
    app.include_router(dashboard.data(history))
    app.include_router(dashboard.pages())
    explain_errors(app)
    app.add_middleware(BodyLimit)
    guard(app, settings, open_paths={"/healthz", "/readyz", "/metrics"})
    return app


def _verdict(problem: str | None) -> Response:
    return PlainTextResponse(f"{problem or 'ok'}\n", status_code=503 if problem else 200)
