"""Routes that list incidents, and that acknowledge one or call it expected."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel

from graphtide.consumers.tracking.incident_history.incidents import Incident
from graphtide.consumers.web.backend import Backend
from graphtide.consumers.web.errors import REFUSALS, UnknownAlertError
from graphtide.consumers.web.gathering import Gatherer, Held
from graphtide.consumers.web.signatures import Remark, Signed
from graphtide.stream.errors import GraphtideError
from graphtide.stream.journal import Mark, Signature
from graphtide.stream.records import Alert, Severity, Status

_NEXT = r"^[0-9]{12}\.[0-9]{3}-[0-9a-z]{1,40}$"
_ACCEPTED: dict[str, Any] = {"status_code": 202, "response_class": Response}


class AlertPeak(BaseModel):
    """The incident at its largest, if it grew after its last firing record."""

    score: float
    summary: str


class ListedAlert(Alert):
    """An incident's latest record, and what people have said of it."""

    peak: AlertPeak | None
    acknowledged: Signed | None
    expected: Signed | None


class WholeAlert(ListedAlert):
    records: list[Alert]


class AlertPage(BaseModel):
    alerts: list[ListedAlert]
    next: str | None
    incomplete: list[str]


class AlertFinder:
    """An alert's id does not tell its graph, so every worker is asked."""

    def __init__(self, backend: Backend, gatherer: Gatherer) -> None:
        self._backend = backend
        self._gatherer = gatherer
        gatherer.offer(_graphs_with_alert)

    async def graph_of(self, request: Request, alert: str) -> str:
        for tracker in self._backend.trackers().values():  # so that no dead worker delays it
            for graph in [*tracker.graphs.values()]:
                if alert in graph.incident_history.incidents.by_id:
                    return graph.name
        parts, incomplete = await self._gatherer.gather(request, _graphs_with_alert, alert=alert)
        for part in parts:
            for name in part:
                return str(name)
        if incomplete:
            raise GraphtideError(f"the alert cannot be found just now: {'; '.join(incomplete)}")
        raise UnknownAlertError(alert)

    async def incident(self, request: Request, alert: str) -> Incident:
        """Raises NotOwnerError if another worker has it."""
        graph = await self.graph_of(request, alert)
        tracker = await run_in_threadpool(self._backend.tracker_of, graph)
        if incident := tracker.graph(graph).incident_history.incidents.by_id.get(alert):
            return incident
        raise UnknownAlertError(alert)


def alert_routes(backend: Backend, gatherer: Gatherer, finder: AlertFinder) -> APIRouter:
    router = APIRouter(prefix="/v1/alerts", responses=REFUSALS)
    gatherer.offer(_newest_alerts)

    @router.get("", operation_id="alerts")
    async def alerts(
        request: Request,
        status: Status | None = None,
        severity: Severity | None = None,
        node: Annotated[str | None, Query(description="The alert's `node`, exactly.")] = None,
        graph: str | None = None,
        limit: Annotated[int, Query(ge=1, le=500)] = 100,
        after: Annotated[str | None, Query(pattern=_NEXT, description="A page's `next`.")] = None,
        partial: Annotated[
            bool, Query(description="Answer even if some graphs cannot be asked.")
        ] = False,
    ) -> AlertPage:
        """Each incident's latest record, newest first."""
        asked: dict[str, Any] = {"after": after, "limit": limit + 1}
        wanted = {"status": status, "severity": severity, "node": node}
        asked |= {field: value for field, value in wanted.items() if value is not None}
        if graph is None:
            parts, incomplete = await gatherer.gather(request, _newest_alerts, **asked)
        else:
            tracker = await run_in_threadpool(backend.tracker_of, graph)
            held = [Held(tracker.graph(graph), tracker)]
            parts, incomplete = [await run_in_threadpool(_newest_alerts, held, **asked)], []
        if incomplete and not partial:  # a short list would pass for good news
            detail = "; ".join([*incomplete, "`partial=true` lists the other graphs' alerts"])
            raise HTTPException(503, detail, {"Retry-After": "2"})
        found = {key: alert for part in parts for key, alert in part.items()}
        keys = sorted(found, reverse=True)
        return AlertPage(
            alerts=[found[key] for key in keys[:limit]],
            next=keys[limit - 1] if len(keys) > limit else None,
            incomplete=incomplete,
        )

    @router.get("/{id}", operation_id="alert")
    async def alert(request: Request, id: str) -> WholeAlert:
        """One incident, with all its records."""
        incident = await finder.incident(request, id)
        return WholeAlert(**_listed(incident), records=incident.records())

    async def mark(
        request: Request,
        alert: str,
        label: Literal["acknowledged", "expected"],
        signature: Signature | None,
    ) -> None:
        graph = await finder.graph_of(request, alert)
        change = Mark(graph=graph, incident=alert, label=label, signature=signature)
        await run_in_threadpool(backend.append, graph, change)

    @router.post("/{id}/acknowledge", operation_id="acknowledge", **_ACCEPTED)
    async def acknowledge(request: Request, id: str, remark: Remark | None = None) -> None:
        """Say that someone is on it. The change is stored at once, and shows within moments."""
        await mark(request, id, "acknowledged", (remark or Remark()).signed())

    @router.delete("/{id}/acknowledge", operation_id="unacknowledge", **_ACCEPTED)
    async def unacknowledge(request: Request, id: str) -> None:
        """Take an acknowledgement back."""
        await mark(request, id, "acknowledged", None)

    @router.post("/{id}/expected", operation_id="expect", **_ACCEPTED)
    async def expect(request: Request, id: str, remark: Remark | None = None) -> None:
        """Resolve it as harmless. The same again raises no alert, unless it is much larger."""
        await mark(request, id, "expected", (remark or Remark()).signed())

    @router.delete("/{id}/expected", operation_id="unexpect", **_ACCEPTED)
    async def unexpect(request: Request, id: str) -> None:
        """Let that behaviour raise alerts again."""
        await mark(request, id, "expected", None)

    return router


def _graphs_with_alert(held: list[Held], alert: str) -> list[str]:
    return [graph.name for graph, _ in held if alert in graph.incident_history.incidents.by_id]


def _newest_alerts(
    held: list[Held], after: str | None, limit: int, **wanted: str | None
) -> dict[str, Any]:
    """By a key that sorts as they are listed, and that serves as a page's `next`."""
    found = {
        key: incident
        for graph, _ in held
        for incident in graph.incident_history.incidents.by_id.values()
        for latest in [incident.latest]
        if all(value in (None, getattr(latest, field)) for field, value in wanted.items())
        if (key := f"{latest.time.timestamp():016.3f}-{latest.id}") < (after or "~")
    }
    return {key: _listed(found[key]) for key in sorted(found, reverse=True)[:limit]}


def _listed(incident: Incident) -> dict[str, Any]:
    marks = {label: Signed.of(signature) for label, signature in incident.marks.items()}
    added = {
        "peak": incident.peak and incident.peak._asdict(),
        "acknowledged": None,
        "expected": None,
    }
    return incident.record(-1).model_dump() | added | marks
