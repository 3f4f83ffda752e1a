"""Records as a fetch brings them: bytes, and a table of where each record lies in them."""

from array import array
from collections.abc import Iterable
from typing import NamedTuple, Self

# A record's row in that table. A key or a value that is absent has a size of -1.
OFFSET, TIMESTAMP, KEY_START, KEY_SIZE, VALUE_START, VALUE_SIZE = range(ROW := 6)


class Record(NamedTuple):
    topic: str
    partition: int
    offset: int
    timestamp: int  # milliseconds
    key: bytes | None
    value: bytes | None


class Piece(NamedTuple):
    """One record or more, in order."""

    data: bytes
    table: "array[int]"  # row after row
    base_offset: int = 0  # the table's offsets and timestamps count from these
    base_timestamp: int = 0

    @classmethod
    def of(cls, records: Iterable[tuple[int, int, bytes | None, bytes | None]]) -> Self:
        """From each record's offset, timestamp, key and value."""
        parts, table, size = [], array("q"), 0
        for offset, timestamp, *fields in records:
            table.extend((offset, timestamp))
            for field in fields:
                table.extend((size, -1 if field is None else len(field)))
                parts.append(field or b"")
                size += len(parts[-1])
        return cls(b"".join(parts), table)

    @property
    def first_offset(self) -> int:
        return self.base_offset + self.table[OFFSET]

    @property
    def next_offset(self) -> int:
        return self.base_offset + self.table[OFFSET - ROW] + 1

    def since(self, offset: int) -> Self | None:
        if self.first_offset >= offset:
            return self
        skipped = sum(self.base_offset + delta < offset for delta in self.table[OFFSET::ROW])
        table = self.table[skipped * ROW :]
        return self._replace(table=table) if table else None


def records_in(pieces: Iterable[Piece], topic: str, partition: int) -> list[Record]:
    return [
        Record(
            topic,
            partition,
            base_offset + offset,
            base_timestamp + timestamp,
            data[key : key + key_size] if key_size >= 0 else None,
            data[value : value + value_size] if value_size >= 0 else None,
        )
        for data, table, base_offset, base_timestamp in pieces
        for offset, timestamp, key, key_size, value, value_size in zip(
            *[iter(table)] * ROW, strict=True
        )
    ]
