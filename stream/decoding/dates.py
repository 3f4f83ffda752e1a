"""Dates and times as people and programs write them. Nothing is guessed or filled in."""

import re
from contextlib import suppress
from datetime import datetime

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), start=1)
    for length in (3, 4, 9)
}
_WRITTEN = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?
    (?P<first>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?(?P<mark>[-/.\s])\s*
    (?P<second>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/.,\s]\s*
    (?P<third>\d{1,4})
    (?:(?:[t:]|,?\s+(?:@\s)?)(?P<hour>\d{1,2}):(?P<minute>\d\d)
       (?::(?P<seconds>\d\d(?:[.,]\d+)?))?\s*(?:(?P<half>[ap])\.?m\.?)?
       \s*(?P<utc>z|utc|gmt)?\s*(?P<offset>[+-]\d\d(?::?\d\d)?)?
       (?:\s+utc|(?(offset)\s\([a-z]+\)))?)?""",
    re.VERBOSE | re.ASCII,
)


class DateOrderError(ValueError):
    """The date can be read only once it is known whether the day or the month comes first."""


def parse_date(text: str, order: str | None) -> datetime:
    """The moment, with a zone if the text states one. Raises ValueError.

    >>> parse_date("03/04/2025 1:30 PM", "dmy").isoformat()
    '2025-04-03T13:30:00'
    >>> parse_date("10/Oct/2000:13:55:36 -0700", None).isoformat()
    '2000-10-10T13:55:36-07:00'
    """
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    match = _WRITTEN.fullmatch(" ".join(text.lower().strip("[]").split()))
    if not match:
        raise ValueError(text)
    first, second, third = match["first"], match["second"], match["third"]
    if first.isdigit() and (len(first) == 4 or order == "ymd"):
        year, month, day = first, second, third
    elif first.isalpha():
        year, month, day = third, first, second
    elif second.isalpha() or (order is None and match["mark"] == "."):  # 03.04. is never March
        year, month, day = third, second, first
    elif order is None:
        with suppress(ValueError):
            parse_date(text, "dmy")
            order = "dmy"
        parse_date(text, order or "mdy")  # a date that exists in neither order is simply wrong
        raise DateOrderError(text)
    else:
        year, month, day = (third, second, first) if order == "dmy" else (third, first, second)
    if len(year) == 2:
        year = ("19" if year >= "69" else "20") + year  # as POSIX has it
    month_number = _MONTH_NUMBERS.get(month) or int(month)
    return datetime.fromisoformat(f"{year}-{month_number:02}-{int(day):02}T{_clock(match)}")


def _clock(match: re.Match[str]) -> str:
    hour = int(match["hour"] or 0)
    if match["half"]:
        if hour > 12:
            raise ValueError(match[0])
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    zone = match["offset"] or ("Z" if match["utc"] else "")
    return f"{hour:02}:{match['minute'] or '00'}:{match['seconds'] or '00'}{zone}"
