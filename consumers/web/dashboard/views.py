"""What the page shows of a graph, in the list of all and by itself. Times are Unix milliseconds."""

from typing import Any, Literal

from graphtide.consumers.tracking.graph import TrackedGraph
from graphtide.consumers.web.dashboard.vitals import Vitals
from graphtide.stream.settings.base import SECOND

Health = Literal["failed", "silent", "learning", "late", "live", "replayed"]

_SLACK = 60 * SECOND
_A_DAY = 86_400 * SECOND


def health(graph: TrackedGraph, wall: int, vitals: Vitals) -> Health:
    """`wall` is the clock as the graph's tracker has last heard it."""
    now, shape = round(vitals.clock() * SECOND), graph.settings.graph
    if graph.failure:
        return "failed"
    if graph.engine.is_silent or graph.engine.is_overdue:
        return "silent"
    if graph.incident_history.facts.learning:
        return "learning"
    if wall > now + _A_DAY:  # a replay's stands at the end of time
        return "replayed"
    is_old = (graph.engine.behind or 0) > 2 * shape.step + shape.lateness + _SLACK
    is_lagging = now - wall > shape.idle_after + _SLACK
    has_late_edges = any(each.cause[:2] == ("late_edges", graph.name) for each in vitals.notices)
    return "late" if is_old or is_lagging or has_late_edges else "live"


def summary(graph: TrackedGraph, wall: int, vitals: Vitals) -> dict[str, Any]:
    """`version` changes whenever the graph's `view` may have."""
    book = graph.incident_history
    incidents = book.incidents.by_id.values()
    return {
        "name": graph.name,
        "version": f"{vitals.started}.{id(book)}.{book.version}",
        "health": health(graph, wall, vitals),
        "nodes": book.facts.nodes,
        "edges": book.facts.edges,
        "firing": [each.row() for each in incidents if each.latest.status == "firing"],
        "mutes": _mutes(graph, vitals),
    }


def view(graph: TrackedGraph) -> dict[str, Any]:
    return {
        "name": graph.name,
        "kind": graph.settings.graph.kind,
        "failure": graph.failure,
        "silent": graph.engine.is_silent,
        "always_muted": graph.settings.alerts.mute,
        **graph.incident_history.view(),
    }


def _mutes(graph: TrackedGraph, vitals: Vitals) -> list[dict[str, Any]]:
    return [
        {
            "pattern": mute.pattern,
            "until": mute.until / 1000,
            **mute.signature.model_dump(),
            "at": mute.signature.at / 1000,
        }
        for mute in graph.engine.mutes.by_pattern.values()
        if mute.until and mute.until > vitals.clock() * SECOND
    ]
