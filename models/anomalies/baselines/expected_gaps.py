"""Silences that the user has called harmless. Times are in steps."""

from graphtide.models.anomalies.baselines.clock import DAY, HOUR
from graphtide.models.anomalies.baselines.gaps import MARGIN
from graphtide.models.state import State

MAX_GAPS = 100


class ExpectedGaps:
    """Each excuses later gaps that begin at about its time of day, and are not much longer."""

    def __init__(self, step_seconds: float) -> None:
        self._step_seconds = step_seconds
        self._by_label: dict[str, tuple[int, int]] = {}  # the start and the length
        self._going_on: str | None = None

    def add(self, label: str, start: int, length: int, *, goes_on: bool) -> None:
        self._by_label = dict([*self._by_label.items()][1 - MAX_GAPS :]) | {label: (start, length)}
        self._going_on = label if goes_on else self._going_on

    def withdraw(self, label: str) -> None:
        self._by_label.pop(label, None)

    def ended(self, length: int) -> None:
        """Edges have come, after so long."""
        label, self._going_on = self._going_on, None
        if label in self._by_label:
            start, known = self._by_label[label]
            self._by_label[label] = start, max(length, known)

    def cover(self, start: int, length: float) -> bool:
        for label, (earlier, known) in self._by_label.items():
            apart = (start - earlier) * self._step_seconds % DAY
            # How long the present one will be is not known, so it gets a day.
            least = DAY / self._step_seconds if label == self._going_on else 0
            if min(apart, DAY - apart) <= HOUR and length <= max(MARGIN * known, least):
                return True
        return False

    def state(self) -> State:
        gaps = {label: list(gap) for label, gap in self._by_label.items()}
        return {"gaps": gaps, "going_on": self._going_on}

    def restore(self, state: State) -> None:
        self._by_label = {label: tuple(gap) for label, gap in state["gaps"].items()}
        self._going_on = state["going_on"]
