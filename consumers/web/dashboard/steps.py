"""One graph's anomaly score and traffic, step by step."""

from typing import Any, NamedTuple

from graphtide.consumers.tracking.events import StepClosed
from graphtide.consumers.web.dashboard.series import Series


class _Point(NamedTuple):
    time: int  # Unix milliseconds
    score: float
    events: int


def _keep_peaks(earlier: _Point, later: _Point) -> _Point:
    peak = later if later.score > earlier.score else earlier
    return _Point(peak.time, peak.score, max(earlier.events, later.events))


class Steps:
    def __init__(self) -> None:
        self.last: int | None = None  # Unix milliseconds
        self._first: int | None = None
        self._learnt: int | None = None  # the last step of the warm-up
        self._spacing: int | None = None  # the least time between two steps
        self._series = Series(_keep_peaks, newest=500, older=1500)

    def add(self, step: StepClosed) -> None:
        time = step.time // 1000
        if self.last is None:
            self._first = time
        elif (gap := time - self.last) and (self._spacing is None or gap < self._spacing):
            self._spacing = gap
        self.last = time
        if step.learning:
            self._learnt = time
        self._series.append(_Point(time, step.score, step.events))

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
        }
