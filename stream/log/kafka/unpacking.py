"""A batch's records, a megabyte at a time, since 100 kB of zstd can unpack to gigabytes."""

import gzip
import io
import zlib
from array import array
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import lz4.frame
import zstandard
from cramjam import snappy
from kafka import errors

from graphtide.stream.errors import GraphtideError
from graphtide.stream.log.kafka.schema_headers import with_schema_id, with_schema_ids
from graphtide.stream.log.pieces import OFFSET, ROW, TIMESTAMP, Piece
from graphtide.stream.log.walk import OUT_OF_ORDER, OVERRUN, SHORTEST_RECORD, Walk, varint

_PIECE_BYTES = 1 << 20
_NONE, _GZIP, _SNAPPY, _LZ4, _ZSTD = range(5)
# Not Arrow's codecs, since the client reads with this too, and must load no numerical library.
_STREAMED: dict[int, Callable[[bytes], Any]] = {
    _NONE: io.BytesIO,
    _GZIP: lambda packed: gzip.open(io.BytesIO(packed)),  # noqa: SIM115
    _LZ4: lambda packed: _Lz4Stream(packed),
    _ZSTD: lambda data: zstandard.ZstdDecompressor().stream_reader(data, read_across_frames=True),
}
_DAMAGE = OSError, EOFError, IndexError, RuntimeError, ValueError, zlib.error, zstandard.ZstdError
_XERIAL, _XERIAL_HEADER_BYTES = b"\x82SNAPPY\0", 16
_SNAPPY_GROWTH = 22  # at most
_OLD_BATCH_BYTES = 256 << 20
_LAST_OFFSET = 2**63 - 1
_DISORDER, _CUT_OFF = "its offsets are out of order", "it ends within a record"
_FAULTS = {OUT_OF_ORDER: _DISORDER, OVERRUN: "a record is longer than it says"}


def pieces(batch: Any, partition: int, longest: int, walk: Walk) -> Iterator[Piece]:
    """A key or a value is cut to `longest` bytes, which must be at least a megabyte."""
    is_dated_by_broker = batch.timestamp_type == batch.LOG_APPEND_TIME
    timestamp = batch.max_timestamp if is_dated_by_broker else batch.first_timestamp
    try:
        for data, table in _walked(batch, longest, walk):
            if is_dated_by_broker:
                table[TIMESTAMP::ROW] = _zeros(len(table) // ROW)
            yield Piece(data, table, batch.base_offset, timestamp)
    except _DAMAGE as error:
        raise _damaged(batch, partition, error) from None


def old_pieces(batch: Any, topic: str, partition: int) -> list[Piece]:
    """Of a batch written before Kafka 0.11, which kafka-python unpacks whole."""
    try:
        records = _old_records(batch, topic, partition)
        piece = Piece.of((r.offset, _old_timestamp(r), r.key, r.value) for r in records)
    except GraphtideError:
        raise
    except Exception as error:  # kafka-python checks nothing, so damage may end in any error
        raise _damaged(batch, partition, error) from None
    return [piece] if records else []


def _damaged(batch: Any, partition: int, error: Exception) -> Exception:
    where = f"at offset {batch.base_offset} of partition {partition}"
    damage: Exception = errors.CorruptRecordError(f"the batch {where} does not unpack: {error}")
    return damage


def _old_records(batch: Any, topic: str, partition: int) -> list[Any]:
    key_at = batch.KEY_OFFSET_V1 if batch.magic else batch.KEY_OFFSET_V0
    if batch.compression_type in (_GZIP, _SNAPPY):  # LZ4 grows 255 times at most
        stream = _unpacked(batch._read_key_value(key_at)[1], batch.compression_type)
        if all(stream.read(_PIECE_BYTES) for _ in range(_OLD_BATCH_BYTES // _PIECE_BYTES + 1)):
            raise GraphtideError(
                f"the batch that ends at offset {batch.base_offset} of {topic}, partition "
                f"{partition}, has the format of Kafka 0.10 and unpacks to over "
                f"{_OLD_BATCH_BYTES >> 20} MiB; move the group's offset past it"
            )
    # kafka-python would go round for ever, and fill memory, at a negative length.
    inner, at = batch._decompress(key_at) if batch.compression_type else b"", 0
    while at < len(inner):
        at += batch.LOG_OVERHEAD + int.from_bytes(inner[at + 8 : at + 12])
    if at > len(inner):
        raise ValueError(_CUT_OFF)
    records = list(batch)
    if any(first.offset >= second.offset for first, second in pairwise(records)):
        raise ValueError(_DISORDER)
    return records


def _old_timestamp(record: Any) -> int:
    """The oldest format has none, for which Kafka writes -1."""
    return -1 if record.timestamp is None else int(record.timestamp)


def _walked(batch: Any, longest: int, walk: Walk) -> Iterator[tuple[bytes, "array[int]"]]:
    stream = _unpacked(bytes(batch._buffer[batch.HEADER_STRUCT.size :]), batch.compression_type)
    left, last, highest = batch.records_count, -1, batch.last_offset_delta
    if batch.base_offset + highest >= _LAST_OFFSET:
        raise ValueError(_DISORDER)
    while left > 0:
        data = stream.read(_PIECE_BYTES)
        table = _zeros(ROW * min(left, len(data) // SHORTEST_RECORD + 1))
        count, end = walk(data, table, last, highest)
        if count in _FAULTS:
            raise ValueError(_FAULTS[count])
        if count:
            del table[ROW * count :]
            left, last = left - count, table[OFFSET - ROW]
            yield with_schema_ids(data, table)
        if left:
            data, table, *_ = Piece.of([_Overhang(data[end:], stream).read(longest)])
            if not last < table[OFFSET] <= highest:
                raise ValueError(_DISORDER)
            left, last = left - 1, table[OFFSET]
            yield data, table


def _zeros(count: int) -> "array[int]":
    return array("q", [0]) * count


def _unpacked(packed: bytes, codec: int) -> Any:
    if codec == _SNAPPY:  # which has no stream
        try:
            return io.BytesIO(_unsnapped(packed))
        except Exception as error:  # that library's errors have no narrower base
            raise ValueError(repr(error)) from None
    if codec not in _STREAMED:
        raise ValueError(f"compression {codec} is unknown")
    return _STREAMED[codec](packed)


class _Lz4Stream:
    """The library's own takes 8 kB at a time, and then waits for the GIL if a stage is busy."""

    def __init__(self, packed: bytes) -> None:
        self._rest = memoryview(packed)
        self._context = lz4.frame.create_decompression_context()

    def read(self, count: int) -> bytes:
        parts = []
        while count and self._rest:
            part, used, _ = lz4.frame.decompress_chunk(self._context, self._rest, count)
            if not part and not used:
                break
            parts.append(part)
            self._rest, count = self._rest[used:], count - len(part)
        return b"".join(parts)


def _unsnapped(packed: bytes) -> bytes:
    """The library allocates what a block claims to hold, and ends the process if it cannot."""
    blocks, at = [packed], _XERIAL_HEADER_BYTES
    if packed.startswith(_XERIAL):  # as Java's clients frame it: blocks, each after its length
        blocks = []
        while at < len(packed):
            start, at = at + 4, at + 4 + int.from_bytes(packed[at : at + 4])
            blocks.append(packed[start:at])
    for block in blocks:
        if snappy.decompress_raw_len(block) > _SNAPPY_GROWTH * len(block):
            raise ValueError("a block claims more than it can hold")
    return b"".join(bytes(snappy.decompress_raw(block)) for block in blocks)


class _Overhang:
    """A record that goes on beyond its piece, perhaps for gigabytes, read field by field."""

    def __init__(self, begun: bytes, stream: Any) -> None:
        self._begun = io.BytesIO(begun)
        self._stream = stream
        self._at = 0

    def read(self, longest: int) -> tuple[int, int, bytes | None, bytes | None]:
        """Its deltas of offset and of time, its key and its value."""
        length = self._number()
        end = self._at + length
        self._take(1)  # attributes
        time, offset = self._number(), self._number()
        key, value = self._field(longest), self._field(longest)
        if self._at > end:
            raise ValueError(_FAULTS[OVERRUN])
        headers = self._take(min(end - self._at, _PIECE_BYTES))
        self._skip(end - self._at)
        value = with_schema_id(value, headers)
        return offset, time, key, value and value[:longest]

    def _field(self, longest: int) -> bytes | None:
        length = self._number()
        if length < 0:
            return None
        kept = self._take(min(length, longest))
        self._skip(length - len(kept))
        return kept

    def _number(self) -> int:
        digits = self._take(1)
        while digits[-1] & 0x80 and len(digits) < 10:
            digits += self._take(1)
        number, end = varint(digits, 0)
        if end > len(digits):
            raise ValueError("a number has over 64 bits")
        return number

    def _skip(self, count: int) -> None:
        while count > 0:
            count -= len(self._take(min(count, _PIECE_BYTES)))

    def _take(self, count: int) -> bytes:
        taken = self._begun.read(count)
        if len(taken) < count:
            taken += self._stream.read(count - len(taken))
        if len(taken) < count:
            raise ValueError(_CUT_OFF)
        self._at += count
        return taken
