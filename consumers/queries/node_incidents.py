"""The incidents in which one node had a part."""

import json
from collections.abc import Iterable
from datetime import datetime
from typing import Literal

from graphtide.consumers.queries.results import Part
from graphtide.consumers.tracking.casebook.incidents import Incident
from graphtide.models.graph.view import Node
from graphtide.stream.journal import Signature
from graphtide.stream.moments import moment
from graphtide.stream.records import Severity, Status

Role = Literal["subject", "involved"]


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
    role: Role
    """Whether an alert was about the node, or only names it in its evidence."""
    start: datetime
    """The time of its first alert."""
    end: datetime | None
    """When it was resolved."""
    summary: str
    """What happened, from its last alert that was firing."""
    acknowledged: Marked | None
    expected: Marked | None


def incidents_of(node: Node, incidents: Iterable[Incident]) -> list[NodeIncident]:
    """Those that are firing first, and then the newest."""
    found = [_listed(incident, role) for incident in incidents if (role := _role(node, incident))]
    return sorted(found, key=lambda one: (one.status == "firing", one.start, one.id), reverse=True)


def _role(node: Node, incident: Incident) -> Role | None:
    if any((record.node, record.side) == node for record in incident.outlines):
        return "subject"
    quoted = json.dumps(node.id)  # to parse only the records that may name it
    if any(quoted in text and _names(text, node) for text in incident.texts):
        return "involved"
    return None


def _names(record: str, node: Node) -> bool:
    evidence = json.loads(record)["evidence"]
    named = [*evidence.get("nodes", ()), *evidence.get("signals", ())]
    ends = [node.side] if node.side else ["source", "target"]
    return any((entry["node"], entry["side"]) == node for entry in named) or any(
        edge[end] == node.id for edge in evidence.get("edges", ()) for end in ends
    )


def _listed(incident: Incident, role: Role) -> NodeIncident:
    latest, telling = incident.latest, incident.outlines[incident.telling]
    return NodeIncident(
        id=latest.id,
        status=latest.status,
        severity=latest.severity,
        kind=telling.kind,
        role=role,
        start=incident.outlines[0].time,
        end=latest.time if latest.status == "resolved" else None,
        summary=telling.summary,
        acknowledged=_marked(incident.marks.get("acknowledged")),
        expected=_marked(incident.marks.get("expected")),
    )


def _marked(mark: Signature | None) -> Marked | None:
    return Marked(at=moment(mark.at), by=mark.by, note=mark.note) if mark else None
