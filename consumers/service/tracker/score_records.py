"""Rows of scores as records that Kafka is sure to accept. No row is ever cut down."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, groupby
from typing import Any

import orjson
import pyarrow as pa

from graphtide.consumers.service.tracker.json_rows import json_rows
from graphtide.consumers.tracking.scores import LEADING, ScoreRows, as_table, schema_of
from graphtide.models.edge_features.columns import PROXIMITY
from graphtide.stream.edges import kept_of
from graphtide.stream.log import MAX_VALUE_BYTES, Keyed

_VERSION = {"schema": 1}
_AS_IN_ALERTS = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NAIVE_UTC | orjson.OPT_UTC_Z
_CELL_BYTES, _NAMED_CELL_BYTES = 10, 28  # roughly
_ROWS_AT_ONCE = 8_000  # so that Kafka stores some while the next are encoded
_KEY_CHARACTERS = 1_024  # a longer key would take the room of the value
_PART_CHARACTERS = MAX_VALUE_BYTES // 5  # each takes at most four bytes


def rough_bytes(rows: ScoreRows) -> int:
    cell = _NAMED_CELL_BYTES if rows.per_record == 1 else _CELL_BYTES
    return len(rows) * (len(LEADING) + len(rows.columns)) * cell + int(rows.edges.nbytes)


def score_records(parts: Sequence[ScoreRows]) -> Iterator[Keyed]:
    """In order. Neighbours are encoded together, since a table for each small step is slow."""
    numbered = zip(parts, accumulate(map(len, parts)), strict=True)
    runs = groupby(numbered, lambda each: (_layout(each[0]), each[1] // _ROWS_AT_ONCE))
    for ((per_record, graph, kept, with_proximity), _), run in runs:
        table = as_table([rows for rows, _ in run], schema_of(kept, with_proximity))
        records = _by_row(table) if per_record == 1 else _in_columns(graph, table, per_record)
        for name, value in records:
            key = name[:_KEY_CHARACTERS].encode()
            if len(value) <= MAX_VALUE_BYTES:
                yield key, value
            else:
                yield from ((key, part) for part in _in_parts(value))


def _layout(rows: ScoreRows) -> tuple[int, str, list[str], bool]:
    graph = rows.graph if rows.per_record > 1 else ""
    return rows.per_record, graph, list(kept_of(rows.edges)), PROXIMITY in rows.columns


def _in_columns(graph: str, table: pa.Table, per_record: int) -> Iterator[tuple[str, bytes]]:
    columns = {name: _values(table[name]) for name in table.column_names if name != "graph"}

    def records(start: int, stop: int, most: int) -> Iterator[tuple[str, bytes]]:
        for first in range(start, stop, most):
            last = min(first + most, stop)
            own = {name: values[first:last] for name, values in columns.items()}
            value = orjson.dumps(_VERSION | {"graph": graph} | own, option=_AS_IN_ALERTS)
            if len(value) <= MAX_VALUE_BYTES or last - first == 1:
                yield graph, value
            else:
                pieces = len(value) // MAX_VALUE_BYTES + 1
                yield from records(first, last, -((first - last) // pieces))

    return records(0, len(table), per_record)


def _by_row(table: pa.Table) -> Iterable[tuple[str, bytes]]:
    option = _AS_IN_ALERTS | orjson.OPT_INDENT_2
    columns = [orjson.dumps(_values(column), option=option) for column in table.columns]
    heads = [orjson.dumps(name) + b":" for name in table.column_names]
    heads[0] = b"%b,%b" % (orjson.dumps(_VERSION)[:-1], heads[0])
    return zip(_values(table["source"]), json_rows(heads, columns, len(table)), strict=True)


def _values(column: pa.ChunkedArray) -> Any:
    """As orjson writes them fastest. Among floats, a null becomes NaN and so null again."""
    values = column.to_numpy()
    return values.tolist() if values.dtype == object else values


def _in_parts(value: bytes) -> Iterator[bytes]:
    """The text of a record that is too large with only one row in it."""
    text = value.decode()
    starts = range(0, len(text), _PART_CHARACTERS)
    whole = _VERSION | {"of": hashlib.sha256(value).hexdigest()[:32], "parts": len(starts)}
    for number, start in enumerate(starts, 1):
        yield orjson.dumps(whole | {"part": number, "text": text[start : start + _PART_CHARACTERS]})
