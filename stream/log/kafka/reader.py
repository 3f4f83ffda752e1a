from collections.abc import Mapping, Set
from functools import partial

from kafka import KafkaConsumer, TopicPartition, errors

from graphtide.stream.log.errors import OutOfRangeError
from graphtide.stream.log.kafka.batches import FetchedBatches, Unfinished
from graphtide.stream.log.kafka.connection import connect, translated
from graphtide.stream.log.pieces import Piece, Record, records_in
from graphtide.stream.log.walk import Walk
from graphtide.stream.settings.kafka import KafkaSettings

_LARGE_BYTES = 256 << 10


class KafkaReader:
    def __init__(self, settings: KafkaSettings, topic: str, longest: int, walk: Walk) -> None:
        self._topic = topic
        self._unfinished: dict[int, Unfinished] = {}
        self._positions: dict[int, int] = {}
        self._consumer = connect(
            KafkaConsumer,
            settings,
            isolation_level="read_committed",
            auto_offset_reset="none",
            enable_auto_commit=False,
            metrics_enabled=False,
            fetch_max_bytes=4 << 20,
            fetch_max_wait_ms=100,
            max_poll_records=1_000_000,
        )
        self._consumer._fetcher.PartitionRecords = partial(
            FetchedBatches, unfinished=self._unfinished, longest=longest, walk=walk
        )

    def assign(self, positions: Mapping[int, int]) -> None:
        self._consumer.assign([self._named(partition) for partition in positions])
        for partition, offset in positions.items():
            self._consumer.seek(self._named(partition), offset)
        self._positions = dict(positions)
        for partition in self._unfinished.keys() - positions.keys():
            del self._unfinished[partition]
        self.pause(set())

    def pause(self, partitions: Set[int]) -> None:
        self._consumer.resume(*map(self._named, self._positions.keys() - partitions))
        self._consumer.pause(*map(self._named, partitions))

    def poll(self, timeout: float) -> dict[int, list[Record]]:
        fetched = self.fetch(timeout).items()
        return {number: records_in(pieces, self._topic, number) for number, pieces in fetched}

    def fetch(self, timeout: float) -> dict[int, list[Piece]]:
        with translated(f"read {self._topic}"):
            try:
                fetched = self._consumer.poll(timeout_ms=timeout * 1_000)
            except errors.OffsetOutOfRangeError as error:
                [(named, offset)] = error.args[0].items()
                raise OutOfRangeError(self._topic, named.partition, offset) from None
            if _is_large(fetched):  # more is likely to wait, so fetch it while this is worked on
                self._consumer._fetcher.send_fetches()
        for partition, known in self._positions.items():
            # Not `position()`, which may ask the broker and raise, and so lose what was fetched.
            position = self._consumer._subscription.position(self._named(partition))
            self._positions[partition] = position.offset if position else known
        return {named.partition: pieces for named, pieces in fetched.items()}

    def positions(self) -> dict[int, int]:
        return dict(self._positions)

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=1_000)

    def _named(self, partition: int) -> TopicPartition:
        return TopicPartition(self._topic, partition)


def _is_large(fetched: dict[TopicPartition, list[Piece]]) -> bool:
    return sum(len(piece.data) for pieces in fetched.values() for piece in pieces) >= _LARGE_BYTES
