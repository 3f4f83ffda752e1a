"""Whether a large share of one graph's recent edges is late."""

from collections import deque
from dataclasses import dataclass

from graphtide.consumers.tracking.events import Cause, CauseGone, GraphAdvanced, Notice
from graphtide.stream.decoding.codes import shown
from graphtide.stream.wording import rough_duration

_MINUTES = 10
_LARGE, _SMALL = 0.1, 0.05  # apart, so that a share near either does not make the notice flicker
_FEWEST = 10  # late edges that are worth a word


@dataclass(slots=True)
class _Minute:
    number: int
    accepted: int = 0
    late: int = 0
    latest: float = 0  # seconds behind


class LateShare:
    def __init__(self, graph: str) -> None:
        self._cause = Cause("late_edges", graph)
        self._minutes: deque[_Minute] = deque()

    def add(self, change: GraphAdvanced, now: float) -> Notice | CauseGone | None:
        """For a change that accepted edges. None if it tells nothing new."""
        minute = self._minute(int(now // 60))
        minute.accepted += change.accepted
        minute.late += change.late
        if change.lateness is not None and len(change.lateness):
            minute.latest = max(minute.latest, float(change.lateness.max()))
        late = sum(each.late for each in self._minutes)
        share = late / sum(each.accepted for each in self._minutes)
        if share < _SMALL:
            return CauseGone(self._cause)
        if share < _LARGE or late < _FEWEST or not change.late:
            return None
        latest = max(each.latest for each in self._minutes)
        return Notice(
            self._cause,
            f"{share:.0%} of the recent edges of the graph {shown(self._cause.graph)} came after "
            f"their step had closed{f', up to {rough_duration(latest)} late' if latest else ''}. "
            "They are scored, but not by the detectors drop, reconstruction and shift, and do not "
            "count towards the warm-up. A longer graph.lateness waits for them, and delays every "
            "alert by as much.",
        )

    def _minute(self, number: int) -> _Minute:
        while self._minutes and not 0 <= number - self._minutes[0].number < _MINUTES:
            self._minutes.popleft()
        if not self._minutes or self._minutes[-1].number != number:
            self._minutes.append(_Minute(number))
        return self._minutes[-1]
