import codecs
from datetime import UTC, datetime
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from graphtide.stream.records import DEFAULT_GRAPH
from graphtide.stream.settings.base import Section

_TIME_UNITS = ("s", "ms", "us", "ns", "excel")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class InputSettings(Section):
    """Where to find an edge's parts in your own records and files."""

    source: str | None = Field(default=None, min_length=1)
    """The field that holds the source, such as `id.orig_h`. Common names are found unaided."""
    target: str | None = Field(default=None, min_length=1)
    """The field that holds the target."""
    time: str | None = None
    """The field that holds the time. `""` reads none."""
    weight: str | None = None
    """The field that holds the weight."""
    graph: str | None = None
    """The field that holds the graph's name. `""` reads none."""
    op: str | None = None
    """The field that holds `add` or `remove`. `""` reads none."""
    default_graph: str = Field(default=DEFAULT_GRAPH, min_length=1)
    """The graph of an edge that names none."""
    ignore_weight: bool = False
    """Give every edge the weight 1."""
    time_format: str | None = None
    """`s`, `ms`, `us` or `ns` for Unix times, `excel` for a spreadsheet's count of days, or a
    `strptime` pattern. Without it, a number's size tells its unit."""
    timezone: str = "UTC"
    """The zone of times that state none, such as `Europe/Paris`."""
    date_order: Literal["dmy", "mdy"] | None = None
    """Whether 03/04/2025 has the day or the month first."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of numbers that are written as text."""
    format: Literal["csv", "jsonl", "json", "parquet", "gml", "graphml"] | None = None
    """A file's format, where its content does not tell. `csv` is any delimited text."""
    encoding: str | None = None
    """A text file's encoding, where it is not UTF-8, UTF-16 or Windows-1252."""
    delimiter: str | None = None
    """What separates a file's columns: one character, `tab`, or `space` for any run of blanks."""
    columns: list[str] | None = None
    """The names of a file's columns, in order, where it has no header. `-` skips one."""

    @field_validator("time_format")
    @classmethod
    def _is_unit_or_pattern(cls, pattern: str | None) -> str | None:
        if pattern is None or pattern in _TIME_UNITS:
            return pattern
        try:
            written = datetime(2001, 2, 3, tzinfo=UTC).strftime(pattern)
            if datetime.strptime(written, pattern).year == 2001:
                return pattern
        except Exception:  # a repeated directive raises re.error
            pass
        raise ValueError(
            f"{pattern!r} is not s, ms, us, ns, excel or a strptime pattern with a year, "
            "such as '%d/%m/%Y %H:%M'"
        )

    @field_validator("timezone")
    @classmethod
    def _is_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a time zone such as 'Europe/Paris'") from None
        return name

    @field_validator("encoding")
    @classmethod
    def _is_encoding(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            "a".encode(name)
        except (LookupError, ValueError):
            raise ValueError(f"{name!r} is not an encoding such as 'cp1251'") from None
        return codecs.lookup(name).name

    @field_validator("delimiter")
    @classmethod
    def _is_one_character(cls, delimiter: str | None) -> str | None:
        if delimiter is None:
            return None
        delimiter = _DELIMITER_NAMES.get(delimiter, delimiter)
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise ValueError(f"{delimiter!r} is not one character, 'tab' or 'space'")
        return delimiter

    @field_validator("columns", mode="before")
    @classmethod
    def _split_at_commas(cls, names: object) -> object:
        return [name.strip() for name in names.split(",")] if isinstance(names, str) else names
