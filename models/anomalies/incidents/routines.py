"""Recognises what comes back on a schedule, such as a nightly backup."""

from graphtide.models.anomalies.baselines.clock import DAY, HOUR, MINUTE, WEEK, Clock
from graphtide.models.anomalies.redaction import FORGOTTEN
from graphtide.models.state import State

MAX_ENTRIES = 2_048
MEMORY = 3 * WEEK + DAY
TOLERANCE = 15 * MINUTE
GROWTH = 3.0  # how many times stronger than before a routine may be


class Routines:
    """An event is routine once its node has had one at the same time on two earlier days."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        # Long steps have too few times of day to tell a schedule from chance.
        self._cycle = DAY if clock.step_seconds <= HOUR else WEEK
        self._entries: list[tuple[str, bool, int, float]] = []  # id, a drop?, start, strength

    def note(self, name: str, is_drop: bool, start: int, strength: float) -> None:
        self._entries = [*self._entries[1 - MAX_ENTRIES :], (name, is_drop, start, strength)]

    def forget(self, name: str) -> None:
        """Its entries still count in `started_in`, or an incident's key could be given twice."""
        self._entries = [
            (FORGOTTEN, *entry[1:]) if entry[0] == name else entry for entry in self._entries
        ]

    def allowance(self, names: set[str], is_drop: bool, step: int) -> float:
        """The strength up to which an event that starts now, at these nodes, is routine."""
        cycles: dict[int, float] = {}
        for name, was_drop, start, strength in self._entries:
            if name in names and was_drop == is_drop:
                seconds = (step - start) * self._clock.step_seconds
                count = round(seconds / self._cycle)
                if count and seconds <= MEMORY and abs(seconds - count * self._cycle) <= TOLERANCE:
                    cycles[count] = max(cycles.get(count, 0.0), strength)
        return GROWTH * max(cycles.values()) if len(cycles) >= 2 else 0.0

    @property
    def is_full(self) -> bool:
        return len(self._entries) >= MAX_ENTRIES

    def started_in(self, step: int) -> int:
        return sum(start == step for _, _, start, _ in self._entries)

    def recently(self, name: str, step: int, steps: int) -> bool:
        return any(entry[0] == name and step - entry[2] <= steps for entry in self._entries)

    def state(self) -> State:
        return {"entries": list(map(list, self._entries))}

    def restore(self, state: State) -> None:
        self._entries = list(map(tuple, state["entries"]))
