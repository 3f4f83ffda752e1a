"""When ingest must write a Progress although it has read nothing. Times are in microseconds."""

from graphtide.consumers.settings.sections import GraphSettings
from graphtide.stream.settings.base import SECOND

# Counted, not timed: trackers measure silence by the beats that they get, so an outage adds none.
_BEATS_PER_IDLE_AFTER = 10
_BEATS_AFTER_ACTIVITY = 15
_RARELY = 300 * SECOND
_IDLE_BEAT = 0.4  # of `idle_after`; a tracker takes a wait of over half of it for an outage


class Heartbeat:
    def __init__(self, graph: GraphSettings) -> None:
        self._graph = graph
        self._last = 0
        self._beats_left = 0

    def is_due(self, now: int, newest_edge: int | None) -> bool:
        """Often until the input counts as idle, and then enough to measure a silence by.

        Also as the wall clock ends each open step.
        """
        often = self._graph.idle_after // _BEATS_PER_IDLE_AFTER
        seldom = min(_IDLE_BEAT * self._graph.idle_after, _RARELY)
        if abs(now - self._last) >= (often if self._beats_left else seldom):
            return True
        passed = self._passed(self._last)
        may_be_open = newest_edge is not None and newest_edge // self._graph.step >= passed
        return may_be_open and self._passed(now) > passed

    def outage(self, now: int) -> int:
        """For how long no beat could be written, if one is overdue."""
        waited = now - self._last
        return waited if self._last and waited > self._graph.idle_after // 2 else 0

    def written(self, now: int, was_active: bool) -> None:
        self._last = now
        self._beats_left = _BEATS_AFTER_ACTIVITY if was_active else max(self._beats_left - 1, 0)

    def _passed(self, wall: int) -> int:
        return (wall - self._graph.lateness) // self._graph.step
