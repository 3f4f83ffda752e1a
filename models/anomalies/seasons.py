"""The calendar: which steps lie a day or a week apart, and which fall on holidays."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from difflib import get_close_matches
from functools import cache
from importlib.resources import files
from typing import NamedTuple
from zoneinfo import ZoneInfo

MINUTE, HOUR, DAY, WEEK = 60, 3_600, 86_400, 604_800

_DAYS, _WEEKS = 6, 4  # how far back the same time of day, and of the week, is remembered
_MORNING = time(8)  # by when a graph is to be back, on the day after a holiday
_LAST_SECOND = 253_370_000_000  # in the year 9998, so that every day has a next one
_DAY = re.compile(r"(?:(\d{4})-)?(\d\d)-(\d\d)", re.ASCII)
_LEAP_YEAR = 2000  # stands in for the year of a day that recurs


class Holiday(NamedTuple):
    end: int  # the first step that has no part in it
    morning: int  # the step by which the night after it is over


class Calendar:
    """Seasons are remembered in bins: an hour each, or one step if that is longer.

    >>> calendar = Calendar(step_seconds=60)
    >>> calendar.bin_of(150), calendar.days[:2], calendar.weeks[:2]
    (2, [24, 48], [168, 336])
    """

    def __init__(
        self, step_seconds: float, holidays: Iterable[str] = (), zone: str = "UTC"
    ) -> None:
        self.step_seconds = step_seconds
        self._bin_seconds = seconds = max(step_seconds, HOUR)
        self.bin_steps = seconds / step_seconds
        # How many bins back the same time lies.
        self.days = [max(round(n * DAY / seconds), n) for n in range(1, _DAYS + 1)]
        self.weeks = [max(round(n * WEEK / seconds), n) for n in range(1, _WEEKS + 1)]
        # Habits wander, and clocks change in spring, so the bins either side count too.
        self.beside = [-1, 0, 1] if seconds <= 3 * HOUR else [0]
        self.memory = max(*self.days, *self.weeks) + 2  # bins
        # Of a schedule, in seconds. Long steps have too few times of day to tell one from chance.
        self.cycle = DAY if step_seconds <= HOUR else WEEK
        self._holidays, self._zone = list(map(Days.parse, holidays)), zone_named(zone)
        self._latest: tuple[date, Holiday | None] = date.min, None  # most steps share their day

    def steps_in(self, seconds: float) -> int:
        return round(seconds / self.step_seconds)

    def bin_of(self, step: int) -> int:
        return int(step * self.step_seconds // self._bin_seconds)

    def first_step(self, bin_: int) -> int:
        return math.ceil(bin_ * self.bin_steps)

    def in_cycles(self, steps: int, cycle: int) -> tuple[int, float]:
        """The nearest whole number of cycles, and the seconds by which so many steps miss it."""
        count = round(steps * self.step_seconds / cycle)
        return count, abs(steps * self.step_seconds - count * cycle)

    def duration(self, steps: float) -> str:
        """
        >>> [Calendar(60).duration(steps) for steps in (1, 60, 150)]
        ['1m', '1h', '2.5h']
        """
        seconds = steps * self.step_seconds
        for unit, size in (("d", DAY), ("h", HOUR), ("m", MINUTE)):
            if seconds >= size:
                return f"{round(seconds / size, 1):g}{unit}"
        return f"{seconds:g}s"

    def last_holiday(self, step: int) -> Holiday | None:
        """The latest that has begun by the end of this step."""
        if not self._holidays:
            return None
        second = min(math.ceil((step + 1) * self.step_seconds) - 1, _LAST_SECOND)
        today = datetime.fromtimestamp(max(second, 0), self._zone).date()
        if today != self._latest[0]:
            days = filter(None, (days.last_by(today) for days in self._holidays))
            self._latest = today, self._in_steps(day) if (day := max(days, default=None)) else None
        return self._latest[1]

    def is_holiday(self, step: int) -> bool:
        return (holiday := self.last_holiday(step)) is not None and step < holiday.end

    def _in_steps(self, day: date) -> Holiday:
        midnight, morning = (
            datetime.combine(day + timedelta(1), at, self._zone).timestamp() / self.step_seconds
            for at in (time(), _MORNING)
        )
        return Holiday(math.ceil(midnight), max(math.ceil(midnight), math.floor(morning)))


@dataclass(frozen=True, slots=True)
class Days:
    """From one day to another, both included, as users write them.

    >>> winter = Days.parse("12-24..01-02")
    >>> date(2031, 1, 2) in winter, date(2031, 1, 3) in winter
    (True, False)
    """

    first: date
    last: date
    is_yearly: bool

    @classmethod
    def parse(cls, text: str) -> "Days":
        ends = [_DAY.fullmatch(end.strip()) for end in text.split("..", 1)]
        if not (start := ends[0]) or not (end := ends[-1]):
            raise ValueError(
                f'{text!r} is not a date such as "2025-11-27", a day of every year such as '
                '"12-25", or a range such as "12-24..01-02"'
            )
        if bool(start[1]) != bool(end[1]):
            raise ValueError(f"{text!r} has a year at one end only; give it at both or at neither")
        days = cls(_date(start), _date(end), is_yearly=not start[1])
        if days.last < days.first and not days.is_yearly:
            raise ValueError(f"{text!r} ends before it begins")
        # A yearly range may cross New Year, so one written backwards would cover nearly all of it.
        if days.last < days.first and (days.first - days.last).days < 183:
            raise ValueError(
                f"{text!r} runs over New Year for more than half a year; put the first day first, "
                "or write two ranges if that is meant"
            )
        return days

    def __contains__(self, day: date) -> bool:
        if self.is_yearly:
            day = day.replace(year=_LEAP_YEAR)
        if self.last < self.first:
            return day >= self.first or day <= self.last
        return self.first <= day <= self.last

    def last_by(self, day: date) -> date | None:
        """The latest of these days that is not after `day`."""
        if day in self:
            return day
        if not self.is_yearly:
            return self.last if self.last < day else None
        for year in range(day.year, day.year - 9, -1):  # leap days can be eight years apart
            end = date(year, self.last.month, 1).toordinal() + self.last.day - 1
            for last in map(date.fromordinal, (end, end - 1)):  # 29 February may be missing
                if last < day and last in self:
                    return last
        return None


def _date(written: re.Match[str]) -> date:
    try:
        return date(int(written[1] or _LEAP_YEAR), int(written[2]), int(written[3]))
    except ValueError:
        hint = "; the month comes before the day" if int(written[2]) > 12 else ""
        raise ValueError(f"there is no day {written[0]!r}{hint}") from None


@cache
def zone_named(name: str) -> ZoneInfo:
    """From the package `tzdata`. The machine's own zones differ, and include `localtime`."""
    names = files("tzdata").joinpath("zones").read_text().split()
    if name not in names:
        close = get_close_matches(name.title(), names, n=1, cutoff=0.7)
        hint = f"; did you mean {close[0]!r}?" if close else " such as 'Europe/Paris'"
        raise ValueError(f"{name!r} is not a time zone{hint}")
    with files("tzdata").joinpath("zoneinfo", *name.split("/")).open("rb") as rules:
        return ZoneInfo.from_file(rules, name)
