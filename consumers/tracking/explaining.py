"""What the queries add to an alert's own evidence."""

from dataclasses import replace
from typing import Any

import numpy as np

from graphtide.models.anomalies.report import Change
from graphtide.models.anomalies.scale import figure
from graphtide.models.explanations.evidence import Subgraphs, moving_edges
from graphtide.models.graph.graph import Graph, Moves


def explain(
    change: Change, graph: Graph, subgraphs: Subgraphs, damping: float, moves: list[Moves]
) -> dict[str, Any]:
    """A critical alert gets a center-piece subgraph, and a rank alert the edges that moved it."""
    found: dict[str, Any] = {}
    if change.status != "firing":
        return found
    if change.severity == "critical" and change.involved:
        found["subgraph"] = subgraphs.around(change.involved)
    if change.watched and moves:
        first, second = change.watched
        node, origin = (second, first) if second else (first, None)
        sources, targets, gains = map(np.concatenate, zip(*moves, strict=True))
        found["moved_by"] = moving_edges(
            graph.view(), damping, node, sources, targets, gains, origin
        )
    return found


def with_cause(change: Change, explanation: dict[str, Any]) -> Change:
    """The summary of a watched node's or pair's shift names the edge that moved it most."""
    edges = explanation.get("moved_by", {}).get("edges")
    if not edges or not change.kind.endswith("_shift"):
        return change
    source, target, gain = (edges[0][field] for field in ("source", "target", "change"))
    how = f"{'gaining' if gain > 0 else 'losing'} a weight of {figure(abs(gain))}"
    cause = f"the edge from {source} to {target} moved it most, by {how}"
    return replace(change, summary=f"{change.summary}; {cause}")
