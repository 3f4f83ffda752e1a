"""What the monitor says of a step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from graphtide.models.anomalies.scores import PairScores
from graphtide.models.graph.view import Node

Severity = Literal["warning", "critical"]
Reason = Literal["routine", "habit", "expected", "muted", "holiday"]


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


class Suppressed(NamedTuple):
    """Why something in a step raised no alert."""

    reason: Reason
    subject: str  # the id that it was about, or of the busiest muted node; empty for the graph
    size: float = 0  # its score, or the number of muted edges, which get none


class Peak(NamedTuple):
    """A firing incident has grown, without a rise in severity that would publish it again."""

    key: str
    score: float
    summary: str


@dataclass(frozen=True, slots=True)
class StepReport:
    changes: list[Change]
    score: float  # the highest of the step
    accuracy: float | None  # of Colibri's reconstruction
    edge_scores: Callable[[], PairScores]  # few callers want them
    learning: bool = False  # the graph is still in its warm-up
    warming: tuple[str, ...] = ()  # the detectors that are; one that joins later is so alone
    suppressed: tuple[Suppressed, ...] = ()
    peaks: tuple[Peak, ...] = ()
