"""When ingest must write a Progress although it has read nothing. Times are in microseconds."""

from graphtide.consumers.settings.sections import TrackingSettings
from graphtide.stream.settings.base import SECOND

# Counted, not timed: trackers measure silence by the beats that they get, so an outage adds none.
_BEATS_PER_IDLE_AFTER = 10
_BEATS_AFTER_ACTIVITY = 15
_RARELY = 300 * SECOND
_IDLE_BEAT = 0.4  # of `idle_after`; a tracker takes a wait of over half of it for an outage


class Heartbeat:
    def __init__(self, settings: TrackingSettings) -> None:
        self._idle_after = settings.shortest_idle_after()
        self._paces = {(shape.step, shape.lateness) for shape in settings.shapes()}
        self._last = 0
        self._beats_left = 0

    def is_due(self, now: int, newest_edge: int | None) -> bool:
        """Often until the input counts as idle, and then enough to measure a silence by.

        Also as the wall clock ends each open step, of any graph's length.
        """
        often = self._idle_after // _BEATS_PER_IDLE_AFTER
        seldom = min(_IDLE_BEAT * self._idle_after, _RARELY)
        if abs(now - self._last) >= (often if self._beats_left else seldom):
            return True
        return newest_edge is not None and any(
            (self._last - lateness) // step < min((now - lateness) // step, newest_edge // step + 1)
            for step, lateness in self._paces
        )

    def outage(self, now: int) -> int:
        """For how long no beat could be written, if one is overdue."""
        waited = now - self._last
        return waited if self._last and waited > self._idle_after // 2 else 0

    def written(self, now: int, was_active: bool) -> None:
        self._last = now
        self._beats_left = _BEATS_AFTER_ACTIVITY if was_active else max(self._beats_left - 1, 0)
