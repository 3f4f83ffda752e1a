"""How events move the metrics."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import prometheus_client as prometheus
from prometheus_client.registry import Collector

from graphtide.consumers.settings import Settings
from graphtide.consumers.tracking import events
from graphtide.consumers.tracking.scores import ScoreRows
from graphtide.consumers.web import metric_list as m
from graphtide.consumers.web.backend import Backend
from graphtide.consumers.web.bulk_histogram import BulkHistogram
from graphtide.consumers.web.graph_gauges import (
    GRAPH_GAUGES,
    POOL,
    GraphGauges,
    Levels,
    expected_wait,
)
from graphtide.consumers.web.metric_list import Metric
from graphtide.stream.decoding import CODES
from graphtide.stream.escaping import for_terminal
from graphtide.stream.records import Alert, Rejected, Snapshot

WATCHED_PER_GRAPH = 100  # nodes, and as many pairs; snapshots hold the rest

logger = logging.getLogger(__name__)


_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 30, 120)
_LATENESS_BUCKETS = (10, 30, 60, 120, 300, 600, 1_800, 3_600, 21_600, 86_400)


class Metrics:
    """An observer that keeps `registry` current. A graph's series last while it is tracked here."""

    def __init__(
        self, settings: Settings | None = None, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._settings = settings or Settings()
        prometheus.disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = prometheus.CollectorRegistry()
        prometheus.ProcessCollector(registry=self.registry)
        self._clock = clock
        self._lock = threading.Lock()
        self._gauges = GraphGauges(self._settings.http.metric_graphs, clock, self._lock)
        self.registry.register(self._gauges)
        others = [metric for metric in m.DECLARED if metric not in (*GRAPH_GAUGES, m.POOLED)]
        self._all = {metric: _register(metric, self.registry) for metric in others}
        self._own: dict[str, _GraphSeries] = {}
        self._pool: _GraphSeries | None = None
        self._stages: dict[str, _Series] = {}
        self._flags: dict[Metric, set[tuple[str, ...]]] = {}
        for code in CODES:  # a counter that first appears at 1 shows no increase
            self._all[m.REJECTED_RECORDS].labels(code)
            self._all[m.REJECTED_EDGES].labels(code)
        self._all[m.LONGEST_EXPECTED_WAIT].set(max(map(expected_wait, self._settings.shapes())))

    def follow_readiness(self, backend: Backend) -> None:
        """Asked at each scrape, since a worker that cannot work has no events to tell of."""
        self._all[m.READY].set_function(lambda: backend.unready() is None)

    def observe(self, batch: Sequence[events.Event]) -> None:
        with self._lock:
            for event in batch:
                self._observe(event)

    def _observe(self, event: events.Event) -> None:
        match event:
            case events.StepClosed():
                self._levels(event.graph).step_closed(event)
                self._series(event.graph).of(m.STEPS).inc()
                self._all[m.STEP_TIME].observe(event.seconds)
                for reason in {each.reason for each in event.suppressed}:
                    self._series(event.graph).of(m.SUPPRESSED, reason).inc()
            case events.GraphAdvanced():
                self._levels(event.graph).advanced(event, self._clock())
                self._series(event.graph).advanced(event)
            case Snapshot():
                (series := self._series(event.graph)).of(m.SNAPSHOTS).inc()
                if series is not self._pool:
                    series.watched(event)
            case Alert():
                self._series(event.graph).of(m.ALERTS, event.status, event.severity).inc()
                if event.kind == "silence":
                    self._levels(event.graph).values[m.SILENT] = event.status == "firing"
            case ScoreRows():
                self._series(event.graph).of(m.SCORE_ROWS).inc(len(event))
            case events.GraphFailed():
                self._levels(event.graph).values[m.FAILED] = 1
            case events.GraphReleased():
                self._gauges.graphs.pop(event.graph, None)
                if event.graph in self._own:
                    self._own.pop(event.graph).drop()
            case Rejected():
                self._all[m.REJECTED_RECORDS].labels(event.code).inc()
                self._all[m.REJECTED_EDGES].labels(event.code).inc(len(event.rows or [0]))
            case events.Ingested():
                self._all[m.RECORDS].inc(event.records)
                self._all[m.EDGES].inc(event.edges)
                self._all[m.PASSED_OVER].inc(event.passed_over)
            case events.Lag():
                stage = self._stages.setdefault(event.stage, _Series(self._all, event.stage))
                stage.replace(m.LAG, {(str(number),): n for number, n in event.records.items()})
            case events.Checkpointed():
                self._all[m.CHECKPOINT_TIME].observe(event.seconds)
                self._all[m.CHECKPOINT_BYTES].inc(event.bytes)
            case events.Restored():
                self._all[m.RESTORE_TIME].observe(event.seconds)
                self._all[m.DAMAGED].inc(event.damaged)
            case events.OffsetsLost():
                self._all[m.LOST].inc(event.records)
            case events.BlockagesChanged():
                self._raise_flags(m.BLOCKED, {(topic, str(n)) for topic, n in event.partitions})
            case events.NoticesChanged():
                causes = {tuple(map(for_terminal, notice.cause)) for notice in event.standing}
                self._raise_flags(m.NOTICE, causes)

    def _raise_flags(self, metric: Metric, raised: set[tuple[str, ...]]) -> None:
        """These series of the gauge are 1, and it has no others."""
        before, self._flags[metric] = self._flags.get(metric, set()), raised
        for labels in before - raised:
            self._all[metric].remove(*labels)
        for labels in raised - before:
            self._all[metric].labels(*labels).set(1)

    def _levels(self, graph: str) -> Levels:
        """Also gives the graph series of its own, as soon as there is room."""
        graphs = self._gauges.graphs
        if graph not in graphs:
            graphs[graph] = Levels(self._settings.for_graph(graph).graph)
        has_room = len(self._own) < self._settings.http.metric_graphs
        if (
            graph != POOL
            and graphs[graph].is_pooled
            and (has_room or graph in self._settings.graphs)
        ):
            self._own[graph], graphs[graph].is_pooled = _GraphSeries(self._all, graph), False
        return graphs[graph]

    def _series(self, graph: str) -> "_GraphSeries":
        if not self._levels(graph).is_pooled:
            return self._own[graph]
        if self._pool is None:
            self._pool = _GraphSeries(self._all, POOL)
            message = "Graphs beyond http.metric_graphs (%d) share the label %r in the metrics"
            logger.warning(message, self._settings.http.metric_graphs, POOL)
        return self._pool


class WithoutNodes(Collector):
    """For a caller who may not see ids: a watch list may be a list of suspects."""

    def __init__(self, registry: Collector) -> None:
        self._registry = registry

    def collect(self) -> Iterator[prometheus.Metric]:
        for family in self._registry.collect():
            if all(m.NODE_LABELS.isdisjoint(sample.labels) for sample in family.samples):
                yield family


def _register(metric: Metric, registry: prometheus.CollectorRegistry) -> Any:
    kinds: dict[str, Callable[..., Any]] = {
        "counter": prometheus.Counter,
        "gauge": prometheus.Gauge,
        "histogram": partial(prometheus.Histogram, buckets=_BUCKETS),
    }
    kind = kinds[metric.type]
    if metric is m.LATENESS:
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
    """The counters of one graph or of the pool, and what a graph watches."""

    def __init__(self, families: dict[Metric, Any], name: str) -> None:
        super().__init__(families, name)
        for metric in (m.ACCEPTED, m.LATE, m.LATENESS, m.REDATED, m.STEPS, m.RAISED, m.SNAPSHOTS):
            self.of(metric)
        for status in ("firing", "resolved"):
            for severity in ("warning", "critical"):
                self.of(m.ALERTS, status, severity)

    def advanced(self, change: events.GraphAdvanced) -> None:
        self.of(m.ACCEPTED).inc(change.accepted)
        self.of(m.LATE).inc(change.late)
        if change.lateness is not None:
            self.of(m.LATENESS).observe(change.lateness)
        self.of(m.REDATED).inc(change.redated)
        self.of(m.RAISED).inc(change.degrees_raised)
        for method, count in change.plans.items():
            self.of(m.PLANS, method).inc(count)

    def watched(self, snapshot: Snapshot) -> None:
        nodes = {(n.node, n.side or ""): n for n in snapshot.proximity[:WATCHED_PER_GRAPH]}
        self.replace(m.NODE_SCORE, {labels: node.score for labels, node in nodes.items()})
        self.replace(m.NODE_RANK, {labels: node.rank for labels, node in nodes.items()})
        pairs = {
            (pair.source, pair.source_side or "", pair.target, pair.target_side or ""): pair
            for pair in snapshot.pairs[:WATCHED_PER_GRAPH]
        }
        self.replace(m.PAIR_SCORE, {labels: pair.score for labels, pair in pairs.items()})
        self.replace(m.PAIR_RANK, {labels: pair.rank for labels, pair in pairs.items()})
