"""From JSON records to columns of unchecked values. This is the only loop over records."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from msgspec import DecodeError
from msgspec.json import decode
from numpy.typing import NDArray

from graphtide.stream.decoding.codes import Code, RefusalError, shown
from graphtide.stream.decoding.column import Refusals
from graphtide.stream.decoding.fields import OWN_MARK, Document, Fields, Picker
from graphtide.stream.decoding.payload import Parse, parse_leniently
from graphtide.stream.settings.limits import LimitSettings

_MOST_GROWTH = 100  # of a record, when its single values are repeated for every row
_CACHED_LAYOUTS = 2_048
_CACHED_CHARACTERS = 4_096  # in the keys of one layout


@dataclass
class Gathered:
    """The rows of a run of records. Records are named by their place in the run."""

    columns: dict[str, list[Any]]  # by role
    records: NDArray[np.int64]  # the record of each row
    rows: NDArray[np.int32]  # its place in that record; -1 in a record of one edge
    refusals: Refusals = field(default_factory=dict)  # of whole records
    flushes: dict[int, object] = field(default_factory=dict)  # the graph that each names


class Gatherer:
    def __init__(
        self, fields: Fields, own_fields: Fields, limits: LimitSettings, parse: Parse = decode
    ) -> None:
        """`own_fields` are for the records that carry graphtide's mark."""
        self._fields = fields
        self._own_fields = own_fields
        self._limits = limits
        self._parse = parse
        self._pickers: dict[tuple[str, ...], Picker] = {}

    def gather(self, values: Iterable[bytes | None]) -> Gathered:
        columns: list[list[Any]] = [[] for _ in self._fields.roles]
        cells: list[Any] = []  # of the latest records of one edge, row after row
        sizes: dict[int, int] = {}  # of the records of many edges
        refusals: Refusals = {}
        flushes: dict[int, object] = {}
        parse, pickers, largest = self._parse, self._pickers, self._limits.record_bytes
        index = -1
        for index, value in enumerate(values):
            try:
                if value is None or len(value) > largest:
                    raise self._size_refusal(value)
                try:
                    document = parse(value)
                except (DecodeError, ValueError, RecursionError):
                    document = parse_leniently(value)
                if type(document) is not dict:
                    raise _shape_refusal(document)
                keys = tuple(document)
                document[None] = None
                row = (pickers.get(keys) or self._picker(keys))(document)
                if type(row[0]) is list or type(row[1]) is list:
                    sizes[index] = size = self._size(row, len(value))
                    _move(cells, columns)
                    for column, cell in zip(columns, row, strict=True):
                        column += cell if type(cell) is list else [cell] * size
                elif row[0] is not None and row[1] is not None:
                    cells += row
                elif row[0] is None and document.get("op") == "flush":
                    flushes[index] = self._flushed_graph(document, row)
                else:
                    self._require(row, keys)
                    cells += row
            except RefusalError as refusal:
                refusals[index] = refusal.with_traceback(None)
        _move(cells, columns)
        records, rows = _places(index + 1, sizes, [*refusals, *flushes])
        by_role = dict(zip(self._fields.roles, columns, strict=True))
        return Gathered(by_role, records, rows, refusals, flushes)

    def _picker(self, keys: tuple[str, ...]) -> Picker:
        picker = (self._own_fields if OWN_MARK in keys else self._fields).picker(keys)
        if len(self._pickers) >= _CACHED_LAYOUTS:
            self._pickers.clear()
        if sum(map(len, keys)) <= _CACHED_CHARACTERS:
            self._pickers[keys] = picker
        return picker

    def _size(self, row: tuple[Any, ...], record_bytes: int) -> int:
        cells = zip(self._fields.roles, row, strict=True)
        sizes = {role: len(cell) for role, cell in cells if type(cell) is list}
        size, most = max(sizes.values()), self._limits.edges_per_record
        if size != min(sizes.values()):
            lengths = ", ".join(f"{role} has {length:,}" for role, length in sizes.items())
            raise RefusalError(Code.BAD_SHAPE, f"the arrays differ in length: {lengths}")
        if size > most:
            reason = f"the record has {size:,} edges; limits.edges_per_record is {most:,}"
            raise RefusalError(Code.LIMIT_EDGES_PER_RECORD, reason)
        if size == 0:
            raise RefusalError(Code.EMPTY, "the record's arrays are empty")
        singles = "".join(str(cell) for cell in row if type(cell) in (str, int))
        if size * len(singles.encode(errors="replace")) > _MOST_GROWTH * record_bytes:
            raise RefusalError(
                Code.LIMIT_RECORD_BYTES,
                f"repeated for {size:,} rows, the single values make the record over "
                f"{_MOST_GROWTH} times larger; send them as arrays",
            )
        return size

    def _flushed_graph(self, document: Document, row: tuple[Any, ...]) -> object:
        graph = dict(zip(self._fields.roles, row, strict=True)).get("graph")
        return document.get("graph") if graph is None else graph

    def _require(self, row: tuple[Any, ...], keys: tuple[str, ...]) -> None:
        for role, cell in zip(self._fields.roles, row, strict=True):
            if cell is None and role in ("source", "target"):
                name = self._fields.stated.get(role, role)
                present = ", ".join(map(shown, keys[:12])) or "none"
                raise RefusalError(
                    Code.MISSING_FIELD,
                    f"no value for {shown(name)}; input.{role} (--{role}-field) names the field, "
                    f"and the record's are: {present}",
                )

    def _size_refusal(self, value: bytes | None) -> RefusalError:
        if value is None:
            return RefusalError(Code.EMPTY, "the record has no value (a tombstone)")
        reason = f"the record is larger than limits.record_bytes ({self._limits.record_bytes:,})"
        return RefusalError(Code.LIMIT_RECORD_BYTES, reason)


def _shape_refusal(document: object) -> RefusalError:
    what = "null" if document is None else shown(document)
    hint = "; to send many edges, make each field an array" if isinstance(document, list) else ""
    return RefusalError(Code.BAD_SHAPE, f"the record is {what}, not a JSON object{hint}")


def _move(cells: list[Any], columns: list[list[Any]]) -> None:
    for place, column in enumerate(columns):
        column += cells[place :: len(columns)]
    cells.clear()


def _places(
    count: int, sizes: dict[int, int], without_rows: list[int]
) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    lengths, starts = np.ones(count, np.int64), np.full(count, -1)
    lengths[without_rows] = 0
    lengths[list(sizes)] = list(sizes.values())
    starts[list(sizes)] = 0
    records = np.repeat(np.arange(count), lengths)
    shifts = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    return records, (np.arange(len(records)) + shifts).astype(np.int32)
