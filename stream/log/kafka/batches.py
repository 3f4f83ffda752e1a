"""Takes records out of fetched batches, in place of kafka-python's own loop.

That loop costs several times what decoding an edge does. It also stops for good at a header whose
key is not UTF-8, and at a marker that compaction has emptied. This one never looks at headers.
The layout is "Record Batch" in Kafka's documentation of its message format.
"""

from typing import Any

from kafka import errors
from kafka.consumer.fetcher import Fetcher
from kafka.record.util import decode_varint

from graphtide.stream.log.interface import Record

_UNPACKED_BYTES = 8 << 20  # of one fetch from one partition, however well it was compressed


class FetchedBatches(Fetcher.PartitionRecords):  # type: ignore[misc]
    def __init__(self, fetch_offset: int, named: Any, batches: Any, **options: Any) -> None:
        super().__init__(fetch_offset, named, batches, **options)
        self._batches = batches

    def take(self, _most: int | None = None) -> list[Record]:
        """All at once. A partition with records left over would miss the next fetch."""
        topic, partition = self.topic_partition
        records: list[Record] = []
        while self.bytes_read < _UNPACKED_BYTES and (batch := self._batches.next_batch()):
            if not batch.validate_crc():
                raise errors.CorruptRecordError(f"a batch of partition {partition} is damaged")
            if batch.magic < 2:  # written before Kafka 0.11
                older = [(r.offset, r.timestamp, r.key, r.value) for r in batch]
                records += [Record(topic, partition, *fields) for fields in older]
                self.next_fetch_offset = records[-1].offset + 1
                continue
            if self._is_committed_data(batch):
                self.bytes_read += _unpack(batch, topic, partition, records)
            self.next_fetch_offset, self.leader_epoch = batch.next_offset, batch.leader_epoch
        self.drain()
        if records and records[0].offset < self.fetch_offset:  # a fetch starts with a whole batch
            return [record for record in records if record.offset >= self.fetch_offset]
        return records

    def _is_committed_data(self, batch: Any) -> bool:
        self._consume_aborted_transactions_up_to(batch.last_offset)
        if not batch.records_count:
            return False
        if self._contains_abort_marker(batch):
            self.aborted_producer_ids.discard(batch.producer_id)
        return not batch.is_control_batch and not self._is_batch_aborted(batch)


def _unpack(batch: Any, topic: str, partition: int, records: list[Record]) -> int:
    """Appends the batch's records, and gives their size. Numbers are zigzag varints."""
    batch._maybe_uncompress()
    data, at = bytes(batch._buffer), batch._pos
    base_offset, first_timestamp = batch.base_offset, batch.first_timestamp
    appended_at = batch.max_timestamp if batch.timestamp_type == batch.LOG_APPEND_TIME else None
    append, new = records.append, tuple.__new__
    for _ in range(batch.records_count):
        length, at = decode_varint(data, at)
        end = at + length
        time_delta, at = decode_varint(data, at + 1)  # after a byte of attributes
        offset_delta, at = decode_varint(data, at)
        if data[at] == 1:  # a length of -1
            key, at = None, at + 1
        else:
            length, at = decode_varint(data, at)
            key, at = data[at : at + length], at + length
        length, at = decode_varint(data, at)
        value = data[at : at + length] if length >= 0 else None
        timestamp = appended_at or first_timestamp + time_delta
        fields = topic, partition, base_offset + offset_delta, timestamp, key, value
        append(new(Record, fields))
        at = end
    return len(data)
