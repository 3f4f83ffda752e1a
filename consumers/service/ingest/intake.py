"""Input that has been fetched, handed on in slices so that no transaction grows too large."""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Set

from graphtide.consumers.service.ingest.fetched import Fetched
from graphtide.consumers.service.ingest.walking import compiled_walk
from graphtide.stream.decoding.record_columns import RecordColumns
from graphtide.stream.log import Log, Piece

_SLICE_RECORDS = 3_000  # the values of more would outgrow the processor's cache
_SLICE_BYTES = 4 << 20
_BACKLOG_BYTES = 1 << 20
_TOP_UP_SECONDS = 0.02


class Intake:
    def __init__(self, log: Log, topic: str, longest: int) -> None:
        self._reader = log.reader(topic, longest, compiled_walk)
        self._topic = topic
        self._pieces: deque[tuple[int, Piece]] = deque()  # each with its partition
        self._waiting: Fetched | None = None  # the pieces before those, joined
        self._handed_on = 0  # of its records

    @property
    def has_waiting(self) -> bool:
        return self._waiting is not None

    def assign(self, positions: Mapping[int, int]) -> None:
        self._waiting, self._pieces = None, deque()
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
            self._pieces.extend((p, piece) for p, pieces in fetched.items() for piece in pieces)
            self._join_next()

    def slices(self, scale: float = 1) -> Iterator[tuple[RecordColumns, Fetched]]:
        """Each with its fetch. A slice counts as handed on only once the next is asked for."""
        count, size = math.ceil(_SLICE_RECORDS * scale), math.ceil(_SLICE_BYTES * scale)
        while self._waiting:
            records = self._waiting.records[self._handed_on : self._handed_on + count]
            records = records[: records.starts.searchsorted(records.starts[0] + size)]
            yield records, self._waiting
            self._handed_on += len(records)
            if self._handed_on == len(self._waiting.records):
                self._join_next()

    def positions(self) -> dict[int, int]:
        """Of what has been handed on."""
        unread = self._waiting.offsets_from(self._handed_on) if self._waiting else {}
        later = {p: piece.first_offset for p, piece in reversed(self._pieces)}
        return self._reader.positions() | later | unread

    def close(self) -> None:
        self._reader.close()

    def _join_next(self) -> None:
        """A few at a time: a fetch may unpack to so much that a copy of it all would be slow."""
        some: dict[int, list[Piece]] = {}
        size = 0
        while self._pieces and size < _SLICE_BYTES:
            partition, piece = self._pieces.popleft()
            some.setdefault(partition, []).append(piece)
            size += len(piece.data)
        self._waiting, self._handed_on = Fetched(self._topic, some) if some else None, 0
