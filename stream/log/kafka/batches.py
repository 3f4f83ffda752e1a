"""Takes records out of fetched batches, in place of kafka-python's own loop.

That loop costs several times what decoding an edge does, and unpacks a batch whole. It also stops
for good at a header whose key is not UTF-8, and at a marker that compaction has emptied.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from kafka import errors
from kafka.consumer.fetcher import Fetcher

from graphtide.stream.log.kafka.unpacking import old_pieces, pieces
from graphtide.stream.log.pieces import Piece, records_in
from graphtide.stream.log.walk import Walk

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
        walk: Walk,
        **options: Any,
    ) -> None:
        super().__init__(fetch_offset, named, batches, **options)
        self._batches = batches
        self._unfinished = unfinished
        self._longest = longest
        self._walk = walk

    def take(self, _most: int | None = None) -> list[Piece]:
        """All at once. A partition with records left over would miss the next fetch."""
        topic, partition = self.topic_partition
        taken: list[Piece] = []
        try:
            while self.bytes_read < _UNPACKED_BYTES and (batch := self._batches.next_batch()):
                if not batch.validate_crc():
                    raise errors.CorruptRecordError(f"a batch of partition {partition} is damaged")
                if batch.magic < 2:
                    for piece in old_pieces(batch, topic, partition):
                        self._keep(piece, taken)
                elif not self._is_committed_data(batch) or self._unpack(batch, taken):
                    self.next_fetch_offset = batch.next_offset
                    self.leader_epoch = batch.leader_epoch
        finally:
            self.drain()  # after an error too, or the next call would skip the damaged batch
        return taken

    def _is_committed_data(self, batch: Any) -> bool:
        self._consume_aborted_transactions_up_to(batch.last_offset)
        if batch.records_count <= 0:
            return False
        if batch.is_control_batch:
            topic, partition = self.topic_partition
            first = next(pieces(batch, partition, self._longest, self._walk))
            marker = records_in([first], topic, partition)[0]
            if (marker.key or b"")[2:4] == _ABORT:  # the type, after a version
                self.aborted_producer_ids.discard(batch.producer_id)
            return False
        return not self._is_batch_aborted(batch)

    def _unpack(self, batch: Any, taken: list[Piece]) -> bool:
        """Whether it got to the batch's end."""
        partition = self.topic_partition.partition
        begun = self._unfinished.pop(partition, None)
        identity = batch.base_offset, batch.crc
        if begun and begun.batch == identity and begun.offset <= self.fetch_offset:
            rest = begun.rest
        else:
            rest = pieces(batch, partition, self._longest, self._walk)
        for piece in rest:
            self._keep(piece, taken)
            if self.bytes_read >= _UNPACKED_BYTES and self.next_fetch_offset < batch.next_offset:
                self._unfinished[partition] = Unfinished(identity, self.next_fetch_offset, rest)
                return False
        return True

    def _keep(self, piece: Piece, taken: list[Piece]) -> None:
        if wanted := piece.since(self.fetch_offset):  # a fetch starts with a whole batch
            taken.append(wanted)
            self.next_fetch_offset = wanted.next_offset
            self.bytes_read += len(wanted.data)
