"""What an alert shows for itself. Every list is capped, so a record stays small."""

from typing import Any

import numpy as np

from graphtide.models.anomalies.history import Activity
from graphtide.models.anomalies.incidents.grouping import GROUP_KINDS, Group
from graphtide.models.anomalies.scale import rounded, score_of
from graphtide.models.anomalies.signals import Signal
from graphtide.models.graph.id_table import among
from graphtide.models.graph.view import Node

MAX_SIGNALS, MAX_EDGES, MAX_NODES, MAX_HOPS = 8, 10, 20, 40


def evidence_of(
    group: Group, context: list[Signal], activity: Activity | None, bipartite: bool
) -> dict[str, Any]:
    """`context` holds the step's signals about the whole graph, which the group explains."""
    lead = group.signals[0]
    own = [signal for signal in group.signals if signal.node == lead.node]
    signals = [*own, *context, *(signal for signal in group.signals if signal.node != lead.node)]
    # Where every edge weighs 1, `burst` and `count` say the same.
    signals = list({(s.kind, s.node, s.observed, s.steps): s for s in signals[::-1]}.values())[::-1]
    nodes = [signal.node for signal in group.signals if signal.node] + list(lead.others)
    edges: list[dict[str, Any]] = []
    if activity and lead.kind != "drop":
        sources, targets = activity.edges.sources, activity.edges.targets
        rows = _rows(lead, activity)
        rows = rows[np.argsort(-activity.weights[rows], kind="stable")]
        edges = [
            {"source": sources[row], "target": targets[row], "weight": rounded(weight)}
            for row, weight in zip(rows[:MAX_EDGES], activity.weights[rows].tolist(), strict=False)
        ]
        for edge in edges:
            if kept := activity.edges.kept and activity.edges.kept(edge["source"], edge["target"]):
                edge["kept"] = kept
        rows = rows if lead.node else rows[:MAX_EDGES]
        for source, target in zip(sources[rows], targets[rows], strict=True):
            nodes.append(Node(source, "source" if bipartite else None))
            nodes.append(Node(target, "target" if bipartite else None))
    others = [node for node in dict.fromkeys(nodes) if node != lead.node]
    path = next((signal.path for signal in group.signals if signal.path), ())
    hops = [{"source": source.id, "target": target.id} for source, target in path[:MAX_HOPS]]
    return {
        "signals": [_described(signal) for signal in signals[:MAX_SIGNALS]],
        "edges": edges,
        "nodes": [{"node": node.id, "side": node.side} for node in others[:MAX_NODES]],
        "node_count": len(others),
    } | ({"path": hops} if hops else {})


def add_node(evidence: dict[str, Any], node: Node | None) -> None:
    """One more that is involved. The list is replaced, since published records share it."""
    if node and (entry := {"node": node.id, "side": node.side}) not in evidence["nodes"]:
        evidence["nodes"] = [*evidence["nodes"], entry][:MAX_NODES]
        evidence["node_count"] += 1


def _rows(lead: Signal, activity: Activity) -> Any:
    """The step's rows that the leading signal is about."""
    edges = activity.edges
    if lead.end is not None:
        return np.flatnonzero((activity.ends_of == lead.end).any(axis=0))
    others = () if lead.kind == "centrality_shift" else lead.others  # those are its partners
    if not (ids := {node.id for node in (lead.node, *others) if node}):
        return np.arange(len(edges))
    inside = [among(end, ids) for end in (edges.sources, edges.targets)]
    return np.flatnonzero(
        inside[0] & inside[1] if lead.kind in GROUP_KINDS else inside[0] | inside[1]
    )


def _described(signal: Signal) -> dict[str, Any]:
    return {
        "kind": signal.kind,
        "node": signal.node.id if signal.node else None,
        "side": signal.node.side if signal.node else None,
        "score": score_of(signal.strength),
        "observed": rounded(signal.observed),
        "usual": rounded(signal.usual),
        "steps": signal.steps,
        "text": signal.describe(),
    }
