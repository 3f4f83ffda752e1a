"""The records that graphtide publishes. Fields may be added; none is renamed or removed."""

import base64
from datetime import datetime
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

Side = Literal["source", "target"]
Status = Literal["firing", "resolved"]
Severity = Literal["warning", "critical"]

DEFAULT_GRAPH = "default"

# What we tell Alertmanager of an alert, beside its own `labels`.
OWN_LABELS = ("alertname", "graph", "incident", "severity", "kind", "node", "side")

# As base64 or as escaped JSON this still fits in a Kafka record of the default size.
_ORIGINAL_BYTES = 128 * 1024


class _Model(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        populate_by_name=True,
        serialize_by_alias=True,
        use_attribute_docstrings=True,
    )


class _Record(_Model):
    schema_version: int = Field(default=1, alias="schema")
    """The version of this record's layout."""


class Alert(_Record):
    """One incident, published when it starts, when it turns critical and when it ends."""

    id: str
    """The same for every record of one incident."""
    graph: str
    """The graph's name."""
    status: Status
    """Whether the incident goes on."""
    severity: Severity
    """The highest that the incident has reached."""
    kind: str
    """The strongest signal, such as `fan_out`."""
    time: datetime
    """The start of the step that caused this change."""
    node: str | None
    """The node to look at first, or null for the graph as a whole."""
    side: Side | None
    """The node's side; null unless the graph is bipartite."""
    score: float
    """How unusual the incident is; higher is more."""
    summary: str
    """One sentence with what was observed against what is usual."""
    evidence: dict[str, Any] = Field(default_factory=dict)
    """The signals that fired, the heaviest edges and the other nodes involved."""
    labels: dict[str, str] = Field(default_factory=dict)
    """What `alerts.labels` said of the node when the incident began. The same for every record of
    one incident."""


class RankedNode(_Model):
    """A node's place in a list."""

    node: str
    """The node's id."""
    side: Side | None
    """Null unless the graph is bipartite."""
    score: float
    """Its centrality or proximity."""
    rank: int
    """From 1, within its side."""


class WatchedNode(_Model):
    """A watched node's own standing, and the nodes closest to it."""

    node: str
    """The node's id."""
    side: Side | None
    """Null unless the graph is bipartite."""
    score: float | None = None
    """Its centrality; null while it has no edge."""
    rank: int | None = None
    """Its rank by centrality within its side; null while it has no edge."""
    top: list[RankedNode]
    """The closest nodes of each side, without the node itself."""


class WatchedPair(_Model):
    """The proximity from one node to another."""

    source: str
    """Where the walk starts."""
    source_side: Side | None
    """Null unless the graph is bipartite."""
    target: str
    """The node whose proximity is measured."""
    target_side: Side | None
    """Null unless the graph is bipartite."""
    score: float | None
    """The proximity; null while either node has no edge."""
    rank: int | None
    """The target's rank in the source's list, within its side; null likewise."""


class Snapshot(_Record):
    """The state of one graph at the end of a step."""

    graph: str
    """The graph's name."""
    time: datetime
    """The end of the last step in it."""
    nodes: int
    """How many nodes have an edge."""
    edges: int
    """How many pairs have a weight."""
    centrality: list[RankedNode]
    """The most central nodes of each side, from the highest score down, ties by id."""
    proximity: list[WatchedNode]
    """One entry for each watched node."""
    pairs: list[WatchedPair]
    """One entry for each watched pair."""
    anomaly: dict[str, Any]
    """Reconstruction error for the whole graph, and the sources and targets with the most."""
    vulnerability: float | None = None
    """The largest eigenvalue of the weights, with direction ignored."""
    truncated: bool = False
    """Whether lists were shortened to fit in a Kafka record."""


class Rejected(_Record):
    """Input that was refused, with the reason and where it came from."""

    code: str
    """The kind of reason, one of a fixed few, such as `bad_weight`."""
    reason: str
    """What is wrong, in a sentence."""
    original: str = ""
    """The record or line as it arrived."""
    encoding: Literal["utf-8", "base64"] = "utf-8"
    """How to turn `original` back into bytes; base64 where they are not UTF-8."""
    truncated: bool = False
    """Whether `original` holds only the first 128 KiB."""
    rows: list[int] | None = None
    """In a record of many edges, which were refused, from 0. The others were applied."""
    topic: str | None = None
    """The topic that the record came from."""
    partition: int | None = None
    """Its partition."""
    offset: int | None = None
    """Its offset."""
    file: str | None = None
    """The file that the row came from."""
    line: int | None = None
    """Its line, from 1."""

    def with_original(self, raw: bytes) -> Self:
        kept = raw[:_ORIGINAL_BYTES]
        try:
            original, encoding = kept.decode(), "utf-8"
        except UnicodeDecodeError:
            original, encoding = base64.b64encode(kept).decode(), "base64"
        return self.model_copy(
            update={"original": original, "encoding": encoding, "truncated": len(kept) < len(raw)}
        )
