"""What one value cannot tell, but the whole file may: the order of dates, and the decimal mark."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import pyarrow as pa
import pyarrow.compute as pc

from graphtide.stream.decoding.codes import shown
from graphtide.stream.decoding.column import Values
from graphtide.stream.decoding.dates import parse_date
from graphtide.stream.decoding.doubts import lookalike
from graphtide.stream.decoding.gathered import Gathered
from graphtide.stream.decoding.numbers import parse_number
from graphtide.stream.decoding.times import RepeatedHours
from graphtide.stream.files.chunk import Chunk
from graphtide.stream.files.source import Source
from graphtide.stream.settings.input import InputSettings

_DATE = r"^\s*(?:[A-Za-z]+,? )?(?P<part>\d\d?[-/]\d\d?[-/]\d\d(?:\d\d)?)"
_SHORT_DATE = r"^\s*(?P<part>\d\d[-/.]\d\d?[-/.]\d\d?)(?:[\sT]|$)"
_MARKED_NUMBER = r"^(?P<part>.*[.,].*)$"
_AMOUNTS = ("weight", "weight_factor")


@dataclass
class _Poll:
    votes: Counter[str] = field(default_factory=Counter)  # rows that only one reading can explain
    undecided: int = 0  # rows that the two readings take differently
    rows: int = 0
    example: tuple[str, int] | None = None  # a value that is in question, and its line

    @property
    def winner(self) -> str | None:
        """A few rows against the rest are mistakes; more are a conflict."""
        ranked = [*self.votes.most_common(), ("", 0), ("", 0)]
        return ranked[0][0] if ranked[0][1] > 3 * ranked[1][1] else None


class Conventions:
    """For one mapping. It reads the file once more for each question that comes up."""

    def __init__(
        self, source: Source, reread: Callable[[], Iterator[Chunk]], number: int = 0
    ) -> None:
        self.hours = RepeatedHours()
        self._number = number  # of the mapping
        self._settled: dict[str, str | None] = {}
        self._source = source
        self._reread = reread
        self._asked: set[str] = set()

    def settle(self, chunk: Chunk) -> InputSettings:
        """Settings under which these rows have one reading. Raises GraphtideError if none do."""
        part = chunk.parts[self._number]
        settings = part.fields.settings
        if settings.time_format is None:
            times = _texts(part.columns.get("time", []))
            if len(times) and self._is_new("unit"):
                self._refuse_lookalikes(chunk, part)
            if not settings.date_order and _matches(times, _DATE) and self._is_new("date"):
                self._settled["date_order"] = self._date_order()
            if not settings.date_order and _matches(times, _SHORT_DATE) and self._is_new("year"):
                self._doubt_short_years(chunk, part, times)
        weights = pa.concat_arrays([_texts(part.columns.get(role, [])) for role in _AMOUNTS])
        is_continental = chunk.delimiter == ";"
        in_question = "[.,]" if is_continental else ","
        if not settings.decimal and _matches(weights, in_question) and self._is_new("decimal"):
            self._settled["decimal"] = self._decimal(is_continental)
        return settings.model_copy(update=self._settled)

    def _is_new(self, question: str) -> bool:
        is_new = question not in self._asked
        self._asked.add(question)
        return is_new

    def _refuse_lookalikes(self, chunk: Chunk, part: Gathered) -> None:
        values = part.columns["time"]
        if isinstance(values, list):
            values = pa.array([str(value) for value in values[:10_000] if _is_plain(value)])
        if not (pa.types.is_integer(values.type) or pa.types.is_floating(values.type)):
            values = _texts(values)
        if found := lookalike(values.cast(pa.string())):
            row, text = found
            raise self._source.error(text, chunk.line(part, row))

    def _doubt_short_years(self, chunk: Chunk, part: Gathered, times: pa.Array) -> None:
        """26-03-17 and 26-03-18 are more likely a day apart than a year."""
        texts = pc.struct_field(pc.extract_regex(times, _SHORT_DATE), "part")
        distinct, order = texts.drop_null().unique().to_pylist(), self._settled.get("date_order")
        ours, theirs = ([_date_or_none(t, each) for t in distinct] for each in (order, "ymd"))
        if ours != theirs and _span(theirs) <= _span(ours) < timedelta.max:
            self._source.notice(
                f"the date {shown(distinct[0])} is read as {ours[0]:%Y-%m-%d}; if the year comes "
                "first, pass --date-order ymd",
                chunk.line(part, pc.index(texts, distinct[0]).as_py()),
            )

    def _date_order(self) -> str | None:
        poll = self._poll(["time"], _DATE, ("dmy", "mdy"), _date_or_none)
        if poll.winner or poll.example is None:
            return poll.winner or "dmy"
        if 2 * (poll.undecided + poll.votes.total()) < poll.rows:
            return None  # strays among other forms of time: they are rejected one by one
        value, line = poll.example
        raise self._source.error(
            f"the date {shown(value)} may have the day or the month first, and the other rows do "
            "not settle it; pass --date-order dmy or --date-order mdy",
            line,
        )

    def _decimal(self, is_continental: bool) -> str | None:
        poll = self._poll(_AMOUNTS, _MARKED_NUMBER, (".", ","), parse_number)
        if poll.winner or poll.example is None or (poll.votes and not poll.undecided):
            return poll.winner
        value, line = poll.example
        if is_continental and "," in value and not poll.votes:
            self._source.notice(f"the comma in {shown(value)} is read as --decimal ,", line)
            return ","
        raise self._source.error(
            f"the number {shown(value)} may have decimals or thousands, and the other rows do "
            "not settle it; pass --decimal . or --decimal , for the decimal mark",
            line,
        )

    def _poll(
        self,
        roles: Sequence[str],
        pattern: str,
        readings: tuple[str, str],
        read: Callable[[str, str], object],
    ) -> _Poll:
        poll = _Poll()
        for chunk, role in ((chunk, role) for chunk in self._reread() for role in roles):
            if len(chunk.parts) <= self._number:  # the part for our own records comes and goes
                continue
            gathered = chunk.parts[self._number]
            texts = _texts(gathered.columns.get(role, []))
            poll.rows += len(texts)
            parts = pc.struct_field(pc.extract_regex(texts, pattern), "part")
            for entry in parts.drop_null().value_counts().to_pylist():
                part, count = entry["values"], entry["counts"]
                first, second = (read(part, reading) for reading in readings)
                if first == second:
                    continue
                is_open = first is not None and second is not None
                if poll.example is None or (is_open and not poll.undecided):
                    poll.example = part, chunk.line(gathered, pc.index(parts, part).as_py())
                if is_open:
                    poll.undecided += count
                else:
                    poll.votes[readings[first is None]] += count
        return poll


def _texts(values: Values) -> pa.Array:
    """The values that are text, with null in place of the others."""
    if isinstance(values, list):
        texts = [value if type(value) is str and value.isascii() else None for value in values]
        return pa.array(texts, pa.string())
    return values if values.type == pa.string() else pa.nulls(len(values), pa.string())


def _is_plain(value: object) -> bool:
    return isinstance(value, int | float) or (isinstance(value, str) and value.isascii())


def _matches(texts: pa.Array, pattern: str) -> bool:
    if pc.ascii_is_decimal(texts).false_count == 0:  # far quicker than the pattern
        return False
    return bool(pc.match_substring_regex(texts, pattern).true_count)


def _date_or_none(text: str, order: str | None) -> datetime | None:
    try:
        return parse_date(text, order)
    except ValueError:
        return None


def _span(dates: list[datetime | None]) -> timedelta:
    """The longest there is, if one of them does not exist."""
    known = [date for date in dates if date]
    return max(known) - min(known) if len(known) == len(dates) else timedelta.max
