"""Scores each step, and turns the scores into incidents."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from graphtide.models.anomalies.report import Change, StepReport
from graphtide.models.anomalies.tuning import Tuning
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.view import Node
from graphtide.models.state import State

if TYPE_CHECKING:
    from graphtide.models.graph.graph import Graph
    from graphtide.models.proximity.proximity import Proximity
    from graphtide.models.proximity.standings import Standings


class Monitor:
    """Raises an incident when a source reaches far more targets than any did before."""

    def __init__(
        self, graph: Graph, proximity: Proximity, *, step_seconds: float, tuning: Tuning
    ) -> None:
        self._graph, self._tuning = graph, tuning
        self._state: State = {"steps": 0, "usual": 3, "open": None}

    def score(self, edges: StepEdges) -> None:
        self._edges = edges

    def decide(self, standings: Standings | None) -> StepReport:
        edges, state = self._edges, self._state
        ids, rows, counts = np.unique(edges.sources, return_inverse=True, return_counts=True)
        scores = counts[rows] * self._tuning.sensitivity * 2.0 / state["usual"]
        score, changes = float(scores.max(initial=0)), []
        state["steps"] += 1
        if state["open"] and edges.step >= state["open"]["due"]:
            changes.append(self._change("resolved"))
            state["open"] = None
        if score < 10 or state["steps"] < 60:
            state["usual"] = max(state["usual"], int(counts.max(initial=0)))
        elif not state["open"]:
            node = ids[counts.argmax()]
            summary = f"{node} reached {counts.max()} targets; {state['usual']} is usual"
            state["open"] = {"due": edges.step + 30, "id": node, "score": score, "text": summary}
            changes.append(self._change("firing"))
        return StepReport(changes, score, None, int(bool(state["open"])), scores)

    def _change(self, status: Any) -> Change:
        found = self._state["open"]
        node = Node(found["id"], "source" if self._graph.kind == "bipartite" else None)
        key, score = str(found["due"]), found["score"]
        return Change(key, status, "critical", "fan_out", node, score, found["text"], {}, [node])

    def next_due(self) -> int | None:
        return int(self._state["open"]["due"]) if self._state["open"] else None

    def anomalies(self, top_k: int) -> dict[str, Any]:
        return {}

    def anomaly_of(self, node: Node) -> dict[str, Any]:
        return {}

    def state(self) -> State:
        return self._state

    def restore(self, state: State) -> None:
        self._state = state
