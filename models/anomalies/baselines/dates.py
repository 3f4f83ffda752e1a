"""Days and time zones as users write them."""

import re
from dataclasses import dataclass
from datetime import date
from difflib import get_close_matches
from functools import cache
from importlib.resources import files
from zoneinfo import ZoneInfo

_DAY = re.compile(r"(?:(\d{4})-)?(\d\d)-(\d\d)", re.ASCII)
_LEAP_YEAR = 2000  # stands in for the year of a day that recurs


@dataclass(frozen=True, slots=True)
class Days:
    """From one day to another, both included.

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
