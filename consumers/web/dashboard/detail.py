"""All that the page shows of one incident."""

from typing import Any

from graphtide.consumers.tracking.incident_history.incidents import Incident
from graphtide.consumers.web.dashboard.drawing import Subgraph
from graphtide.stream.records import Alert


def detail(incident: Incident) -> dict[str, Any]:
    telling = incident.record(incident.telling)
    evidence = {k: v for k, v in telling.evidence.items() if k != "subgraph"}
    return {
        **incident.row(),
        "records": [
            {
                **each.model_dump(include={"status", "severity", "summary"}),
                "time": each.time.timestamp() * 1000,
            }
            for each in incident.outlines
        ],
        "evidence": evidence,
        "drawings": _drawings(telling),
    }


def _drawings(alert: Alert) -> dict[str, dict[str, Any]]:
    """By title, each set of edges that the evidence holds."""
    evidence = alert.evidence
    own = [{"node": alert.node, "side": alert.side, "query": True}] if alert.node else []
    sides = [alert.side, *(node["side"] for node in evidence.get("nodes", []))]
    subgraphs = {
        "Center-piece": evidence.get("subgraph", {}),
        "Moved by": {"nodes": own, "edges": evidence.get("moved_by", {}).get("edges")},
        "Heaviest edges": {"nodes": own, "edges": evidence.get("edges")},
    }
    return {
        title: Subgraph(bipartite=any(sides), **subgraph).drawing()
        for title, subgraph in subgraphs.items()
        if subgraph.get("edges")
    }
