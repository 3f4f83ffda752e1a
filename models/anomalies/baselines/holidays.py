"""Which steps fall on the days that the user has declared to be quiet."""

import math
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from graphtide.models.anomalies.baselines.dates import Days, zone_named

MORNING = time(8)  # by when a graph is to be back, on the day after
_LAST_SECOND = 253_370_000_000  # in the year 9998, so that every day has a next one


class Holiday(NamedTuple):
    end: int  # the first step that has no part in it
    morning: int  # the step by which the night after it is over


class Holidays:
    def __init__(self, declared: Iterable[str], zone: str, step_seconds: float) -> None:
        self._declared = list(map(Days.parse, declared))
        self._zone, self._step_seconds = zone_named(zone), step_seconds
        self._latest: tuple[date, Holiday | None] = date.min, None  # most steps share their day

    def last_by(self, step: int) -> Holiday | None:
        """The latest that has begun by the end of this step."""
        if not self._declared:
            return None
        second = min(math.ceil((step + 1) * self._step_seconds) - 1, _LAST_SECOND)
        today = datetime.fromtimestamp(max(second, 0), self._zone).date()
        if today != self._latest[0]:
            days = filter(None, (days.last_by(today) for days in self._declared))
            self._latest = today, self._in_steps(day) if (day := max(days, default=None)) else None
        return self._latest[1]

    def covers(self, step: int) -> bool:
        return (holiday := self.last_by(step)) is not None and step < holiday.end

    def _in_steps(self, day: date) -> Holiday:
        midnight, morning = (
            datetime.combine(day + timedelta(1), at, self._zone).timestamp() / self._step_seconds
            for at in (time(), MORNING)
        )
        return Holiday(math.ceil(midnight), max(math.ceil(midnight), math.floor(morning)))
