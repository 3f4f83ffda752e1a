"""The walk over the records of an unpacked batch.

The layout is "Record Batch" in Kafka's documentation of its message format. Headers are never
looked at. Ingest runs these functions compiled and with no bounds checks, and other readers run
them as they are. So they keep to what numba knows, and to numbers that fit 64 bits.
"""

from array import array
from collections.abc import Callable

from graphtide.stream.log.pieces import (
    KEY_SIZE,
    KEY_START,
    OFFSET,
    ROW,
    TIMESTAMP,
    VALUE_SIZE,
    VALUE_START,
)

Walk = Callable[[bytes, "array[int]", int, int], tuple[int, int]]

SHORTEST_RECORD = 6  # bytes
OUT_OF_ORDER, OVERRUN = -1, -2


def walk(data: bytes, table: "array[int]", after: int, highest: int) -> tuple[int, int]:
    """Fills `table` with whole records, whose offsets must rise from `after` to at most `highest`.

    Gives how many there were, or OUT_OF_ORDER or OVERRUN, and where the last one ends.
    """
    count = end = 0
    for row in range(0, len(table) - ROW + 1, ROW):
        length, at = varint(data, end)
        if at > len(data) or length > len(data) - at:
            break
        end = at + max(length, 0)
        table[row + TIMESTAMP], at = varint(data, at + 1)  # after a byte of attributes
        offset, at = varint(data, at)
        key_size, key = varint(data, at)
        if key_size > end - key:
            return OVERRUN, end
        value_size, value = varint(data, key + max(key_size, 0))
        if max(value_size, 0) > end - value:
            return OVERRUN, end
        if not after < offset <= highest:
            return OUT_OF_ORDER, end
        table[row + OFFSET] = after = offset
        table[row + KEY_START], table[row + KEY_SIZE] = key, max(key_size, -1)
        table[row + VALUE_START], table[row + VALUE_SIZE] = value, max(value_size, -1)
        count += 1
    return count, end


def varint(data: bytes, at: int) -> tuple[int, int]:
    """A zigzag number and where it ends, which is beyond `data` if it is cut off or too long.

    >>> varint(b"\\x03", 0), varint(b"\\xd8\\x04", 0), varint(b"\\xd8", 0)
    ((-2, 1), (300, 2), (0, 2))
    """
    if at >= len(data):
        return 0, len(data) + 1
    byte = data[at]
    sign, magnitude, shift = byte & 1, (byte & 0x7F) >> 1, 6
    while byte & 0x80:
        at += 1
        if at >= len(data) or (shift == 62 and data[at] > 1):
            return 0, len(data) + 1
        byte = data[at]
        magnitude |= (byte & 0x7F) << shift
        shift += 7
    return magnitude ^ -sign, at + 1
