"""One graph's anomaly score and traffic, step by step."""

from typing import Any, NamedTuple

from graphtide.consumers.tracking.events import StepClosed
from graphtide.consumers.tracking.incident_history.series import Series
from graphtide.models.state import State

MOST_SPANS = 200
_HALF_A_DAY = 43_200_000  # milliseconds


class _Point(NamedTuple):
    time: int  # Unix milliseconds
    score: float
    events: int


class _Span(NamedTuple):
    """Steps in which something raised no alert, for one reason."""

    reason: str
    subject: str
    first: int
    last: int
    peak: int  # the time of its largest, which another node's spike may dwarf
    size: float


def _keep_peaks(earlier: _Point, later: _Point) -> _Point:
    peak = later if later.score > earlier.score else earlier
    return _Point(peak.time, peak.score, max(earlier.events, later.events))


class Steps:
    def __init__(self, length: int) -> None:
        """`length` is a step's, in microseconds."""
        self._spacing = length // 1000
        self.last: int | None = None  # Unix milliseconds
        self._first: int | None = None
        self._learnt: int | None = None  # the last step of the warm-up
        self._spans: list[_Span] = []
        self._series = Series(_keep_peaks, newest=500, older=1500)

    def add(self, step: StepClosed) -> None:
        time = step.time // 1000
        if self.last is None:
            self._first = time
        self.last = time
        if step.learning:
            self._learnt = time
        self._series.append(_Point(time, step.score, step.events))
        for reason, subject, size in step.suppressed:
            self._add_span(_Span(reason, subject, time, time, time, size))

    def drop_from(self, time: int) -> None:
        self._series.drop_latest(lambda point: point.time >= time)
        self._spans = [span for span in self._spans if span.last < time]
        self.last = max((point.time for point in self._series.points()), default=None)
        self._learnt = self._learnt and self.last and min(self._learnt, self.last)

    def forget(self, name: str) -> None:
        self._spans = [span for span in self._spans if span.subject != name]

    def view(self) -> dict[str, Any]:
        """Each of the first `older` points stands for `run` steps, at the time of their peak."""
        points = self._series.points()
        return {
            "time": [point.time for point in points],
            "score": [round(point.score, 2) for point in points],
            "events": [point.events for point in points],
            "first": self._first,
            "learnt": self._learnt,
            "spacing": self._spacing,
            "older": len(self._series.older),
            "run": self._series.run,
            "excused": [span._asdict() for span in self._spans],
        }

    def state(self) -> State:
        points = self._series.points()
        return {
            "marks": [self._first, self.last, self._learnt],
            "series": self._series.state(),
            "points": [[point[field] for point in points] for field in range(len(_Point._fields))],
            "spans": list(map(list, self._spans)),
        }

    def restore(self, state: State) -> None:
        self._first, self.last, self._learnt = state["marks"]
        self._series.restore(state["series"], list(map(_Point, *state["points"])))
        self._spans = [_Span(*span) for span in state["spans"]]

    def _add_span(self, new: _Span) -> None:
        # Few steps close on a quiet holiday.
        reach = max(2 * self._spacing, _HALF_A_DAY if new.reason == "holiday" else 0)
        for place in reversed(range(len(self._spans))):
            old = self._spans[place]
            if old[:2] == new[:2] and new.first - old.last <= reach:
                larger = new if new.size > old.size else old
                self._spans[place] = larger._replace(first=old.first, last=new.last)
                return
        self._spans = [*self._spans[1 - MOST_SPANS :], new]
