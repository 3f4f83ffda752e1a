"""Puts the routes together."""

from importlib.metadata import version

from fastapi import FastAPI, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from graphtide.consumers.dashboard import routes as dashboard
from graphtide.consumers.dashboard.history import History
from graphtide.consumers.host import Host
from graphtide.consumers.http.access import guard
from graphtide.consumers.http.errors import explain_errors
from graphtide.consumers.http.graphs import graph_routes
from graphtide.consumers.http.watch import watch_routes
from graphtide.consumers.settings.sections import HttpSettings


def create_app(
    settings: HttpSettings, host: Host, history: History, registry: CollectorRegistry
) -> FastAPI:
    # FastAPI's own pages for the OpenAPI document load their scripts from a CDN.
    app = FastAPI(title="graphtide", version=version("graphtide"), docs_url=None, redoc_url=None)

    # The probes are async so that they never queue for a thread behind queries.
    @app.head("/healthz", include_in_schema=False)
    @app.get("/healthz", response_class=PlainTextResponse)
    async def health() -> Response:
        """503, with the reason, if the process should be restarted."""
        return _verdict(host.unhealthy())

    @app.head("/readyz", include_in_schema=False)
    @app.get("/readyz", response_class=PlainTextResponse)
    async def readiness() -> Response:
        """503, with the reason, while the process is not doing its work."""
        return _verdict(host.unready())

    @app.get("/metrics", response_class=PlainTextResponse)
    def metrics() -> Response:
        """Metrics for Prometheus."""
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    app.include_router(graph_routes(host, settings.max_queries))
    app.include_router(watch_routes(host))
    app.include_router(dashboard.data(history))
    app.include_router(dashboard.pages())
    explain_errors(app)
    guard(app, settings, open_paths={"/healthz", "/readyz", "/metrics"})
    return app


def _verdict(problem: str | None) -> Response:
    return PlainTextResponse(f"{problem or 'ok'}\n", status_code=503 if problem else 200)
