import codecs
from collections.abc import Collection, Iterator
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, field_validator

from graphtide.stream.records import DEFAULT_GRAPH
from graphtide.stream.settings.base import Section

_TIME_UNITS = ("s", "ms", "us", "ns", "excel")
_SCORE_COLUMNS = (
    *("graph", "time", "source", "target", "weight", "remove"),
    *("late", "score", "kind", "known_at", "schema"),
)
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def _names(value: object) -> str | list[str]:
    listed = value if isinstance(value, list | tuple) else [value]
    if not listed or any(type(name) not in (str, int) for name in listed):
        raise ValueError('expected a field\'s name, or a list of names such as ["src4", "src6"]')
    if len(listed) > 1 and "" in listed:
        raise ValueError("a name in the list is empty")
    return str(listed[0]) if len(listed) == 1 else list(map(str, listed))


def _tests(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    for key, value in table.items():
        if isinstance(value, dict):  # TOML reads `event.kind = "x"` as a table in a table
            yield from _tests(value, f"{prefix}{key}.")
            continue
        values = list(value) if isinstance(value, list | tuple) else [value]
        if not values or not all(isinstance(each, str | int | float) for each in values):
            raise ValueError(f"{prefix}{key} needs text, a number, true, false, or a list of them")
        yield f"{prefix}{key}", values


def _alternatives(value: Any) -> list[dict[str, list[Any]]]:
    tables = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(table, dict) for table in tables):
        raise ValueError('expected a table of fields and values, such as { event_type = "flow" }')
    return [tests for table in tables if (tests := dict(_tests(table)))]


def refuse_clashes(kept: list[str], columns: Collection[str]) -> None:
    for name in kept:
        if name in columns:
            raise ValueError(
                f"{name!r} is a column of the scores; "
                f"{name.capitalize()!r} keeps the same field under a name of its own"
            )


Names = Annotated[str | list[str], BeforeValidator(_names)]
Tests = Annotated[list[dict[str, list[Any]]], BeforeValidator(_alternatives)]


class EdgeMapping(Section):
    """How to make an edge of a record."""

    source: Names | None = None
    """The field that holds the source, such as `id.orig_h`, or a list of which the first with a
    value is read. Common names are found unaided."""
    target: Names | None = None
    """The field that holds the target."""
    time: Names | None = None
    """The field that holds the time. `""` reads none."""
    weight: Names | None = None
    """The field that holds the weight."""
    weight_factor: Names | None = None
    """A field by which the weight is multiplied, such as a sampling rate. 0 counts as 1."""
    graph: Names | None = None
    """The field that holds the graph's name. `""` reads none."""
    op: Names | None = None
    """The field that holds `add` or `remove`. `""` reads none."""
    where: Tests | None = None
    """Read only the records that match, as in `{ event_type = "flow" }`."""
    unless: Tests | None = None
    """Pass over the records that match."""
    remove_when: Tests | None = None
    """A record that matches removes its pair. `op` is then read only if it is named."""
    split: str | None = None
    """Characters, any of which parts a list of ids in one value. `""` says that ids are whole."""
    strip_port: bool | None = None
    """Read `10.0.0.7:51234` and `[2001:db8::1]:443` as their addresses."""
    default_graph: str = Field(default=DEFAULT_GRAPH, min_length=1)
    """The graph of an edge that names none."""
    ignore_weight: bool = False
    """Give every edge the weight 1."""
    time_format: str | None = None
    """`s`, `ms`, `us` or `ns` for Unix times, `excel` for a spreadsheet's count of days, or a
    `strptime` pattern. Without it, a number's size tells its unit."""
    timezone: str = "UTC"
    """The zone of times that state none, such as `Europe/Paris`."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """Whether 03/04/25 has the day, the month or the year first."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of numbers that are written as text."""

    @field_validator("source", "target")
    @classmethod
    def _is_named(cls, name: Names | None) -> Names | None:
        if name == "":
            raise ValueError("an edge needs both ends, so the name cannot be empty")
        return name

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


class InputSettings(EdgeMapping):
    """Where to find an edge's parts in your own records and files."""

    each: str | None = None
    """The array whose items are the records, such as `Records`. Every other name is read inside
    an item."""
    keep: list[Annotated[str, Field(min_length=1, max_length=200)]] = Field(
        default_factory=list, max_length=32
    )
    """Fields of your own, such as a transaction's id, that go with each edge as text: into its
    scores, and into the evidence of alerts."""
    format: Literal["csv", "jsonl", "json", "parquet", "gml", "graphml"] | None = None
    """A file's format, where its content does not tell. `csv` is any delimited text."""
    encoding: str | None = None
    """A text file's encoding, where it is not UTF-8, UTF-16 or Windows-1252."""
    delimiter: str | None = None
    """What separates columns: one character, `tab`, or `space` for any run of blanks."""
    columns: list[str] | None = None
    """The names of the columns, in order, for a file with no header or a topic whose records are
    lines of delimited text. `-` skips one."""
    stray_dates: Literal["reject", "keep"] = "reject"
    """What becomes of a file's last few rows, if a gap far longer than any other lies before them
    and would empty the graph."""
    edges: list[EdgeMapping] = Field(default_factory=list, max_length=32)
    """Several edges from one record. Each entry overrides the keys above, from `source` to
    `decimal`."""

    def overridden_by(self, entry: EdgeMapping) -> Self:
        stated = {key: getattr(entry, key) for key in entry.model_fields_set}
        return self.model_copy(update=stated | {"edges": []})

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

    @field_validator("keep")
    @classmethod
    def _are_free(cls, names: list[str]) -> list[str]:
        refuse_clashes(names, _SCORE_COLUMNS)
        return list(dict.fromkeys(names))

    @field_validator("columns", "keep", mode="before")
    @classmethod
    def _split_at_commas(cls, names: object) -> object:
        return [name.strip() for name in names.split(",")] if isinstance(names, str) else names
