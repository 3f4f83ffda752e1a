"""How this process is doing. What a graph has been through is in its incident history."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from graphtide.consumers.tracking.events import (
    Event,
    GraphAdvanced,
    GraphReleased,
    Lag,
    Notice,
    NoticesChanged,
    StepClosed,
)
from graphtide.consumers.web.dashboard.slots import SLOT_SECONDS, Slots, times
from graphtide.stream.records import Rejected


class Vitals:
    """An observer. Any thread may call any method. Views are plain JSON values."""

    def __init__(self, clock: Callable[[], float] = time.time) -> None:
        self.clock = clock
        self.started = clock()
        self.notices: list[Notice] = []
        self._lock = threading.Lock()
        self._edges: dict[str, Slots] = {}  # by graph, for as long as it has been tracked here
        self._lag = Slots(self.started)
        self._lag_by_stage: dict[str, int] = {}
        self._rejected: Counter[str] = Counter()

    def observe(self, events: Sequence[Event]) -> None:
        now = self.clock()
        with self._lock:
            for event in events:
                match event:
                    # A service takes edges in evenly and closes steps in bursts. A replay, which
                    # has no lag, does the opposite.
                    case GraphAdvanced():
                        self._count(event.graph, now, event.accepted if self._lag_by_stage else 0)
                    case StepClosed():
                        self._count(event.graph, now, 0 if self._lag_by_stage else event.events)
                    case GraphReleased():
                        self._edges.pop(event.graph, None)
                    case Lag():
                        self._lag_by_stage[event.stage] = sum(event.records.values())
                        self._lag.set(now, sum(self._lag_by_stage.values()))
                    case Rejected():
                        self._rejected[event.code] += 1
                    case NoticesChanged():
                        self.notices = event.standing

    def view(self, graph: str) -> dict[str, Any]:
        """The graph's edges a second, and this worker's lag. Null is for time that is not known."""
        now = self.clock()
        with self._lock:
            edges = self._edges.get(graph, Slots(now)).values(now, 0)
            return {
                "time": times(now),
                "rate": [None if count is None else count / SLOT_SECONDS for count in edges],
                "lag": self._lag.values(now, None),
                "lag_by_stage": dict(self._lag_by_stage),
                "rejected": dict(self._rejected.most_common()),
            }

    def _count(self, graph: str, now: float, edges: int) -> None:
        if graph not in self._edges:
            self._edges[graph] = Slots(now)
        self._edges[graph].add(now, edges)
