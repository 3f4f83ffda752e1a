"""One graph's charts and incidents, made from its own events."""

import threading
from dataclasses import asdict, dataclass
from typing import Any

from graphtide.consumers.tracking.events import Event, GraphAdvanced, IncidentGrew, StepClosed
from graphtide.consumers.tracking.incident_history.incidents import Incidents, Peak
from graphtide.consumers.tracking.incident_history.ranks import RankSeries, lines
from graphtide.consumers.tracking.incident_history.steps import Steps
from graphtide.models.state import Stateful, Stored
from graphtide.stream.records import Alert, Snapshot


@dataclass(slots=True)
class Facts:
    nodes: int = 0
    edges: int = 0
    accuracy: float | None = None
    learning: bool = True
    accepted: int = 0
    late: int = 0
    open_edges: int = 0


class IncidentHistory(Stateful):
    """It has its own lock, so that the page never waits for a step."""

    incidents: Stored[Incidents]
    facts: Stored[Facts]
    _steps: Stored[Steps]
    _standings: Stored[RankSeries]

    def __init__(self, step_length: int) -> None:
        self.incidents = Incidents()
        self.facts = Facts()
        self.version = 0  # changes whenever the view may have, within one process
        self._steps = Steps(step_length)
        self._standings = RankSeries()
        self._warming: tuple[str, ...] = ()  # not stored, as each step tells it anew
        self._lock = threading.Lock()

    def note(self, event: Event) -> None:
        facts = self.facts
        with self._lock:
            match event:
                case StepClosed():
                    self._steps.add(event)
                    facts.nodes, facts.edges = event.nodes, event.edges
                    facts.accuracy, facts.learning = event.accuracy, event.learning
                    self._warming = () if event.learning else event.warming
                case GraphAdvanced():
                    facts.accepted += event.accepted
                    facts.late += event.late
                    facts.open_edges = event.open_edges
                case Alert():
                    self.incidents.add(event)
                case IncidentGrew():
                    self.incidents.grew(event.id, Peak(event.score, event.summary))
                case Snapshot():
                    self._standings.add(event)
            self.version += 1

    def go_back(self, time: int) -> None:
        """The steps from that time on will come again. Incidents stay, as they were published."""
        with self._lock:
            self._steps.drop_from(time // 1000)
            self._standings.drop_after(time // 1000)

    def forget(self, name: str, nodes: int, edges: int) -> None:
        """The graph has so many nodes and edges without it."""
        with self._lock:
            self.facts.nodes, self.facts.edges = nodes, edges
            for part in (self.incidents, self._steps, self._standings):
                part.forget(name)

    def view(self) -> dict[str, Any]:
        """Plain JSON values, with times in Unix milliseconds."""
        with self._lock:
            facts, steps, standings = (
                asdict(self.facts),
                self._steps.view(),
                self._standings.points(),
            )
        rows = [incident.row() for incident in self.incidents.by_id.values()]
        return {
            **facts,
            "warming": list(self._warming),
            "steps": steps,
            "standings": lines(standings),
            "incidents": sorted(rows, key=lambda row: -row["start"]),
            "dropped_incidents": self.incidents.dropped,
        }
