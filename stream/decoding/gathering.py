"""From JSON records to columns of unchecked values, a record at a time."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from msgspec import DecodeError
from msgspec.json import decode
from numpy.typing import NDArray

from graphtide.stream.decoding.codes import Code, NoEndError, RefusalError, shown
from graphtide.stream.decoding.column import Refusals
from graphtide.stream.decoding.fields import OWN_MARK, Fields
from graphtide.stream.decoding.gathered import MOST_GROWTH, Gathered
from graphtide.stream.decoding.names import ENDS
from graphtide.stream.decoding.paths import Document
from graphtide.stream.decoding.payload import Parse, parse_leniently
from graphtide.stream.decoding.picking import PASSED_OVER, Picker, Row, picker, plain_keys
from graphtide.stream.settings.limits import LimitSettings

T = TypeVar("T")

_CACHED_LAYOUTS = 2_048
_CACHED_CHARACTERS = 4_096  # in the keys of one layout
_SET_ASIDE: Row = [None, None]


class PlainReading(NamedTuple):
    """How a record is read that needs no more than a key at its top for each role."""

    mapping: int  # its place among what `gather` gives
    fields: Fields
    keys: dict[str, str]  # by role


class Gatherer:
    """`own` reads the records that carry graphtide's mark, whatever the mappings say."""

    def __init__(
        self, mappings: Sequence[Fields], own: Fields, limits: LimitSettings, parse: Parse = decode
    ) -> None:
        # Our own rows can share a mapping's columns, unless they would then be split, repeated, or
        # put in an entry's graph.
        first = mappings[0]
        shared = own if first.section == "input" and not first.settings.split else None
        self._mappings, self._own, self._is_shared = mappings, own, shared is not None
        self._passes = [_Pass(fields, shared, limits, parse) for fields in mappings]
        self._own_pass = _Pass(own, own, limits, parse)

    def gather(self, values: Sequence[bytes | None]) -> list[Gathered]:
        """One for each mapping, and perhaps a last one for our own records."""
        results = [each.gather(values) for each in self._passes]
        gathered, set_aside = [result for result, _ in results], results[0][1]
        if set_aside:
            own, _ = self._own_pass.gather([values[index] for index in set_aside])
            gathered.append(own.at(np.array(set_aside)))
        return gathered

    def plain_reading(self, keys: Sequence[str]) -> PlainReading | None:
        """Of the records with these keys. None if there is more to them, such as a filter."""
        if OWN_MARK in keys:
            mapping, fields = 0 if self._is_shared else len(self._mappings), self._own
        elif len(self._mappings) == 1:
            mapping, fields = 0, self._mappings[0]
        else:
            return None
        found = plain_keys(fields, keys)
        return PlainReading(mapping, fields, found) if found else None


class _Pass:
    def __init__(
        self, fields: Fields, own: Fields | None, limits: LimitSettings, parse: Parse
    ) -> None:
        self._fields = fields
        self._own = own
        self._limits = limits
        self._parse = parse
        self._pickers: dict[tuple[str, ...], Picker] = {}
        self._why_no_end: dict[tuple[str, tuple[str, ...]], str] = {}

    def gather(self, values: Sequence[bytes | None]) -> tuple[Gathered, list[int]]:
        """And the records with our mark, if they are not for this pass."""
        columns: list[list[Any]] = [[] for _ in self._fields.roles]
        cells: list[Any] = []  # of the latest records of one edge, row after row
        sizes: dict[int, int] = {}  # of the records of many edges
        refusals: Refusals = {}
        flushes: dict[int, object] = {}
        passed_over: list[int] = []
        set_aside: list[int] = []
        parse, pickers, largest = self._parse, self._pickers, self._limits.record_bytes
        for index, value in enumerate(values):
            try:
                if value is None:  # a tombstone
                    passed_over.append(index)
                    continue
                if len(value) > largest:
                    reason = f"the record is larger than limits.record_bytes ({largest:,})"
                    raise RefusalError(Code.LIMIT_RECORD_BYTES, reason)
                try:
                    document = parse(value)
                except (DecodeError, ValueError, RecursionError):
                    document = parse_leniently(value)
                if type(document) is not dict:
                    if document is not None:
                        raise _shape_refusal(document)
                    passed_over.append(index)  # a tombstone, as a file holds it
                    continue
                keys = tuple(document)
                document[None] = None
                row = (pickers.get(keys) or self._picker(keys))(document)
                source, target = row[0], row[1]
                if type(source) is list or type(target) is list:
                    row, sizes[index] = self._with_arrays(row, keys, len(value))
                    _move(cells, columns)
                    for column, cell in zip(columns, row, strict=True):
                        column += cell if type(cell) is list else [cell] * sizes[index]
                elif source is not None and target is not None:
                    cells += row
                elif row is PASSED_OVER:
                    passed_over.append(index)
                elif row is _SET_ASIDE:
                    set_aside.append(index)
                elif source is None and document.get("op") == "flush":
                    flushes[index] = self._flushed_graph(document, row)
                else:
                    self._require_ends(row, keys)
                    cells += row
            except RefusalError as refusal:
                refusals[index] = refusal.with_traceback(None)
        _move(cells, columns)
        records, rows = _places(len(values), sizes, [*refusals, *flushes, *passed_over, *set_aside])
        by_role = dict(zip(self._fields.roles, columns, strict=True))
        passed = np.array(passed_over, np.int64)
        return Gathered(self._fields, by_role, records, rows, refusals, passed, flushes), set_aside

    def _picker(self, keys: tuple[str, ...]) -> Picker:
        fields = self._own if OWN_MARK in keys else self._fields
        made: Picker = picker(fields, keys) if fields else lambda document: _SET_ASIDE
        return _remembered(self._pickers, keys, keys, made)

    def _with_arrays(self, row: Row, keys: tuple[str, ...], record_bytes: int) -> tuple[Row, int]:
        """The row, with a single value for each array of one, and its number of edges."""
        self._require_ends(row, keys)
        cells = zip(self._fields.roles, row, strict=True)
        sizes = {role: len(cell) for role, cell in cells if type(cell) is list}
        size, most = max(sizes.values()), self._limits.edges_per_record
        if size <= 1 and not all(sizes.get(end, 1) for end in ENDS):
            raise NoEndError(Code.EMPTY, "the record's arrays are empty")
        if not set(sizes.values()) <= {1, size}:
            lengths = ", ".join(f"{role} has {length:,}" for role, length in sizes.items())
            raise RefusalError(Code.BAD_SHAPE, f"the arrays differ in length: {lengths}")
        if size > most:
            reason = f"the record has {size:,} edges; limits.edges_per_record is {most:,}"
            raise RefusalError(Code.LIMIT_EDGES_PER_RECORD, reason)
        row = [cell[0] if _is_array_of_one(cell) else cell for cell in row]
        if any(type(cell) is list and len(cell) != size for cell in row):
            raise RefusalError(Code.BAD_SHAPE, "an array holds an array")
        singles = "".join(str(cell) for cell in row if type(cell) in (str, int))
        if size * len(singles.encode(errors="replace")) > MOST_GROWTH * record_bytes:
            raise RefusalError(
                Code.LIMIT_RECORD_BYTES,
                f"repeated for {size:,} rows, the single values make the record over "
                f"{MOST_GROWTH} times larger; send them as arrays",
            )
        return row, size

    def _flushed_graph(self, document: Document, row: Row) -> object:
        graph = dict(zip(self._fields.roles, row, strict=True)).get("graph")
        return document.get("graph") if graph is None else graph

    def _require_ends(self, row: Row, keys: tuple[str, ...]) -> None:
        for role, cell in zip(self._fields.roles, row, strict=True):
            if cell is None and role in ENDS:
                reason = self._why_no_end.get((role, keys)) or _remembered(
                    self._why_no_end, (role, keys), keys, _why_no_end(self._fields, role, keys)
                )
                raise NoEndError(Code.MISSING_FIELD, reason)


def _remembered(cache: dict[Any, T], key: object, keys: tuple[str, ...], made: T) -> T:
    if len(cache) >= _CACHED_LAYOUTS:
        cache.clear()
    if sum(map(len, keys)) <= _CACHED_CHARACTERS:
        cache[key] = made
    return made


def _is_array_of_one(cell: object) -> bool:
    return type(cell) is list and len(cell) == 1 and type(cell[0]) is not list


def _why_no_end(fields: Fields, role: str, keys: tuple[str, ...]) -> str:
    present = ", ".join(map(shown, keys[:12])) or "none"
    return fields.why_unpaired(keys) or (
        f"no value for {fields.named(role)}; {fields.setting(role)} names the field, "
        f"and the record's are: {present}"
    )


def _shape_refusal(document: object) -> RefusalError:
    hint = "; to send many edges, make each field an array" if isinstance(document, list) else ""
    return RefusalError(Code.BAD_SHAPE, f"the record is {shown(document)}, not a JSON object{hint}")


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
