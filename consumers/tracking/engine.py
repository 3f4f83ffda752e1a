"""One graph's models, and the order in which a step passes through them."""

import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from graphtide.consumers.events import Event, StepClosed
from graphtide.consumers.settings.sections import TrackingSettings
from graphtide.consumers.tracking.frozen import FrozenGraph
from graphtide.consumers.tracking.publishing import Alerts, snapshot_of
from graphtide.consumers.tracking.watchlist import WatchList
from graphtide.models.anomalies.monitor import Monitor, Tuning
from graphtide.models.anomalies.report import Change
from graphtide.models.arrays import Bools
from graphtide.models.explanations.communities.labels import CommunityLabels
from graphtide.models.explanations.timeline.history import StepHistory
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.graph import Graph
from graphtide.models.proximity.proximity import Proximity
from graphtide.models.proximity.standings import Standings, standings
from graphtide.models.state import State, Stateful
from graphtide.stream.errors import GraphtideError
from graphtide.stream.moments import moment
from graphtide.stream.records import Alert, Snapshot
from graphtide.stream.settings.base import SECOND


class Engine:
    def __init__(self, name: str, settings: TrackingSettings) -> None:
        self._name = name
        self._settings = settings
        shape = settings.graph
        self.watchlist = WatchList(name, settings)
        self.graph = Graph(
            shape.kind,
            shape.aggregation,
            window_steps=shape.window // shape.step,
            half_life_steps=shape.half_life / shape.step,
        )
        self.proximity = Proximity(
            self.graph,
            damping=settings.proximity.damping,
            degrees=settings.proximity.degrees,
            core_memory=settings.proximity.core_memory,
        )
        self._monitor = Monitor(
            self.graph,
            self.proximity,
            step_seconds=shape.step / SECOND,
            tuning=Tuning(**dict(settings.alerts)),
        )
        self._alerts = Alerts(name)
        self._history = StepHistory()
        self._communities = CommunityLabels()
        self._step = -1  # the last one that the graph has reached
        self._snapshot_due: int | None = None  # set while the graph differs from its snapshot
        self._flushed = False  # the last snapshot was asked for
        self._frozen: FrozenGraph | None = None

    def pass_time(self, before: int) -> Iterator[Event]:
        """Run those empty steps before `before` in which something is due, and skip the rest."""
        while dues := [s for s in (self._snapshot_due, self._monitor.next_due()) if s is not None]:
            step = max(min(dues), self._step + 1)
            if step >= before:
                return
            self._advance(step)
            yield from self.close_step(StepEdges.of(step, [], []))

    def make_room(self, edges: StepEdges) -> tuple[StepEdges, dict[str, Bools]]:
        """Expire what the step leaves behind. Gives the rows that fit, and by limit the others."""
        self._advance(edges.step)
        limits = self._settings.limits
        fits = self.graph.admissible(edges, limits.nodes, limits.edges)
        if fits is None:
            return edges, {}
        nodes_fit = self.graph.admissible(edges, limits.nodes, sys.maxsize)
        no_node = np.zeros_like(fits) if nodes_fit is None else ~fits & ~nodes_fit
        return _rows(edges, fits), {"nodes": no_node, "edges": ~fits & ~no_node}

    def close_step(self, edges: StepEdges) -> list[Event]:
        started = time.perf_counter()  # for a metric only
        # 1. Score the step against the past, before the graph learns it.
        self._monitor.score(edges)
        # 2. Apply it. Proximity catches up only when someone asks.
        if len(edges):
            self.graph.apply(edges)
            self._changed(edges.step)
            self._history.add(edges)
            self._communities.count(len(edges))
        # 3. Rank, if a snapshot or the watch list needs it.
        is_snapshot = self._snapshot_due is not None and self._snapshot_due <= edges.step
        ranks = self._standings(is_snapshot) if is_snapshot or self.watchlist else None
        # 4. Turn scores into incidents, and publish.
        report = self._monitor.decide(ranks)
        start = edges.step * self._settings.graph.step
        events: list[Event] = [
            self._alerts.publish(change, moment(start), self._explain(change))
            for change in report.changes
        ]
        if is_snapshot and ranks:
            events.append(self._snapshot(ranks, flushed=False))
        closed = StepClosed(
            graph=self._name,
            time=start,
            events=int(edges.counts.sum()),
            nodes=self.graph.node_count,
            edges=self.graph.edge_count,
            score=report.score,
            accuracy=report.accuracy,
            open_incidents=report.open_incidents,
            seconds=time.perf_counter() - started,
            pairs=(edges, report.edge_scores),
        )
        return [closed, *events]

    def add_late(self, edges: StepEdges, watermark: int) -> None:
        self.graph.apply(edges)
        self._changed(watermark)

    def abandon(self, why: str) -> list[Alert]:
        return self._alerts.abandon(moment(self._end()), why)

    def flush(self) -> list[Snapshot]:
        """A snapshot, unless the schedule has just given the same one."""
        repeats_schedule = self._snapshot_due is None and not self._flushed
        self._flushed = True
        if self._step < 0 or repeats_schedule:
            return []
        return [self._snapshot(self._standings(lists=True), flushed=True)]

    def freeze(self) -> FrozenGraph:
        if self._step < 0:
            raise GraphtideError(f"no step of the graph {self._name!r} has closed yet")
        if self._frozen is None:
            self._frozen = FrozenGraph(
                self._name,
                moment(self._end()),
                self.proximity.freeze(),
                self._monitor,
                self._settings.graph.step,
                self._history.freeze(),
                self._communities.anchors,
            )
        return self._frozen

    def state(self) -> State:
        schedule = {
            "step": self._step,
            "snapshot_due": self._snapshot_due,
            "flushed": self._flushed,
        }
        return schedule | {name: part.state() for name, part in self._parts().items()}

    def restore(self, state: State) -> None:
        self._step, self._snapshot_due = state["step"], state["snapshot_due"]
        self._flushed = state["flushed"]
        for name, part in self._parts().items():
            part.restore(state[name])

    def _parts(self) -> dict[str, Stateful]:
        return {
            "watchlist": self.watchlist,
            "graph": self.graph,
            "proximity": self.proximity,
            "monitor": self._monitor,
            "alerts": self._alerts,
            "history": self._history,
            "communities": self._communities,
        }

    def _advance(self, step: int) -> None:
        self._frozen = None
        if step > self._step:
            self._step, version = step, self.graph.version
            self.graph.advance(step)
            if self.graph.version != version:
                self._changed(step)

    def _changed(self, step: int) -> None:
        """Book a snapshot for the first step from `step` on that reaches a multiple of `every`."""
        if self._snapshot_due is None:
            length, every = self._settings.graph.step, self._settings.snapshots.every
            boundary = (step * length // every + 1) * every
            self._snapshot_due = (boundary - 1) // length

    def _standings(self, lists: bool) -> Standings:
        top_k, watched = self._settings.proximity.top_k if lists else 0, self.watchlist
        return standings(self.proximity, top_k, watched.nodes, watched.pairs, centrality=lists)

    def _explain(self, change: Change) -> dict[str, Any]:
        return {}

    def _snapshot(self, ranks: Standings, flushed: bool) -> Snapshot:
        self._snapshot_due, self._flushed = None, flushed
        if self._communities.offer(self.graph.edge_count, self.graph.view):
            self._frozen = None
        anomaly = self._monitor.anomalies(self._settings.proximity.top_k)
        return snapshot_of(self._name, moment(self._end()), self.graph, ranks, anomaly)

    def _end(self) -> int:
        return (self._step + 1) * self._settings.graph.step


def _rows(edges: StepEdges, kept: Bools) -> StepEdges:
    return StepEdges(
        edges.step,
        edges.sources[kept],
        edges.targets[kept],
        edges.weights[kept],
        edges.counts[kept],
        edges.removed[kept],
    )
