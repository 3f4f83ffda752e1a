"""Records that hold an array of records, each of which is then read as if it had come alone."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from graphtide.stream.decoding.codes import Code, RefusalError
from graphtide.stream.decoding.column import Refusals
from graphtide.stream.decoding.names import speller
from graphtide.stream.decoding.paths import Objects, getter
from graphtide.stream.decoding.payload import Parse, parsed
from graphtide.stream.settings.limits import LimitSettings

# So that a small record cannot fill memory, by values that are repeated for each of its edges.
MOST_GROWTH = 100

as_json = json.JSONEncoder(default=str).encode


def items_in(document: object, each: str | None) -> list[object] | None:
    """Those of the array that `each` names, or else of the record itself. None if it has none.

    >>> items_in({"a": [{"b": [1, 2]}, {"b": [3]}]}, "a.b"), items_in({"c": 1}, "a.b")
    ([1, 2, 3], None)
    """
    if isinstance(document, list):
        if document and not any(isinstance(item, dict) for item in document):
            return None
        inner = (items_in(item, each) if isinstance(item, dict) else None for item in document)
        pairs = zip(document, inner, strict=True)
        return [one for item, within in pairs for one in ([item] if within is None else within)]
    if not each or not isinstance(document, dict):
        return None
    [found] = getter([each], speller(document))(Objects([document]))
    return list(_flat([found], each.count(".") + 1)) if isinstance(found, list | dict) else None


def _flat(values: list[object], depth: int) -> Iterator[object]:
    for value in values:
        yield from _flat(value, depth - 1) if isinstance(value, list) and depth else [value]


class Item(bytes):
    """As JSON, which gives it a size. It is read from `document`, whose types JSON may lack."""

    document: object


@dataclass(frozen=True)
class Items:
    """A run of records, with items in place of the records that hold them."""

    values: list[bytes | None]
    records: NDArray[np.int64]  # the place of each one's record
    numbers: NDArray[np.int32]  # its place in that record; -1 for a whole record
    refusals: Refusals  # of records that hold too much; their values are empty

    @classmethod
    def of(
        cls,
        values: Sequence[bytes | None],
        places: Iterable[int],
        each: str | None,
        parse: Parse,
        limits: LimitSettings,
    ) -> Self:
        """Only the records at `places` are looked into."""
        places = set(places)
        spread: list[bytes | None] = []
        records: list[int] = []
        numbers: list[int] = []
        refusals: Refusals = {}
        for place, value in enumerate(values):
            try:
                items = _encoded(value, each, parse, limits) if value and place in places else None
            except RefusalError as refusal:
                refusals[len(spread)], items, value = refusal.with_traceback(None), None, b""
            # An empty array is passed over, as a tombstone is.
            spread += items or [value if items is None else None]
            records += [place] * len(items or [place])
            numbers += range(len(items)) if items else [-1]
        return cls(spread, np.array(records, np.int64), np.array(numbers, np.int32), refusals)

    def size_of(self, place: int) -> int:
        return len(self.values[place] or b"")


def _encoded(
    value: bytes, each: str | None, parse: Parse, limits: LimitSettings
) -> list[Item] | None:
    if len(value) > limits.record_bytes or (items := items_in(parsed(value, parse), each)) is None:
        return None
    if len(items) > (most := limits.edges_per_record):
        reason = f"the record has {len(items):,} items; limits.edges_per_record is {most:,}"
        raise RefusalError(Code.LIMIT_EDGES_PER_RECORD, reason)
    encoded, room = [], MOST_GROWTH * len(value)
    for item in items:
        try:
            encoded.append(Item(as_json(item).encode()))
        except RecursionError:
            raise RefusalError(Code.NOT_JSON, "the JSON is nested too deeply") from None
        encoded[-1].document = item
        if (room := room - len(encoded[-1])) < 0:  # Avro's items leave their names out
            reason = f"as JSON, the record's items are over {MOST_GROWTH} times its size"
            raise RefusalError(Code.LIMIT_RECORD_BYTES, reason)
    return encoded
