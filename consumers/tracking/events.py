"""What the two stages tell the metrics and the dashboard, once their work is committed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from graphtide.consumers.tracking.scores import ScoreRows
from graphtide.models.anomalies.report import Suppressed
from graphtide.models.anomalies.scores import PairScores
from graphtide.models.arrays import Floats
from graphtide.models.graph.edges import StepEdges
from graphtide.stream.records import Alert, Rejected, Snapshot

ScoredPairs = tuple[StepEdges, Callable[[], PairScores]]  # call the second for their anomaly scores


@dataclass(frozen=True, slots=True)
class StepClosed:
    graph: str
    time: int  # the step's start, in microseconds
    events: int  # edges in the step, before summing
    nodes: int  # in the graph after it
    edges: int
    score: float  # the step's highest anomaly score, on the scale of an alert's
    accuracy: float | None  # of Colibri's reconstruction, from 0 to 1
    open_incidents: int
    seconds: float  # spent on the step
    learning: bool = False  # the detectors are warming up
    pairs: ScoredPairs | None = None
    suppressed: tuple[Suppressed, ...] = ()
    outputs: int = 0  # its alerts and its snapshot, which follow at once
    warming: tuple[str, ...] = ()  # the detectors that raise nothing yet, even if others do


@dataclass(frozen=True, slots=True)
class LateEdgesScored:
    graph: str
    time: int  # the start of their step, which has closed
    pairs: ScoredPairs


@dataclass(frozen=True, slots=True)
class IncidentGrew:
    """Subscribers get no record of this, but the person on call must see it."""

    graph: str
    id: str
    score: float
    summary: str


@dataclass(frozen=True, slots=True)
class GraphAdvanced:
    """Follows each journal entry that moved a graph. Counts are since the last of these."""

    graph: str
    watermark: int | None  # every step before this time is closed; microseconds
    open_edges: int
    accepted: int  # edges taken in, late ones too
    late: int
    plans: dict[str, int] = field(default_factory=dict)  # proximity updates, by method chosen
    degrees_raised: int = 0  # fixed degrees that were outgrown
    kind: str = "bipartite"
    lateness: Floats | None = None  # of each late edge: seconds behind the graph's newest edge
    redated: int = 0  # edges that took the graph's time, as their own lay far ahead of it
    early: int = 0  # edges that came over a minute ahead of the wall clock
    silent: bool = False  # a silence alert is firing
    open_incidents: int | None = None  # which may change with no step closing
    way_back: int | None = None  # what the watermark returns to, should a leap be outvoted


@dataclass(frozen=True, slots=True)
class StrayTime:
    """Edges had leapt far ahead, and are set aside because the old time has carried on."""

    graph: str
    time: int  # the first of theirs
    old_time: int


@dataclass(frozen=True, slots=True)
class GraphFailed:
    """The graph met a fault of ours. Its edges are rejected until it is reset."""

    graph: str
    reason: str


@dataclass(frozen=True, slots=True)
class GraphReleased:
    """This process no longer tracks the graph."""

    graph: str


@dataclass(frozen=True, slots=True)
class Ingested:
    records: int
    edges: int
    passed_over: int = 0  # records that a filter left out, and tombstones


@dataclass(frozen=True, slots=True)
class Lag:
    stage: str  # "ingest" or "tracker"
    records: dict[int, int]  # unread, for each partition that this process owns


@dataclass(frozen=True, slots=True)
class Checkpointed:
    partition: int
    bytes: int
    seconds: float


@dataclass(frozen=True, slots=True)
class Restored:
    partition: int
    seconds: float
    damaged: int  # checkpoints passed over


@dataclass(frozen=True, slots=True)
class OffsetsLost:
    """Records aged out of retention before they were read."""

    topic: str
    partition: int
    records: int


@dataclass(frozen=True, slots=True)
class BlockagesChanged:
    """An open transaction keeps readers from getting any further in these, and in no others."""

    partitions: frozenset[tuple[str, int]]  # each with its topic


NoticeKind = Literal[
    "rejected",
    "missing_field",
    "nothing_read",
    "redated_edges",
    "fast_clock",
    "stray_time",
    "late_edges",
    "topic_created",
    "broker_unreachable",
    "registry_unavailable",
]


class Cause(NamedTuple):
    """What a notice is about. These are also its labels in Prometheus."""

    kind: NoticeKind
    graph: str = ""  # unless it is about the whole input
    subject: str = ""  # a rejection's code, a setting, a topic or a broker's address


@dataclass(frozen=True, slots=True)
class Notice:
    """Something that keeps the service from seeing its input as it should was seen just now."""

    cause: Cause
    text: str  # what is wrong, and what to do
    count: int = 0  # of records or edges, where they are counted

    @property
    def message(self) -> str:
        return f"{self.text} ({self.count:,} so far)" if self.count else self.text


@dataclass(frozen=True, slots=True)
class CauseGone:
    cause: Cause


@dataclass(frozen=True, slots=True)
class NoticesChanged:
    standing: list[Notice]  # all of them, each with its count since it began


Output = Alert | Snapshot | Rejected | ScoreRows
Event = (
    Output
    | StepClosed
    | LateEdgesScored
    | IncidentGrew
    | GraphAdvanced
    | StrayTime
    | GraphFailed
    | GraphReleased
    | Ingested
    | Lag
    | Checkpointed
    | Restored
    | OffsetsLost
    | BlockagesChanged
    | Notice
    | CauseGone
    | NoticesChanged
)

# Called from the thread of either stage, so an observer locks what it shares, and returns soon.
Observer = Callable[[Sequence[Event]], None]
