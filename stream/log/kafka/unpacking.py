"""A batch's records, a megabyte at a time, since 100 kB of zstd can unpack to gigabytes.

The layout is "Record Batch" in Kafka's documentation of its message format. Numbers are zigzag
varints. Headers are never looked at.
"""

import gzip
import io
import zlib
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import lz4.frame
import zstandard
from cramjam import snappy
from kafka import errors
from kafka.codec import lz4_decode
from kafka.record.util import decode_varint

from graphtide.stream.errors import GraphtideError
from graphtide.stream.log.interface import Record

_PIECE_BYTES = 1 << 20
_GZIP, _SNAPPY, _LZ4, _ZSTD = 1, 2, 3, 4
# Not Arrow's codecs, since the client reads with this too, and must load no numerical library.
_STREAMED: dict[int, Callable[[io.BytesIO], Any]] = {
    _GZIP: gzip.open,
    _LZ4: lz4.frame.open,
    _ZSTD: lambda file: zstandard.ZstdDecompressor().stream_reader(file, read_across_frames=True),
}
_DAMAGE = OSError, EOFError, IndexError, RuntimeError, ValueError, zlib.error, zstandard.ZstdError
_XERIAL, _XERIAL_HEADER_BYTES = b"\x82SNAPPY\0", 16
_SNAPPY_GROWTH = 22  # at most
_SMALL_LZ4_BYTES = 16 << 10
_OLD_BATCH_BYTES = 256 << 20


class Piece(NamedTuple):
    records: list[Record]
    size: int  # in bytes


def pieces(batch: Any, topic: str, partition: int, longest: int) -> Iterator[Piece]:
    """A key or a value is cut to `longest` bytes, which must be at least a megabyte."""
    try:
        yield from _pieces(batch, topic, partition, longest)
    except _DAMAGE as error:
        raise _damaged(batch, partition, error) from None


def old_piece(batch: Any, topic: str, partition: int) -> Piece:
    """A batch written before Kafka 0.11, which kafka-python unpacks whole."""
    try:
        records = _old_records(batch, topic, partition)
    except GraphtideError:
        raise
    except Exception as error:  # kafka-python checks nothing, so damage may end in any error
        raise _damaged(batch, partition, error) from None
    return Piece(records, sum(map(_size, records)))


def _damaged(batch: Any, partition: int, error: Exception) -> Exception:
    where = f"at offset {batch.base_offset} of partition {partition}"
    damage: Exception = errors.CorruptRecordError(f"the batch {where} does not unpack: {error}")
    return damage


def _old_records(batch: Any, topic: str, partition: int) -> list[Record]:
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
        raise ValueError("it ends within a record")
    records = [Record(topic, partition, r.offset, r.timestamp, r.key, r.value) for r in batch]
    if any(first.offset >= second.offset for first, second in pairwise(records)):
        raise ValueError("its offsets are out of order")
    return records


def _pieces(batch: Any, topic: str, partition: int, longest: int) -> Iterator[Piece]:
    stream = _unpacked(bytes(batch._buffer[batch.HEADER_STRUCT.size :]), batch.compression_type)
    base_offset, first_timestamp = batch.base_offset, batch.first_timestamp
    appended_at = batch.max_timestamp if batch.timestamp_type == batch.LOG_APPEND_TIME else None
    left, new = batch.records_count, tuple.__new__
    last_delta, highest_delta = -1, batch.last_offset_delta
    while left > 0:
        data, end = stream.read(_PIECE_BYTES), 0
        size, records = len(data), list[Record]()
        append = records.append
        for _ in range(left):
            start = end
            try:
                length, at = decode_varint(data, start)
                end = at + length
            except IndexError:
                end = size + 1
            if end <= size:
                time_delta, at = decode_varint(data, at + 1)  # after a byte of attributes
                offset_delta, at = decode_varint(data, at)
                if data[at] == 1:  # a length of -1
                    key, at = None, at + 1
                else:
                    length, at = decode_varint(data, at)
                    key, at = data[at : at + length], at + length
                length, at = decode_varint(data, at)
                value = data[at : at + length] if length >= 0 else None
            else:
                time_delta, offset_delta, key, value = _Overhang(data[start:], stream).read(longest)
            # This also ends the loop that a negative length would make.
            if not last_delta < offset_delta <= highest_delta:
                raise ValueError("its offsets are out of order")
            last_delta = offset_delta
            timestamp = appended_at or first_timestamp + time_delta
            fields = topic, partition, base_offset + offset_delta, timestamp, key, value
            append(new(Record, fields))
            if end > size:
                break
        left -= len(records)
        yield Piece(records, end if end <= size else start + _size(records[-1]))


def _size(record: Record) -> int:
    return len(record.key or b"") + len(record.value or b"")


def _unpacked(packed: bytes, codec: int) -> Any:
    if not codec:
        return io.BytesIO(packed)
    # Snappy has no stream. For a small batch of LZ4, which grows 255 times at most, one is slow.
    if codec == _SNAPPY or (codec == _LZ4 and len(packed) <= _SMALL_LZ4_BYTES):
        try:
            return io.BytesIO((_unsnapped if codec == _SNAPPY else lz4_decode)(packed))
        except Exception as error:  # these libraries' errors have no narrower base
            raise ValueError(repr(error)) from None
    if codec not in _STREAMED:
        raise ValueError(f"compression {codec} is unknown")
    return _STREAMED[codec](io.BytesIO(packed))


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
        """Its deltas of time and of offset, its key and its value."""
        length = self._number()
        end = self._at + length
        self._take(1)  # attributes
        fields = self._number(), self._number(), self._field(longest), self._field(longest)
        self._skip(end - self._at)  # headers
        return fields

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
        number: int = decode_varint(digits, 0)[0]
        return number

    def _skip(self, count: int) -> None:
        while count > 0:
            count -= len(self._take(min(count, _PIECE_BYTES)))

    def _take(self, count: int) -> bytes:
        taken = self._begun.read(count)
        if len(taken) < count:
            taken += self._stream.read(count - len(taken))
        if len(taken) < count:
            raise ValueError("it ends within a record")
        self._at += count
        return taken
