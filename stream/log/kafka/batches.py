"""Takes records out of fetched batches, in place of kafka-python's own loop.

That loop costs several times what decoding an edge does, and unpacks a batch whole. It also stops
for good at a header whose key is not UTF-8, and at a marker that compaction has emptied.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from kafka import errors
from kafka.consumer.fetcher import Fetcher

from graphtide.stream.log.interface import Record
from graphtide.stream.log.kafka.unpacking import Piece, old_piece, pieces

_UNPACKED_BYTES = 8 << 20  # of one fetch from one partition, however well it was compressed
_ABORT = b"\0\0"


class Unfinished(NamedTuple):
    """A batch that was too much for one fetch. The next brings it again, and goes on from here."""

    batch: tuple[int, int]  # its first offset and its CRC
    offset: int
    rest: Iterator[Piece]


class FetchedBatches(Fetcher.PartitionRecords):  # type: ignore[misc]
    """`unfinished` is by partition, and is the reader's, which keeps it from fetch to fetch."""

    def __init__(
        self,
        fetch_offset: int,
        named: Any,
        batches: Any,
        *,
        unfinished: dict[int, Unfinished],
        longest: int,
        **options: Any,
    ) -> None:
        super().__init__(fetch_offset, named, batches, **options)
        self._batches = batches
        self._unfinished = unfinished
        self._longest = longest

    def take(self, _most: int | None = None) -> list[Record]:
        """All at once. A partition with records left over would miss the next fetch."""
        topic, partition = self.topic_partition
        records: list[Record] = []
        try:
            while self.bytes_read < _UNPACKED_BYTES and (batch := self._batches.next_batch()):
                if not batch.validate_crc():
                    raise errors.CorruptRecordError(f"a batch of partition {partition} is damaged")
                if batch.magic < 2:
                    self._keep(old_piece(batch, topic, partition), records)
                elif not self._is_committed_data(batch) or self._unpack(batch, records):
                    self.next_fetch_offset = batch.next_offset
                    self.leader_epoch = batch.leader_epoch
        finally:
            self.drain()  # after an error too, or the next call would skip the damaged batch
        return records

    def _is_committed_data(self, batch: Any) -> bool:
        self._consume_aborted_transactions_up_to(batch.last_offset)
        if batch.records_count <= 0:
            return False
        if batch.is_control_batch:
            topic, partition = self.topic_partition
            marker = next(pieces(batch, topic, partition, self._longest)).records[0]
            if (marker.key or b"")[2:4] == _ABORT:  # the type, after a version
                self.aborted_producer_ids.discard(batch.producer_id)
            return False
        return not self._is_batch_aborted(batch)

    def _unpack(self, batch: Any, records: list[Record]) -> bool:
        """Whether it got to the batch's end."""
        topic, partition = self.topic_partition
        begun = self._unfinished.pop(partition, None)
        identity = batch.base_offset, batch.crc
        if begun and begun.batch == identity and begun.offset <= self.fetch_offset:
            rest = begun.rest
        else:
            rest = pieces(batch, topic, partition, self._longest)
        for piece in rest:
            self._keep(piece, records)
            if self.bytes_read >= _UNPACKED_BYTES and self.next_fetch_offset < batch.next_offset:
                self._unfinished[partition] = Unfinished(identity, self.next_fetch_offset, rest)
                return False
        return True

    def _keep(self, piece: Piece, records: list[Record]) -> None:
        wanted = piece.records
        if wanted and wanted[0].offset < self.fetch_offset:  # a fetch starts with a whole batch
            wanted = [record for record in wanted if record.offset >= self.fetch_offset]
        if wanted:
            records += wanted
            self.next_fetch_offset = wanted[-1].offset + 1
            self.bytes_read += piece.size
