"""Confluent's newer clients can put a schema's id in a header, in place of the value's start.

The header holds the very bytes that would have stood there. So they are put back, and nothing
further on need know of headers.
"""

from array import array

from graphtide.stream.log.pieces import ROW, VALUE_SIZE, VALUE_START, Piece, records_in
from graphtide.stream.log.walk import varint

_NAME = b"__value_schema_id"
_MOST_HEADERS = 1_000  # that are looked at, in one record
_LONGEST_ID = 1_000  # bytes, with Protobuf's indexes


def with_schema_ids(data: bytes, table: "array[int]") -> tuple[bytes, "array[int]"]:
    """Of a piece as the broker wrote it, in which each value is followed by its headers."""
    if _NAME not in data:
        return data, table
    records = records_in([Piece(data, table)], "", 0)
    ends = map(sum, zip(table[VALUE_START::ROW], table[VALUE_SIZE::ROW], strict=True))
    piece = Piece.of(
        (record.offset, record.timestamp, record.key, with_schema_id(record.value, data, end))
        for record, end in zip(records, ends, strict=True)
    )
    return piece.data, piece.table


def with_schema_id(value: bytes | None, data: bytes, at: int = 0) -> bytes | None:
    """The headers start at `at` in `data`. JSON needs no schema, and is left as it is."""
    if value is None or (value.startswith(b'{"') and value.endswith(b"}")):
        return value
    count, at = varint(data, at)
    found = b""
    for _ in range(min(count, _MOST_HEADERS)):
        size, name = varint(data, at)
        length, start = varint(data, name + max(size, 0))
        if (at := start + max(length, 0)) > len(data):
            break
        if size == len(_NAME) and data.startswith(_NAME, name) and length <= _LONGEST_ID:
            found = data[start:at]
    return found + value
