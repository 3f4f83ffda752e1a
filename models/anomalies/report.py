"""What the monitor says of a step."""

from dataclasses import dataclass
from typing import Any, Literal

from graphtide.models.arrays import Floats
from graphtide.models.graph.view import Node

Severity = Literal["warning", "critical"]


@dataclass(frozen=True, slots=True)
class Change:
    """An incident started, turned critical or ended."""

    key: str  # the same for every change of one incident, and unique in its graph
    status: Literal["firing", "resolved"]
    severity: Severity
    kind: str
    node: Node | None
    score: float
    summary: str
    evidence: dict[str, Any]
    involved: list[Node]  # the most important first
    watched: tuple[Node, Node | None] | None = None  # the node or pair whose standing moved


@dataclass(frozen=True, slots=True)
class StepReport:
    changes: list[Change]
    score: float  # the highest of the step
    accuracy: float | None  # of Colibri's reconstruction
    edge_scores: Floats  # one for each row of the step
    learning: bool = False  # the graph is still in its warm-up
