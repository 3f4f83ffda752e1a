"""Every form of time, as microseconds since the Unix epoch."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from graphtide.stream.decoding.codes import Code, RefusalError, shown
from graphtide.stream.decoding.column import Column, Hex, Mask, Refusals, Values, as_numbers, mask
from graphtide.stream.decoding.dates import DateOrderError, parse_date
from graphtide.stream.decoding.numbers import parse_number
from graphtide.stream.decoding.values import is_blank
from graphtide.stream.settings.input import InputSettings

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MICROSECOND = timedelta(microseconds=1)

_END = 253_402_214_400_000_000  # the last day of the year 9999
_UNITS = ("s", "ms", "us", "ns")
_TIMES = np.array([1_000_000, 1_000, 1, 1])  # by unit: times this, over the next, is microseconds
_OVER = np.array([1, 1, 1, 1_000])
_UNIT_STARTS = np.array([10**11, 10**14, 10**17])  # March 1973 in ms, us and ns
_NEAR = 3 * 3_600_000_000  # a row that is further off tells nothing
_DAY_ZERO = datetime(1899, 12, 30)  # of spreadsheets
_ROUNDED = re.compile(r"\d([.,]\d{1,7})?E\+\d\d")
_ZONE_NAME = re.compile(r"[A-Za-z]+(?:/[A-Za-z_-]+)*")
_ISO = r"^(19|2[01])\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,9})?"
_OFFSET = r"(Z|[+-][01]\d:[0-5]\d)$"


class Times(Column):
    type = pa.int64()

    def __init__(self, settings: InputSettings, hours: "RepeatedHours | None" = None) -> None:
        self._hours = hours
        # Of the local times read so far that occur twice, the second moment by the first.
        self._repeated: dict[int, int] = {}
        stated = settings.time_format
        self._unit = _UNITS.index(stated) if stated in _UNITS else None
        self._pattern = stated if self._unit is None else None
        self._zone = UTC if settings.timezone == "UTC" else ZoneInfo(settings.timezone)
        self._order = settings.date_order
        self._decimal = settings.decimal

    def read(self, values: Values, refusals: Refusals) -> pa.Array:
        times = super().read(values, refusals)
        return self._hours.settle(times, self._repeated) if self._hours else times

    def one(self, value: object) -> int | None:
        if is_blank(value):
            return None
        try:
            time = self._microseconds(value)
        except DateOrderError:
            fault = "needs input.date_order (--date-order) to be dmy or mdy"
        except (ValueError, OverflowError):
            fault = "does not exist, or needs input.time_format (--time-format)"
            if self._pattern:
                fault = f"does not exist, or does not match {self._pattern!r}"
        else:
            if 0 <= time < _END:
                return time
            fault = "is before 1970" if time < 0 else "is past the year 9999"
        raise RefusalError(Code.BAD_TIME, f"the time, {shown(value)}, {fault}")

    def many(self, array: pa.Array) -> tuple[pa.Array, Mask] | None:
        if pa.types.is_timestamp(array.type):
            return self._many_timestamps(array)
        if self._pattern:
            return None
        if array.type == pa.string():
            numbers = as_numbers(array, self._decimal)
            if numbers.null_count > len(array) / 2:
                return self._many_iso(array)
            array = numbers
        if array.type not in (pa.int64(), pa.float64()):
            return None
        counts = (array.fill_null(-1) if array.null_count else array).to_numpy()
        unit = _units_of(counts) if self._unit is None else self._unit
        times, over = _TIMES[unit], _OVER[unit]
        # Floats beyond 2**53 may have been whole numbers, which `one` keeps exact.
        end = _END if array.type == pa.int64() else 2**53
        holds = (counts >= 0) & (counts < end // times * over.astype(float))
        scaled = np.where(holds, counts, 0) * times
        whole = scaled if array.type == pa.int64() else np.rint(scaled).astype(np.int64)
        return pa.array(whole // over if np.any(over > 1) else whole), holds

    def _microseconds(self, value: object) -> int:
        if isinstance(value, date):
            return self._since_epoch(datetime.fromisoformat(value.isoformat()))
        if isinstance(value, bool | Hex) or not isinstance(value, str | int | float | Decimal):
            raise ValueError(value)
        if self._pattern not in (None, "excel"):
            return self._since_epoch(_parse_as(str(value).strip(), str(self._pattern), self._zone))
        if isinstance(value, str):
            if _ROUNDED.fullmatch(value):
                reason = f"the time, {shown(value)}, has lost digits, as in a spreadsheet's cell"
                raise RefusalError(Code.BAD_TIME, reason)
            number = parse_number(value, self._decimal)
            if number is None:
                return self._since_epoch(parse_date(value.strip(), self._order))
            value = number
        if self._pattern:
            return self._since_epoch(_DAY_ZERO + timedelta(milliseconds=round(value * 86_400_000)))
        unit = self._unit
        if unit is None:
            unit = sum(value >= start for start in _UNIT_STARTS.tolist())
        return -1 if value < 0 else round(value * int(_TIMES[unit])) // int(_OVER[unit])

    def _since_epoch(self, moment: datetime) -> int:
        zoned = moment if moment.tzinfo else moment.replace(tzinfo=self._zone)
        time = (zoned - EPOCH) // MICROSECOND
        if self._hours and zoned is not moment and self._zone is not UTC:
            again = (zoned.replace(fold=1) - EPOCH) // MICROSECOND
            self._repeated |= {time: again} if again > time else {}
        return time

    def _many_iso(self, texts: pa.Array) -> tuple[pa.Array, Mask] | None:
        regular = pc.match_substring_regex(texts, _ISO + _OFFSET)
        zone = "UTC" if regular.true_count else None
        if zone is None:
            regular = pc.match_substring_regex(texts, _ISO + "$")
        try:
            stamps = pc.if_else(regular, texts, None).cast(pa.timestamp("ns", zone))
        except pa.ArrowInvalid:  # such as the 30th of February
            return None
        return self._many_timestamps(stamps)

    def _many_timestamps(self, stamps: pa.Array) -> tuple[pa.Array, Mask] | None:
        if stamps.type.tz is None and self._zone is not UTC:
            return None
        counts = stamps.cast(pa.int64()).fill_null(-1).to_numpy()
        unit = _UNITS.index(stamps.type.unit)
        holds = mask(stamps.is_valid()) & (counts >= 0)
        holds &= counts // _OVER[unit] < _END // _TIMES[unit]
        return pa.array(np.where(holds, counts, 0) * _TIMES[unit] // _OVER[unit]), holds


class RepeatedHours:
    """When the clocks go back, an hour occurs twice. A file's order tells which is meant."""

    def __init__(self) -> None:
        self._last = 0  # the time of the row before

    def settle(self, times: pa.Array, repeated: dict[int, int]) -> pa.Array:
        """Each is the one of its two moments that follows best on the row before."""
        if not repeated:
            known = times.drop_null()
            self._last = known[-1].as_py() if len(known) else self._last
            return times
        settled = times.to_pylist()
        for row, time in enumerate(settled):
            if (again := repeated.get(time)) and abs(time - self._last) < _NEAR:
                settled[row] = min(time, again, key=self._distance)
            self._last = settled[row] or self._last
        return pa.array(settled, pa.int64())

    def _distance(self, time: int) -> int:
        """Logs run forward, though not strictly. Dense ones may also run backward."""
        return time - self._last if time >= self._last else 4 * (self._last - time)


def _units_of(counts: NDArray[Any]) -> Any:
    """By their size. Nearly always they share one, which is then given alone."""
    if len(counts) and (least := counts.min()) >= 0:  # not so if one is NaN
        first, last = np.searchsorted(_UNIT_STARTS, [least, counts.max()], "right")
        if first == last:
            return first
    return np.searchsorted(_UNIT_STARTS, counts, "right")


def _parse_as(text: str, pattern: str, zone: tzinfo) -> datetime:
    # strptime knows only the machine's own names for %Z, and then ignores them.
    for name in _ZONE_NAME.findall(text[:200]) if "%Z" in pattern else ():
        with suppress(ValueError):
            moment = datetime.strptime(text, pattern.replace("%Z", name))
            return moment if moment.tzinfo else _in_named_zone(moment, name, zone)
    if "%Z" not in pattern:
        with suppress(ValueError):
            return datetime.strptime(text, pattern)
    # RFC 3339 has one reading, so it holds under any pattern.
    moment = datetime.fromisoformat(text)
    if moment.tzinfo is None:
        raise ValueError(text)
    return moment


def _in_named_zone(moment: datetime, name: str, zone: tzinfo) -> datetime:
    """An abbreviation such as CST has many meanings, so it must be one that `zone` uses."""
    if name.upper() in ("UTC", "GMT", "UT", "Z"):
        return moment.replace(tzinfo=UTC)
    if "/" in name:
        with suppress(KeyError, ValueError, OSError):
            return moment.replace(tzinfo=ZoneInfo(name))
    for days in (0, -91, 91, 182):  # some programs write EST all year
        near = (moment + timedelta(days)).replace(tzinfo=zone)
        if (near.tzname() or "").upper() == name.upper():
            return moment.replace(tzinfo=timezone(near.utcoffset() or timedelta()))
    raise RefusalError(
        Code.BAD_TIME,
        f"the time's zone, {shown(name)}, is not one of {zone}; "
        "input.timezone (--timezone) names a place that uses it",
    )
