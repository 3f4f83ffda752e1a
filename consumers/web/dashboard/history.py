"""What the dashboard remembers of the stream."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from graphtide.consumers.tracking.events import (
    Event,
    GraphAdvanced,
    GraphFailed,
    GraphReleased,
    Lag,
    Notice,
    NoticesChanged,
    StepClosed,
)
from graphtide.consumers.web.dashboard.flow import Flow
from graphtide.consumers.web.dashboard.incidents import Incident, Incidents
from graphtide.consumers.web.dashboard.standings import Standings, lines
from graphtide.consumers.web.dashboard.steps import Steps
from graphtide.stream.records import Alert, Rejected, Snapshot

MOST_GRAPHS = 100
# A graph that was silent for this long gives its place to a new one, if places are short and it
# is in no trouble.
SILENT_SECONDS = 600


@dataclass(slots=True)
class _Graph:
    steps: Steps = field(default_factory=Steps)
    standings: Standings = field(default_factory=Standings)
    incidents: Incidents = field(default_factory=Incidents)
    size: tuple[int, int] = (0, 0)  # nodes and edges
    kind: str | None = None
    accuracy: float | None = None
    learning: bool = False
    accepted: int = 0
    late: int = 0
    open_edges: int = 0
    failure: str | None = None
    released: bool = False
    silent: bool = False  # a silence alert is firing
    heard: float = 0.0  # by the wall clock
    version: int = 0

    @property
    def is_in_trouble(self) -> bool:
        return bool(self.failure or self.silent or self.incidents.firing())

    def apply(self, event: Event) -> None:
        match event:
            case StepClosed():
                if self.steps.last is not None and event.time // 1000 < self.steps.last:
                    self.steps, self.standings = Steps(), Standings()  # the graph was reset
                self.steps.add(event)
                self.accuracy, self.learning = event.accuracy, event.learning
                self.size = event.nodes, event.edges
                self.failure, self.released = None, False
            case GraphAdvanced():
                self.accepted += event.accepted
                self.late += event.late
                self.open_edges, self.kind = event.open_edges, event.kind
                self.released, self.silent = False, event.silent
            case Alert():
                self.incidents.add(event)
                if event.kind == "silence":
                    self.silent = event.status == "firing"
            case Snapshot():
                self.standings.add(event)
                if self.steps.last is None:
                    self.size = event.nodes, event.edges
            case GraphFailed():
                self.failure = event.reason
            case GraphReleased():
                self.released = True


class History:
    """An observer with bounded memory. Any thread may call any method.

    The views are plain JSON values, with times in Unix milliseconds.
    """

    def __init__(self, clock: Callable[[], float] = time.time) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._started = clock()
        self._flow = Flow(self._started)
        self._graphs: dict[str, _Graph] = {}
        self._rejected: Counter[str] = Counter()
        self._notices: list[Notice] = []
        self._crowded = False
        self._next_eviction = 0.0
        self._version = 0

    def observe(self, events: Sequence[Event]) -> None:
        now = self._clock()
        with self._lock:
            self._version += 1
            for event in events:
                if isinstance(event, GraphAdvanced | StepClosed):
                    self._flow.count(event, now)
                elif isinstance(event, Lag):
                    self._flow.note_lag(event, now)
                elif isinstance(event, Rejected):
                    self._rejected[event.code] += 1
                elif isinstance(event, NoticesChanged):
                    self._notices = event.standing
                name = getattr(event, "graph", None)
                if name is not None and (
                    graph := self._graphs.get(name) or self._admit(name, event, now)
                ):
                    graph.apply(event)
                    graph.heard, graph.version = now, self._version

    def overview(self) -> dict[str, Any]:
        """The process as a whole. A graph's `version` changes whenever its view does."""
        with self._lock:
            return {
                "started": self._started * 1000,
                "flow": self._flow.view(self._clock()),
                "rejected": dict(self._rejected.most_common()),
                "crowded": self._crowded,
                "notices": [{"graph": n.cause.graph, "text": n.message} for n in self._notices],
                "graphs": [
                    {
                        "name": name,
                        "version": graph.version,
                        "firing": graph.incidents.firing(),
                        "silent": graph.silent,
                    }
                    for name, graph in sorted(self._graphs.items())
                ],
            }

    def graph(self, name: str) -> dict[str, Any] | None:
        with self._lock:
            graph = self._graphs.get(name)
            if graph is None:
                return None
            standings = graph.standings.points()
            incidents = list(graph.incidents.by_id.values())
            facts = {
                "name": name,
                "kind": graph.kind,
                "steps": graph.steps.view(),
                "accuracy": graph.accuracy,
                "learning": graph.learning,
                "nodes": graph.size[0],
                "edges": graph.size[1],
                "accepted": graph.accepted,
                "late": graph.late,
                "open_edges": graph.open_edges,
                "failure": graph.failure,
                "released": graph.released,
                "silent": graph.silent,
                "dropped_incidents": graph.incidents.dropped,
            }
        return {
            **facts,
            "standings": lines(standings),
            "incidents": sorted(map(Incident.row, incidents), key=lambda row: -row["start"]),
        }

    def incident(self, graph: str, incident_id: str) -> Incident | None:
        with self._lock:
            known = self._graphs.get(graph)
            return known.incidents.by_id.get(incident_id) if known else None

    def _admit(self, name: str, event: Event, now: float) -> _Graph | None:
        if isinstance(event, GraphReleased):
            return None
        # Evicting the least recently heard would leave every graph of a busy crowd with no past.
        if len(self._graphs) >= MOST_GRAPHS and now >= self._next_eviction:
            self._next_eviction = now + 1
            for other, graph in list(self._graphs.items()):
                if graph.released or (
                    now - graph.heard > SILENT_SECONDS and not graph.is_in_trouble
                ):
                    del self._graphs[other]
                    self._next_eviction = now
                    break
        if len(self._graphs) >= MOST_GRAPHS:
            self._crowded = True
            if not (_tells_of_trouble(event) and self._evict_least_busy()):
                return None
        self._graphs[name] = _Graph()
        return self._graphs[name]

    def _evict_least_busy(self) -> bool:
        """False if every graph is in trouble."""
        well = [name for name, graph in self._graphs.items() if not graph.is_in_trouble]
        if well:
            del self._graphs[min(well, key=lambda name: self._graphs[name].accepted)]
        return bool(well)


def _tells_of_trouble(event: Event) -> bool:
    if isinstance(event, GraphAdvanced):
        return event.silent
    return isinstance(event, GraphFailed) or (isinstance(event, Alert) and event.status == "firing")
