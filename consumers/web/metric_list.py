"""Every metric. The reference in the docs is generated from here."""

from typing import Any, Literal, NamedTuple


class Metric(NamedTuple):
    name: str
    type: Literal["counter", "gauge", "histogram"]
    labels: tuple[str, ...]
    help: str


DECLARED: list[Metric] = []


def _declare(name: str, type: Any, labels: str, help: str) -> Metric:
    DECLARED.append(Metric(f"graphtide_{name}", type, tuple(labels.split()), help))
    return DECLARED[-1]


def _counter(name: str, help: str, by: str = "") -> Metric:
    return _declare(f"{name}_total", "counter", by, help)


def _gauge(name: str, help: str, by: str = "") -> Metric:
    return _declare(name, "gauge", by, help)


def _timer(name: str, help: str) -> Metric:
    return _declare(f"{name}_duration_seconds", "histogram", "", help)


_NODE, _PAIR = "graph node side", "graph source source_side target target_side"
NODE_LABELS = frozenset({"node", "source", "target"})  # series with one of these need a token

# Input
RECORDS = _counter("ingested_records", "Input records read, good or bad.")
EDGES = _counter("ingested_edges", "Valid edges written to the journal.")
PASSED_OVER = _counter("passed_over_records", "Records that a filter left out, and tombstones.")
REJECTED_RECORDS = _counter(
    "rejected_records", "Records written to the rejected topic, limits exceeded among them.", "code"
)
REJECTED_EDGES = _counter(
    "rejected_edges", "Edges rejected. A record that could not be read counts as one.", "code"
)
LAG = _gauge("lag_records", "Unread records in a partition owned here.", "stage partition")
LOST = _counter("lost_records", "Offsets that aged out of retention before they were read.")
NOTICE = _gauge("notice", "1 for each notice that stands. The log says more.", "kind graph subject")

# Time
ACCEPTED = _counter("accepted_edges", "Edges that a graph took in, late ones too.", "graph")
LATE = _counter("late_edges", "Edges that arrived after their step had closed.", "graph")
LATENESS = _declare(
    "edge_lateness_seconds",
    "histogram",
    "graph",
    "How far each late edge was behind its graph's newest edge.",
)
REDATED = _counter(
    "redated_edges", "Edges with no time, or from a fast clock, given their graph's time.", "graph"
)
SILENT = _gauge("graph_silent", "1 while a graph's silence alert is firing, else 0.", "graph")
OPEN_EDGES = _gauge("open_edges", "Edges that wait for their step to close.", "graph")
WATERMARK = _gauge(
    "watermark_timestamp_seconds", "The event time before which every step is closed.", "graph"
)
WAIT = _gauge(
    "watermark_wait_seconds",
    "How long open edges have waited, by the wall clock, for the watermark to move.",
    "graph",
)
EXPECTED_WAIT = _gauge(
    "graph_expected_wait_seconds",
    "The longest such wait on live input: graph.step + graph.lateness + graph.idle_after.",
    "graph",
)
LONGEST_EXPECTED_WAIT = _gauge(
    "watermark_expected_wait_seconds", "The same, by whichever settings make it longest."
)
STEPS = _counter("steps", "Steps closed.", "graph")
STEP_TIME = _timer("step", "Time spent on one step.")

# Graphs
GRAPH_NODES = _gauge("graph_nodes", "Nodes that have an edge.", "graph")
GRAPH_EDGES = _gauge("graph_edges", "Pairs that have a weight.", "graph")
FAILED = _gauge("graph_failed", "1 while a graph has failed and needs a reset, else 0.", "graph")
POOLED = _gauge("pooled_graphs", "Graphs beyond http.metric_graphs, which share their series.")
PLANS = _counter("proximity_updates", "Updates, by the planner's choice.", "graph method")
RAISED = _counter("degrees_raised", "Fixed degrees that were outgrown and raised.", "graph")
SNAPSHOTS = _counter("snapshots", "Snapshots published.", "graph")
NODE_SCORE = _gauge("watched_node_centrality", "Its centrality in the last snapshot.", _NODE)
NODE_RANK = _gauge("watched_node_rank", "Its rank by centrality in the last snapshot.", _NODE)
PAIR_SCORE = _gauge("watched_pair_proximity", "Its proximity in the last snapshot.", _PAIR)
PAIR_RANK = _gauge("watched_pair_rank", "The target's rank in the last snapshot.", _PAIR)

# Anomalies
SCORE = _gauge("anomaly_score", "The last step's highest score, on an alert's scale.", "graph")
ACCURACY = _gauge(
    "reconstruction_accuracy_ratio", "How much of the graph Colibri reconstructs, 0 to 1.", "graph"
)
LEARNING = _gauge("detectors_learning", "1 while the detectors warm up, else 0.", "graph")
WARMING = _gauge(
    "warming_detectors",
    "Detectors that raise nothing yet. One that is new to a graph warms up by itself.",
    "graph",
)
INCIDENTS = _gauge("open_incidents", "Alerts that are firing.", "graph")
SUPPRESSED = _counter(
    "excused_steps",
    "Steps that held an alert back, or might have: routine, habit, expected, muted or holiday.",
    "graph reason",
)
ALERTS = _counter("alerts", "Alert records published.", "graph status severity")
SCORE_ROWS = _counter("score_rows", "Rows published on the scores topic.", "graph")

# Recovery
READY = _gauge("ready", "1 while `/readyz` passes, else 0. That route gives the cause.")
CHECKPOINT_TIME = _timer("checkpoint", "Time to write a checkpoint; `_count` counts them.")
CHECKPOINT_BYTES = _counter("checkpoint_bytes", "Bytes of checkpoints written.")
RESTORE_TIME = _timer("restore", "Time to restore a journal partition; `_count` counts them.")
DAMAGED = _counter("damaged_checkpoints", "Checkpoints passed over because they were damaged.")
BLOCKED = _gauge(
    "blocked_partition",
    "1 for each partition in which a transaction hangs, so that nothing after it can be read.",
    "topic partition",
)
