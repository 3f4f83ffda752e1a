"""The incidents in which one node had a part."""

import json
from collections.abc import Iterable
from datetime import datetime
from typing import Literal

from graphtide.consumers.queries.results import Part
from graphtide.consumers.tracking.incident_history.incidents import Incident
from graphtide.models.graph.view import Node
from graphtide.stream.journal import Signature
from graphtide.stream.moments import moment
from graphtide.stream.records import Severity, Status


class Marked(Part):
    at: datetime
    by: str | None
    note: str | None


class NodeIncident(Part):
    id: str
    """The id of its alerts."""
    status: Status
    severity: Severity
    kind: str
    role: Literal["subject", "involved"]
    """Whether an alert was about the node, or only names it in its evidence."""
    start: datetime
    """The time of its first alert."""
    end: datetime | None
    """When it was resolved."""
    summary: str
    """What happened, from its last alert that was firing."""
    acknowledged: Marked | None
    expected: Marked | None


def incidents_of(node: Node, incidents: Iterable[Incident]) -> list[Incident]:
    """Those that are firing first, and then the newest."""
    quoted = json.dumps(node.id)  # to parse only the records that may name it
    found = [
        incident
        for incident in incidents
        if _is_subject(node, incident)
        or any(quoted in text and _names(text, node) for text in incident.texts)
    ]
    return sorted(found, key=_urgency, reverse=True)


def _urgency(incident: Incident) -> tuple[bool, datetime, str]:
    return incident.latest.status == "firing", incident.outlines[0].time, incident.latest.id


def _is_subject(node: Node, incident: Incident) -> bool:
    return any((record.node, record.side) == node for record in incident.outlines)


def _names(record: str, node: Node) -> bool:
    evidence = json.loads(record)["evidence"]
    named = [*evidence.get("nodes", ()), *evidence.get("signals", ())]
    ends = [node.side] if node.side else ["source", "target"]
    return any((entry["node"], entry["side"]) == node for entry in named) or any(
        edge[end] == node.id for edge in evidence.get("edges", ()) for end in ends
    )


def listed_for(node: Node, incident: Incident) -> NodeIncident:
    latest, telling = incident.latest, incident.outlines[incident.telling]
    return NodeIncident(
        id=latest.id,
        status=latest.status,
        severity=latest.severity,
        kind=telling.kind,
        role="subject" if _is_subject(node, incident) else "involved",
        start=incident.outlines[0].time,
        end=latest.time if latest.status == "resolved" else None,
        summary=telling.summary,
        acknowledged=_marked(incident.marks.get("acknowledged")),
        expected=_marked(incident.marks.get("expected")),
    )


def _marked(mark: Signature | None) -> Marked | None:
    return Marked(at=moment(mark.at), by=mark.by, note=mark.note) if mark else None
