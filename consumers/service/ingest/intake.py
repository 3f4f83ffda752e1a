"""Input that has been fetched, handed on in slices so that no transaction grows too large."""

from collections.abc import Iterator, Mapping, Sequence, Set

import numpy as np

from graphtide.consumers.service.ingest.kernels.batches import compiled_walk
from graphtide.stream.decoding.record_columns import RecordColumns
from graphtide.stream.log import Log, Piece
from graphtide.stream.log.pieces import OFFSET, ROW, TIMESTAMP, VALUE_SIZE, VALUE_START

_SLICE_RECORDS = 10_000
_BACKLOG_BYTES = 1 << 20
_TOP_UP_SECONDS = 0.02


class Intake:
    def __init__(self, log: Log, topic: str, longest: int) -> None:
        self._reader = log.reader(topic, longest, compiled_walk)
        self._topic = topic
        self._waiting: dict[int, RecordColumns] = {}

    @property
    def has_waiting(self) -> bool:
        return bool(self._waiting)

    def assign(self, positions: Mapping[int, int]) -> None:
        self._waiting = {}
        self._reader.assign(positions)

    def pause(self, partitions: Set[int]) -> None:
        self._reader.pause(partitions)

    def fetch(self, wait: float) -> None:
        """Only once all of the last fetch is handed on. Raises OutOfRangeError."""
        if self._waiting:
            return
        fetched = self._reader.fetch(wait)
        size = sum(len(piece.data) for pieces in fetched.values() for piece in pieces)
        try:
            # A broker answers with the first record that it gets, which may have been long before
            # we came to look. All that followed would then wait for the next transaction.
            if wait and 0 < size < _BACKLOG_BYTES:
                for partition, pieces in self._reader.fetch(_TOP_UP_SECONDS).items():
                    fetched.setdefault(partition, []).extend(pieces)
        finally:
            self._waiting = {p: as_columns(each, self._topic, p) for p, each in fetched.items()}

    def slices(self) -> Iterator[tuple[int, RecordColumns]]:
        """The partitions take turns. A slice is handed on only once the next is asked for."""
        while self._waiting:
            partition, records = next(iter(self._waiting.items()))
            yield partition, records[:_SLICE_RECORDS]
            del self._waiting[partition]
            if rest := records[_SLICE_RECORDS:]:
                self._waiting[partition] = rest

    def positions(self) -> dict[int, int]:
        """Of what has been handed on."""
        return self._reader.positions() | {p: rest[0].offset for p, rest in self._waiting.items()}

    def close(self) -> None:
        self._reader.close()


def as_columns(pieces: Sequence[Piece], topic: str, partition: int) -> RecordColumns:
    data, tables, base_offsets, base_timestamps = zip(*pieces, strict=True)
    table = np.frombuffer(b"".join(tables), np.int64).reshape(-1, ROW)
    counts = [len(each) // ROW for each in tables]
    shifts = np.cumsum([0, *map(len, data[:-1])])
    return RecordColumns(
        topic,
        partition,
        b"".join(data),
        offsets=table[:, OFFSET] + np.repeat(base_offsets, counts),
        timestamps=table[:, TIMESTAMP] + np.repeat(base_timestamps, counts),
        starts=table[:, VALUE_START] + np.repeat(shifts, counts),
        sizes=table[:, VALUE_SIZE].copy(),
    )
