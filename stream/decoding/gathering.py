"""From JSON records to columns of unchecked values."""

from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, compress, pairwise
from typing import Any, TypeVar

import numpy as np
from msgspec.json import decode
from numpy.typing import NDArray

from graphtide.stream.decoding.codes import Code, NoEndError, RefusalError, shown
from graphtide.stream.decoding.column import Refusals
from graphtide.stream.decoding.fields import OWN_MARK, Fields
from graphtide.stream.decoding.gathered import Gathered
from graphtide.stream.decoding.items import MOST_GROWTH, Item, Items
from graphtide.stream.decoding.layouts import Keys, Places, by_layout
from graphtide.stream.decoding.names import ENDS
from graphtide.stream.decoding.paths import Document, Objects, parents_of
from graphtide.stream.decoding.payload import Parse
from graphtide.stream.decoding.picking import Columns, Picker
from graphtide.stream.decoding.record_columns import sizes_of
from graphtide.stream.settings.limits import LimitSettings

T = TypeVar("T")
Row = dict[str, Any]  # by role
Whole = Callable[[], Document]  # gives a row's record, which may mean parsing it again

_CACHED_LAYOUTS = 2_048
_CACHED_CHARACTERS = 4_096  # in the keys of one layout
_PARSED_BYTES = 256 << 10  # held as objects at once; more would outgrow the processor's cache


class _ArrayError(RefusalError):
    """The record is an array, whose items may be records."""


class Gatherer:
    """`own` reads the records that carry graphtide's mark, whatever the mappings say."""

    def __init__(
        self, mappings: Sequence[Fields], own: Fields, limits: LimitSettings, parse: Parse = decode
    ) -> None:
        # Our own rows can share a mapping's columns, unless their ids would then be changed, or
        # the rows repeated, or put in an entry's graph.
        settings = mappings[0].settings
        is_shared = mappings[0].section == "input" and not (settings.split or settings.strip_port)
        self._passes = [_Pass(each, own if is_shared else None, limits) for each in mappings]
        self._own_pass = _Pass(own, own, limits)
        self._each, self._parse, self._limits = settings.each, parse, limits
        self._parents = parents_of(
            name
            for each in mappings
            for name in chain(each.tested, settings.keep, *each.stated.values())
        )

    def gather(self, values: Sequence[bytes | None]) -> list[Gathered]:
        """One for each mapping, and perhaps a last one for our own records."""
        holders: Sequence[int] = range(len(values))
        if not self._each:
            parts = self._gather(values, self._parse)
            holders = [at for at, why in parts[0].refusals.items() if type(why) is _ArrayError]
            if not holders:
                return parts
        items = Items.of(values, holders, self._each, self._parse, self._limits)
        return [
            replace(part, items=items, refusals=part.refusals | items.refusals)
            for part in self._gather(items.values, self._parse_item)
        ]

    def _parse_item(self, value: bytes) -> object:
        return value.document if isinstance(value, Item) else self._parse(value)

    def _gather(self, values: Sequence[bytes | None], parse: Parse) -> list[Gathered]:
        found = self._find(self._passes, values, parse)
        parts = [each.gathered() for each in found]
        if set_aside := sorted(found[0].set_aside):
            [own] = self._find([self._own_pass], [values[place] for place in set_aside], parse)
            parts.append(own.gathered().at(np.array(set_aside)))
        return parts

    def _find(
        self, passes: list["_Pass"], values: Sequence[bytes | None], parse: Parse
    ) -> list["_Found"]:
        """Each record is parsed once, for all mappings."""
        sizes, largest = sizes_of(values), self._limits.record_bytes
        reason = f"the record is larger than limits.record_bytes ({largest:,})"
        too_large = RefusalError(Code.LIMIT_RECORD_BYTES, reason)
        found = [_Found(each.fields, {role: [] for role in each.fields.roles}) for each in passes]
        for part in found:
            part.refusals |= dict.fromkeys(np.flatnonzero(sizes > largest).tolist(), too_large)
            part.passed_over += np.flatnonzero(sizes < 0).tolist()  # tombstones
        is_parsed = (sizes >= 0) & (sizes <= largest)
        kept: list[Any] = list(values if is_parsed.all() else compress(values, is_parsed))
        places = np.flatnonzero(is_parsed)
        cuts = np.flatnonzero(np.diff(sizes[places].cumsum() // _PARSED_BYTES)) + 1
        for start, end in pairwise([0, *cuts.tolist(), len(places)]):
            some = places[start:end]
            lot = by_layout(kept[start:end], some, sizes[some].max(initial=0), parse, self._parents)
            for keys, at, objects in lot:
                for each, part in zip(passes, found, strict=True):
                    if keys is None:
                        part.add_others(at.tolist(), objects.documents)
                    else:
                        each.add(part, keys, at, objects, sizes)
        return found


@dataclass
class _Found:
    """What one mapping finds, a layout at a time. Records go by their place in the run."""

    fields: Fields
    columns: Columns
    # Those that have rows, in the columns' order.
    records: "array[int]" = field(default_factory=lambda: array("q"))
    sizes: dict[int, int] = field(default_factory=dict)  # of those with arrays, by place in that
    refusals: Refusals = field(default_factory=dict)
    flushes: dict[int, object] = field(default_factory=dict)
    passed_over: list[int] = field(default_factory=list)
    set_aside: list[int] = field(default_factory=list)  # with our mark, and not for this mapping

    def add_others(self, places: list[int], values: Sequence[Any]) -> None:
        """What records gave that are no objects."""
        for place, value in zip(places, values, strict=True):
            if value is None:  # a tombstone, as a file holds it
                self.passed_over.append(place)
            elif isinstance(value, RefusalError):
                self.refusals[place] = value
            else:
                error = _ArrayError if type(value) is list else RefusalError
                reason = f"the record is {shown(value)}, not an object"
                self.refusals[place] = error(Code.BAD_SHAPE, reason)

    def gathered(self) -> Gathered:
        """With the rows in the order of their records."""
        lengths, starts = np.ones(len(self.records), np.int64), np.full(len(self.records), -1)
        lengths[list(self.sizes)], starts[list(self.sizes)] = list(self.sizes.values()), 0
        records = np.repeat(np.array(self.records, np.int64), lengths)
        rows = np.arange(len(records)) + np.repeat(starts - np.cumsum(lengths) + lengths, lengths)
        columns = self.columns
        if (records[1:] < records[:-1]).any():
            order = np.argsort(records, kind="stable")
            records, rows, places = records[order], rows[order], order.tolist()
            columns = {role: [values[at] for at in places] for role, values in columns.items()}
        passed_over = np.array(self.passed_over, np.int64)
        rows = rows.astype(np.int32)
        return Gathered(
            self.fields, columns, records, rows, self.refusals, passed_over, self.flushes
        )


class _Pass:
    def __init__(self, fields: Fields, own: Fields | None, limits: LimitSettings) -> None:
        self.fields = fields
        self._ends = fields.roles[:2]  # or, for a table, the first of its columns
        self._own = own
        self._limits = limits
        self._pickers: dict[Keys, Picker] = {}
        self._why_no_end: dict[tuple[str, Keys], str] = {}

    def add(
        self,
        found: _Found,
        keys: Keys,
        places: Places,
        objects: Objects,
        sizes: NDArray[np.int64],
    ) -> None:
        """`sizes` has those of the whole run's records."""
        if not (fields := self._own if OWN_MARK in keys else self.fields):
            found.set_aside += places.tolist()
            return
        picker = self._pickers.get(keys) or _remembered(
            self._pickers, keys, keys, Picker(fields, keys)
        )
        columns, is_plain, odd = picker.pick(objects)
        found.passed_over += places[~is_plain].tolist()
        for at in odd:
            if is_plain[at]:
                is_plain[at], row = False, {role: each[at] for role, each in columns.items()}
                place, whole = places.item(at), partial(objects.__getitem__, at)
                self._add_odd(found, place, whole, row, sizes.item(place))
        kept = None if is_plain.all() else is_plain.tolist()
        found.records.frombytes(places[is_plain].tobytes())
        for role, column in columns.items():
            found.columns[role] += compress(column, kept) if kept else column

    def _add_odd(self, found: _Found, place: int, whole: Whole, row: Row, size: int) -> None:
        """A record with arrays, a flush, or one that lacks an end."""
        if row.get("source") is None and whole().get("op") == "flush":
            found.flushes[place] = (
                whole().get("graph") if row.get("graph") is None else row["graph"]
            )
            return
        kept = {role: row.pop(role) for role in self.fields.kept}
        try:
            self._require_ends(row, whole)
            has_arrays = any(type(row[end]) is list for end in self._ends)
            row, count = self._with_arrays(row, size) if has_arrays else (row, 1)
        except RefusalError as refusal:
            found.refusals[place] = refusal.with_traceback(None)
            return
        if has_arrays:
            found.sizes[len(found.records)] = count
        found.records.append(place)
        for role, cell in row.items():
            found.columns[role] += cell if has_arrays and type(cell) is list else [cell] * count
        for role, cell in kept.items():  # an array that does not fit the rows is one value
            is_by_row = has_arrays and type(cell) is list and len(cell) in (1, count)
            found.columns[role] += cell * (count // len(cell)) if is_by_row else [cell] * count

    def _with_arrays(self, row: Row, record_bytes: int) -> tuple[Row, int]:
        """The row, with a single value for each array of one, and its number of edges."""
        sizes = {role: len(cell) for role, cell in row.items() if type(cell) is list}
        size, most = max(sizes.values()), self._limits.edges_per_record
        if size <= 1 and not all(sizes.get(end, 1) for end in ENDS):
            raise NoEndError(Code.EMPTY, "the record's arrays are empty")
        if not set(sizes.values()) <= {1, size}:
            lengths = ", ".join(f"{role} has {length:,}" for role, length in sizes.items())
            raise RefusalError(Code.BAD_SHAPE, f"the arrays differ in length: {lengths}")
        if size > most:
            reason = f"the record has {size:,} edges; limits.edges_per_record is {most:,}"
            raise RefusalError(Code.LIMIT_EDGES_PER_RECORD, reason)
        row = {role: cell[0] if _is_array_of_one(cell) else cell for role, cell in row.items()}
        if any(type(cell) is list and len(cell) != size for cell in row.values()):
            raise RefusalError(Code.BAD_SHAPE, "an array holds an array")
        singles = "".join(str(cell) for cell in row.values() if isinstance(cell, str | int))
        if size * len(singles.encode(errors="replace")) > MOST_GROWTH * record_bytes:
            raise RefusalError(
                Code.LIMIT_RECORD_BYTES,
                f"repeated for {size:,} rows, the single values make the record over "
                f"{MOST_GROWTH} times larger; send them as arrays",
            )
        return row, size

    def _require_ends(self, row: Row, whole: Whole) -> None:
        for role in ENDS:
            if role in row and row[role] is None:
                keys = tuple(whole())
                reason = self._why_no_end.get((role, keys)) or _remembered(
                    self._why_no_end, (role, keys), keys, _why_no_end(self.fields, role, keys)
                )
                raise NoEndError(Code.MISSING_FIELD, reason)


def _remembered(cache: dict[Any, T], key: object, keys: Keys, made: T) -> T:
    if len(cache) >= _CACHED_LAYOUTS:
        cache.clear()
    if sum(map(len, keys)) <= _CACHED_CHARACTERS:
        cache[key] = made
    return made


def _is_array_of_one(cell: object) -> bool:
    return type(cell) is list and len(cell) == 1 and type(cell[0]) is not list


def _why_no_end(fields: Fields, role: str, keys: Keys) -> str:
    present = ", ".join(map(shown, keys[:12])) or "none"
    return fields.why_unpaired(keys) or (
        f"no value for {fields.named(role)}; {fields.setting(role)} names the field, "
        f"and the record's are: {present}"
    )
