"""The gauges of any number of graphs, in a bounded number of series."""

import heapq
import threading
from collections.abc import Callable, Iterator

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from graphtide.consumers.settings.sections import GraphSettings
from graphtide.consumers.tracking import events
from graphtide.consumers.web import metric_list as m
from graphtide.stream.escaping import for_terminal
from graphtide.stream.settings.base import SECOND

POOL = "(other graphs)"  # the label that graphs share if they have none of their own

# Each gauge, and how the pool's value comes from its graphs'.
GRAPH_GAUGES: dict[m.Metric, Callable[[list[float]], float]] = {
    **dict.fromkeys([m.OPEN_EDGES, m.GRAPH_NODES, m.GRAPH_EDGES, m.INCIDENTS], sum),
    **dict.fromkeys([m.FAILED, m.SILENT, m.LEARNING, m.WARMING], max),
    **dict.fromkeys([m.SCORE, m.WAIT, m.EXPECTED_WAIT], max),
    **dict.fromkeys([m.WATERMARK, m.ACCURACY], min),
}

Readings = dict[m.Metric, float]


def expected_wait(shape: GraphSettings) -> float:
    return (shape.step + shape.lateness + shape.idle_after) / SECOND


class Levels:
    """One graph's gauges."""

    def __init__(self, shape: GraphSettings) -> None:
        self.is_pooled = True
        self.values: Readings = {m.FAILED: 0, m.SILENT: 0, m.EXPECTED_WAIT: expected_wait(shape)}
        self._watermark: int | None = None
        self._waiting_since: float | None = None

    def step_closed(self, step: events.StepClosed) -> None:
        self.values |= {
            m.GRAPH_NODES: step.nodes,
            m.GRAPH_EDGES: step.edges,
            m.SCORE: step.score,
            m.LEARNING: step.learning,
            m.WARMING: len(step.warming),
            m.INCIDENTS: step.open_incidents,
        }
        if step.accuracy is not None:
            self.values[m.ACCURACY] = step.accuracy

    def advanced(self, change: events.GraphAdvanced, now: float) -> None:
        self.values |= {m.SILENT: change.silent, m.OPEN_EDGES: change.open_edges}
        if change.open_incidents is not None:
            self.values[m.INCIDENTS] = change.open_incidents
        if not change.open_edges:
            self._waiting_since = None
        elif self._waiting_since is None or change.watermark != self._watermark:
            self._waiting_since = now
        self._watermark = change.watermark
        if change.watermark is not None:
            self.values[m.WATERMARK] = change.watermark / SECOND

    def read(self, now: float) -> Readings:
        since = self._waiting_since
        return self.values | {m.WAIT: 0.0 if since is None else now - since}


class GraphGauges(Collector):
    """Pooled graphs share one series, but the `most` that are in the worst trouble leave it."""

    def __init__(self, most: int, clock: Callable[[], float], lock: threading.Lock) -> None:
        self.graphs: dict[str, Levels] = {}  # whoever changes them holds `lock`
        self._most, self._clock, self._lock = most, clock, lock

    def collect(self) -> Iterator[GaugeMetricFamily]:
        named: dict[str, Readings] = {}
        pooled: dict[str, Readings] = {}
        with self._lock:
            now = self._clock()
            for name, levels in self.graphs.items():
                (pooled if levels.is_pooled else named)[name] = levels.read(now)
        yield GaugeMetricFamily(m.POOLED.name, m.POOLED.help, len(pooled))
        troubles = {name: _trouble(readings) for name, readings in pooled.items() if name != POOL}
        for name in heapq.nlargest(self._most, troubles, key=troubles.__getitem__):
            if any(troubles[name]):
                named[name] = pooled.pop(name)
        for gauge, combine in GRAPH_GAUGES.items():
            family = GaugeMetricFamily(gauge.name, gauge.help, labels=gauge.labels)
            for name, readings in named.items():
                if gauge in readings:
                    family.add_metric([for_terminal(name)], readings[gauge])
            if values := [readings[gauge] for readings in pooled.values() if gauge in readings]:
                family.add_metric([POOL], combine(values))
            yield family


def _trouble(readings: Readings) -> tuple[float, ...]:
    """The worst kind first. All are 0 for a graph that is well."""
    is_stalled = readings[m.WAIT] > readings[m.EXPECTED_WAIT]
    return readings[m.FAILED], readings[m.SILENT], is_stalled, readings.get(m.INCIDENTS, 0)
