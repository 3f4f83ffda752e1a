"""graphtide's side of a race: the models alone, or the whole tracker. Settings are the defaults."""

from collections import Counter

import numpy as np
import pyarrow as pa

from benchmarks.graphs import Synthetic
from benchmarks.harness import seconds
from benchmarks.race import DEFAULTS, step_time
from graphtide.consumers.tracking.events import Event, GraphAdvanced
from graphtide.consumers.tracking.tracker import Tracker
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.graph import Graph
from graphtide.models.graph.view import Node
from graphtide.models.proximity.planner import Method
from graphtide.models.proximity.proximity import Proximity
from graphtide.models.proximity.standings import standings
from graphtide.stream import journal
from graphtide.stream.edges import EDGE_COLUMNS
from graphtide.stream.records import DEFAULT_GRAPH, Snapshot


class Models:
    """The graph and its proximity, up to every list of a snapshot."""

    def __init__(self, shape: Synthetic, watched: list[Node], method: Method | None = None) -> None:
        settings, walk = DEFAULTS.graph, DEFAULTS.proximity
        graph = Graph(
            shape.kind, settings.aggregation, window_steps=settings.window // settings.step
        )
        graph.advance(0)
        graph.apply(shape.edges())
        self.proximity = Proximity(graph, damping=walk.damping, degrees=walk.degrees, method=method)
        self.sources = watched
        if shape.kind == "bipartite":
            self.proximity.update_core("rebuild")
        standings(self.proximity, walk.top_k, watched)
        self.proximity.take_counts()

    def step_time(self, edges: StepEdges) -> float:
        return step_time(self.proximity, edges, self.sources)

    def plans(self) -> dict[str, int]:
        return self.proximity.take_counts()[0]


class WholeTracker:
    """From journal entries to events, with every detector, and a snapshot when one is due.

    Ten pairs are watched. So is one of their sources, which calls for centrality at every step.
    """

    def __init__(self, shape: Synthetic) -> None:
        self.sources, self._tracker = shape.watch_list(), Tracker()
        targets = shape.target_ids[:: shape.target_count // 10]
        pairs = [{"source": s.id, "target": t} for s, t in zip(self.sources, targets, strict=False)]
        nodes = [{"node": self.sources[-1].id}]
        self._apply(journal.Watch(graph=DEFAULT_GRAPH, watched=True, nodes=nodes, pairs=pairs))
        self._plans: Counter[str] = Counter()
        self.snapshots: list[bool] = []  # whether each step took one
        self.step_time(shape.edges())
        self._plans, self.snapshots = Counter(), []
        self.proximity = self._tracker.graph(DEFAULT_GRAPH).engine.proximity

    def step_time(self, edges: StepEdges) -> float:
        """The input then falls idle, which closes the step."""
        start, read = edges.step * DEFAULTS.graph.step, edges.step + 1
        end = start + DEFAULTS.graph.step + DEFAULTS.graph.lateness
        entries = (
            journal.Edges(graph=DEFAULT_GRAPH, partition=0, table=_table(edges, start)),
            _progress(start, read, start),
            _progress(end - DEFAULTS.graph.idle_after, read),
            _progress(end, read),
        )
        events: list[Event] = []
        taken = seconds(lambda: events.extend(self._apply(*entries)))
        assert self._tracker.graph(DEFAULT_GRAPH).engine.graph.step == edges.step
        for event in events:
            self._plans.update(event.plans if isinstance(event, GraphAdvanced) else {})
        self.snapshots.append(any(isinstance(event, Snapshot) for event in events))
        return taken

    def plans(self) -> dict[str, int]:
        return dict(self._plans)

    def _apply(self, *entries: journal.Entry) -> list[Event]:
        return [event for entry in entries for event in self._tracker.apply(entry)]


def _progress(wall: int, position: int, time: int | None = None) -> journal.Progress:
    reached = journal.Reached(position=position, time=time)
    return journal.Progress(wall=wall, ends={0: position}, reached={0: reached})


def _table(edges: StepEdges, time: int) -> pa.Table:
    same = {"time": time, "remove": False, "offset": edges.step, "row": -1, "dated": True}
    columns = {name: np.full(len(edges), value) for name, value in same.items()}
    ends = {"source": edges.sources.tolist(), "target": edges.targets.tolist()}
    return pa.Table.from_pydict(columns | ends | {"weight": edges.weights}, EDGE_COLUMNS)
