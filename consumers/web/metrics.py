"""Every metric, and how events move it. The reference in the docs is generated from here."""

import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

import prometheus_client as prometheus

from graphtide.consumers.settings.sections import GraphSettings, TrackingSettings
from graphtide.consumers.tracking import events
from graphtide.consumers.web.bulk_histogram import BulkHistogram
from graphtide.stream.decoding import CODES
from graphtide.stream.escaping import for_terminal
from graphtide.stream.records import Alert, Rejected, Snapshot
from graphtide.stream.settings.base import SECOND

WATCHED_PER_GRAPH = 100  # nodes, and as many pairs; snapshots hold the rest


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


_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 30, 120)
_LATENESS_BUCKETS = (10, 30, 60, 120, 300, 600, 1_800, 3_600, 21_600, 86_400)
_NODE, _PAIR = "graph node side", "graph source source_side target target_side"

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
INCIDENTS = _gauge("open_incidents", "Alerts that are firing.", "graph")
ALERTS = _counter("alerts", "Alert records published.", "graph status severity")

# Recovery
CHECKPOINT_TIME = _timer("checkpoint", "Time to write a checkpoint; `_count` counts them.")
CHECKPOINT_BYTES = _counter("checkpoint_bytes", "Bytes of checkpoints written.")
RESTORE_TIME = _timer("restore", "Time to restore a journal partition; `_count` counts them.")
DAMAGED = _counter("damaged_checkpoints", "Checkpoints passed over because they were damaged.")
BLOCKED = _gauge(
    "blocked_partition",
    "1 for each partition in which a transaction hangs, so that nothing after it can be read.",
    "topic partition",
)


class Metrics:
    """An observer that keeps `registry` current. A graph's series last while it is tracked here."""

    def __init__(
        self, settings: TrackingSettings | None = None, clock: Callable[[], float] = time.monotonic
    ) -> None:
        prometheus.disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = prometheus.CollectorRegistry()
        prometheus.ProcessCollector(registry=self.registry)
        self._all = {metric: _register(metric, self.registry) for metric in DECLARED}
        self._clock = clock
        self._lock = threading.Lock()
        self._graphs: dict[str, _GraphSeries] = {}
        self._stages: dict[str, _Series] = {}
        self._flags: dict[Metric, set[tuple[str, ...]]] = {}
        for code in CODES:  # a counter that first appears at 1 shows no increase
            self._all[REJECTED_RECORDS].labels(code)
            self._all[REJECTED_EDGES].labels(code)
        self._settings = settings or TrackingSettings()
        self._all[LONGEST_EXPECTED_WAIT].set(max(map(_expected_wait, self._settings.shapes())))

    def observe(self, batch: Sequence[events.Event]) -> None:
        with self._lock:
            for event in batch:
                self._observe(event)

    def _observe(self, event: events.Event) -> None:
        match event:
            case events.StepClosed():
                self._graph(event.graph).step_closed(event)
                self._all[STEP_TIME].observe(event.seconds)
            case events.GraphAdvanced():
                self._graph(event.graph).advanced(event)
            case Snapshot():
                self._graph(event.graph).snapshot(event)
            case Alert():
                self._graph(event.graph).alert(event)
            case events.GraphFailed():
                self._graph(event.graph).of(FAILED).set(1)
            case events.GraphReleased() if event.graph in self._graphs:
                self._graphs.pop(event.graph).drop()
            case Rejected():
                self._all[REJECTED_RECORDS].labels(event.code).inc()
                self._all[REJECTED_EDGES].labels(event.code).inc(len(event.rows or [0]))
            case events.Ingested():
                self._all[RECORDS].inc(event.records)
                self._all[EDGES].inc(event.edges)
                self._all[PASSED_OVER].inc(event.passed_over)
            case events.Lag():
                stage = self._stages.setdefault(event.stage, _Series(self._all, event.stage))
                stage.replace(LAG, {(str(number),): n for number, n in event.records.items()})
            case events.Checkpointed():
                self._all[CHECKPOINT_TIME].observe(event.seconds)
                self._all[CHECKPOINT_BYTES].inc(event.bytes)
            case events.Restored():
                self._all[RESTORE_TIME].observe(event.seconds)
                self._all[DAMAGED].inc(event.damaged)
            case events.OffsetsLost():
                self._all[LOST].inc(event.records)
            case events.BlockagesChanged():
                self._raise_flags(BLOCKED, {(topic, str(n)) for topic, n in event.partitions})
            case events.NoticesChanged():
                causes = {tuple(map(for_terminal, notice.cause)) for notice in event.standing}
                self._raise_flags(NOTICE, causes)

    def _raise_flags(self, metric: Metric, raised: set[tuple[str, ...]]) -> None:
        """These series of the gauge are 1, and it has no others."""
        before, self._flags[metric] = self._flags.get(metric, set()), raised
        for labels in before - raised:
            self._all[metric].remove(*labels)
        for labels in raised - before:
            self._all[metric].labels(*labels).set(1)

    def _graph(self, name: str) -> "_GraphSeries":
        if name not in self._graphs:
            self._graphs[name] = _GraphSeries(self._all, name, self._clock)
            shape = self._settings.for_graph(name).graph
            self._graphs[name].of(EXPECTED_WAIT).set(_expected_wait(shape))
        return self._graphs[name]


def _expected_wait(shape: GraphSettings) -> float:
    return (shape.step + shape.lateness + shape.idle_after) / SECOND


def _register(metric: Metric, registry: prometheus.CollectorRegistry) -> Any:
    kinds: dict[str, Callable[..., Any]] = {
        "counter": prometheus.Counter,
        "gauge": prometheus.Gauge,
        "histogram": partial(prometheus.Histogram, buckets=_BUCKETS),
    }
    kind = kinds[metric.type]
    if metric is LATENESS:
        kind = partial(BulkHistogram, buckets=_LATENESS_BUCKETS)
    return kind(metric.name, metric.help, metric.labels, registry=registry)


class _Series:
    """The series whose first label has one value. Each is looked up once, and can be dropped."""

    def __init__(self, families: dict[Metric, Any], first: str) -> None:
        self._families = families
        self._first = first
        self._series: dict[tuple[Metric, tuple[str, ...]], Any] = {}

    def of(self, metric: Metric, *labels: str) -> Any:
        if (metric, labels) not in self._series:
            self._series[metric, labels] = self._families[metric].labels(*self._spelt(labels))
        return self._series[metric, labels]

    def replace(self, metric: Metric, values: dict[Any, Any]) -> None:
        """Set these series of a gauge, and drop its others and those whose value is None."""
        for other, labels in list(self._series):
            if other is metric and values.get(labels) is None:
                self._remove(metric, labels)
        for labels, value in values.items():
            if value is not None:
                self.of(metric, *labels).set(value)

    def drop(self) -> None:
        for metric, labels in list(self._series):
            self._remove(metric, labels)

    def _remove(self, metric: Metric, labels: tuple[str, ...]) -> None:
        del self._series[metric, labels]
        self._families[metric].remove(*self._spelt(labels))

    def _spelt(self, labels: tuple[str, ...]) -> list[str]:
        return [for_terminal(label) for label in (self._first, *labels)]


class _GraphSeries(_Series):
    def __init__(self, families: dict[Metric, Any], name: str, clock: Callable[[], float]) -> None:
        super().__init__(families, name)
        self._clock = clock
        self._watermark: int | None = None
        self._waiting_since: float | None = None
        self.of(WAIT).set_function(self._wait)
        for metric in (ACCEPTED, LATE, LATENESS, REDATED, SILENT, STEPS, RAISED, SNAPSHOTS, FAILED):
            self.of(metric)
        for status in ("firing", "resolved"):
            for severity in ("warning", "critical"):
                self.of(ALERTS, status, severity)

    def step_closed(self, step: events.StepClosed) -> None:
        self.of(STEPS).inc()
        self.of(GRAPH_NODES).set(step.nodes)
        self.of(GRAPH_EDGES).set(step.edges)
        self.of(SCORE).set(step.score)
        self.of(LEARNING).set(step.learning)
        self.of(INCIDENTS).set(step.open_incidents)
        if step.accuracy is not None:
            self.of(ACCURACY).set(step.accuracy)

    def advanced(self, change: events.GraphAdvanced) -> None:
        self.of(ACCEPTED).inc(change.accepted)
        self.of(LATE).inc(change.late)
        if change.lateness is not None:
            self.of(LATENESS).observe(change.lateness)
        self.of(REDATED).inc(change.redated)
        self.of(SILENT).set(change.silent)
        if change.open_incidents is not None:
            self.of(INCIDENTS).set(change.open_incidents)
        self.of(RAISED).inc(change.degrees_raised)
        self.of(OPEN_EDGES).set(change.open_edges)
        for method, count in change.plans.items():
            self.of(PLANS, method).inc(count)
        if not change.open_edges:
            self._waiting_since = None
        elif self._waiting_since is None or change.watermark != self._watermark:
            self._waiting_since = self._clock()
        self._watermark = change.watermark
        if change.watermark is not None:
            self.of(WATERMARK).set(change.watermark / SECOND)

    def alert(self, alert: Alert) -> None:
        self.of(ALERTS, alert.status, alert.severity).inc()
        if alert.kind == "silence":
            self.of(SILENT).set(alert.status == "firing")

    def snapshot(self, snapshot: Snapshot) -> None:
        self.of(SNAPSHOTS).inc()
        nodes = {(n.node, n.side or ""): n for n in snapshot.proximity[:WATCHED_PER_GRAPH]}
        self.replace(NODE_SCORE, {labels: node.score for labels, node in nodes.items()})
        self.replace(NODE_RANK, {labels: node.rank for labels, node in nodes.items()})
        pairs = {
            (pair.source, pair.source_side or "", pair.target, pair.target_side or ""): pair
            for pair in snapshot.pairs[:WATCHED_PER_GRAPH]
        }
        self.replace(PAIR_SCORE, {labels: pair.score for labels, pair in pairs.items()})
        self.replace(PAIR_RANK, {labels: pair.rank for labels, pair in pairs.items()})

    def _wait(self) -> float:
        since = self._waiting_since  # read once: a scrape holds no lock
        return 0.0 if since is None else self._clock() - since
