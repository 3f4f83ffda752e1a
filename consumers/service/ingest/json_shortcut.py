"""Reads the usual JSON records into Arrow's buffers, with no object for any record or edge.

Most records of a topic have the same keys in the same order, and the same kinds of value under
them. One of them shows that layout, and a kernel reads all that fit it. The gatherer defines what
a record means, and gets every record that is in any way unusual, so it alone words the refusals.
"""

from typing import Any, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from graphtide.consumers.service.ingest.kernels.json_cells import UNREAD, Cells, Layout, find_cells
from graphtide.consumers.service.ingest.kernels.json_texts import copy_texts
from graphtide.consumers.service.ingest.kernels.json_tokens import (
    COUNT,
    FRACTION,
    INT64,
    NULL,
    STRING,
)
from graphtide.stream.decoding.gathered import MOST_GROWTH, Gathered
from graphtide.stream.decoding.gathering import Gatherer, PlainReading
from graphtide.stream.decoding.names import ENDS
from graphtide.stream.decoding.record_columns import RecordColumns
from graphtide.stream.settings.limits import LimitSettings

_LAYOUTS = 4  # tried on one run of records
_MOST_BYTES = 2**31 - 1  # since places in the data have 32 bits
_KINDS = {str: STRING, int: COUNT | INT64, float: FRACTION, type(None): NULL}
# Only a weight means the same, and is refused in the same words, whether it is 2 or 2.0.
_WEIGHT = COUNT | FRACTION
_NUMBERS = {COUNT | INT64: pa.int64(), FRACTION: pa.float64(), _WEIGHT: pa.float64()}


class _Form(NamedTuple):
    reading: PlainReading
    layout: Layout


class JsonShortcut:
    """For one `Decoder`."""

    def __init__(self, limits: LimitSettings) -> None:
        self._limits = limits
        self._forms: list[_Form] = []  # that fitted the last run

    def __call__(
        self, records: RecordColumns, gatherer: Gatherer
    ) -> tuple[list[tuple[int, Gathered]], NDArray[np.int64]]:
        parts = []
        is_left = np.ones(len(records), bool)
        may_fit = (records.sizes > 0) & (records.sizes <= self._limits.record_bytes)
        may_fit &= len(records.data) <= _MOST_BYTES
        known, self._forms = self._forms, []
        for attempt in range(min(_LAYOUTS, len(known) + len(records))):
            if not len(places := np.flatnonzero(is_left & may_fit)):
                break
            sample = places.item(attempt * len(places) // _LAYOUTS)
            form = known.pop(0) if known else _form_of(records[sample].value or b"", gatherer)
            if form and (gathered := self._read(records, places, form)):
                parts.append((form.reading.mapping, gathered))
                is_left[gathered.records] = False
                self._forms.append(form)
        return parts, np.flatnonzero(is_left)

    def _read(
        self, records: RecordColumns, places: NDArray[np.int64], form: _Form
    ) -> Gathered | None:
        reading, layout = form
        data = np.frombuffer(records.data, np.uint8)
        starts, sizes, width = records.starts[places], records.sizes[places], len(layout.kinds)
        spans = np.empty((2, width, sizes.sum() // 2), np.int32)  # a value takes a comma too
        before = np.zeros((width, len(places) + 1), np.int64)
        cells = Cells(spans[0], spans[1], before, np.empty_like(places))
        most_edges = self._limits.edges_per_record
        find_cells(data, starts, starts + sizes, layout, most_edges, MOST_GROWTH, cells)
        if not len(read := np.flatnonzero(cells.edges)):
            return None
        edges, counts, columns = np.abs(cells.edges[read]), np.diff(before)[:, read], {}
        for column, role in enumerate(reading.keys):
            values = _values(data, spans[:, column, : before[column, -1]], layout.kinds[column])
            columns[role] = _for_each_edge(values, counts[column], edges)
        first_rows = np.minimum(cells.edges[read], 0) - (np.cumsum(edges) - edges)
        numbers = np.repeat(first_rows.astype(np.int32), edges)
        numbers += np.arange(len(numbers), dtype=np.int32)
        return Gathered(reading.fields, columns, np.repeat(places[read], edges), numbers)


def _form_of(value: bytes, gatherer: Gatherer) -> _Form | None:
    try:
        document = msgspec.json.decode(value)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return None
    if type(document) is not dict or not (reading := gatherer.plain_reading(tuple(document))):
        return None
    columns = {key: column for column, key in enumerate(reading.keys.values())}
    kinds = [_kinds_like(document[key], role) for role, key in reading.keys.items()]
    if tuple(reading.keys)[:2] != ENDS or len(columns) < len(kinds) or not all(kinds):
        return None
    spelt = [msgspec.json.encode(key) for key in document]
    layout = Layout(
        np.frombuffer(bytearray().join(spelt), np.uint8),
        np.cumsum([0, *map(len, spelt)]),
        np.array([columns.get(key, UNREAD) for key in document]),
        np.array(kinds),
    )
    return _Form(reading, layout)


def _kinds_like(value: Any, role: str) -> int:
    """0 for a value that the gatherer must see."""
    kind = type(value[0] if type(value) is list and value else value)
    if role == "weight" and kind in (int, float):
        return _WEIGHT
    return 0 if role in ENDS and kind is type(None) else _KINDS.get(kind, 0)


def _values(data: NDArray[np.uint8], spans: NDArray[np.int32], kinds: int) -> pa.Array:
    starts, ends = spans
    if kinds == NULL:
        return pa.nulls(len(starts))
    characters = np.empty((ends - starts).sum(), np.uint8)
    offsets = np.empty(len(starts) + 1, np.int32)
    copy_texts(data, starts, ends, characters, offsets)
    buffers = pa.py_buffer(offsets), pa.py_buffer(characters[: offsets[-1]])
    texts = pa.StringArray.from_buffers(len(starts), *buffers)
    return texts.cast(_NUMBERS[kinds]) if kinds in _NUMBERS else texts


def _for_each_edge(
    values: pa.Array, counts: NDArray[np.int64], edges: NDArray[np.int64]
) -> pa.Array:
    """`counts` and `edges` are by record. A single value stands for all its record's edges."""
    if len(values) == edges.sum():
        return values
    return values.take(np.repeat(np.arange(len(values)), np.repeat(edges // counts, counts)))
