"""The journal holds edges, not bytes, so a tracker's rejections get theirs from the input topic."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby

from graphtide.stream.log import Log, OutOfRangeError, Reader, Record, scan
from graphtide.stream.records import Rejected

_NEARBY_OFFSETS = 10_000  # reading through a gap this small is cheaper than a new fetch
# A record is rejected once for each graph that refuses it, and it may name thousands.
_MOST_COPIES = 8
_RECORDS_REMEMBERED = 50_000


class RejectedBytes:
    def __init__(self, log: Log, topic: str) -> None:
        self._log = log
        self._topic = topic
        self._reader: Reader | None = None
        self._copies: defaultdict[tuple[int, int], set[int]] = defaultdict(set)

    def restore(self, rejections: list[Rejected]) -> list[Rejected]:
        """With their topic, and with the bytes that came in where it still has them."""
        restored = list(rejections)
        waiting: defaultdict[tuple[int, int], list[int]] = defaultdict(list)
        for index, rejected in enumerate(rejections):
            if rejected.partition is not None and rejected.offset is not None:
                restored[index] = rejected.model_copy(update={"topic": self._topic})
                if self._may_copy(place := (rejected.partition, rejected.offset), rejected.rows):
                    waiting[place].append(index)
        for record in self._around(sorted(waiting)) if waiting else ():
            for index in waiting.get((record.partition, record.offset), ()):
                restored[index] = restored[index].with_original(record.value or b"")
        return restored

    def close(self) -> None:
        if self._reader:
            self._reader.close()

    def _may_copy(self, place: tuple[int, int], rows: list[int] | None) -> bool:
        """A rejection is known by its first row, since a commit that failed brings it again."""
        if not rows:
            return True
        if len(self._copies) > _RECORDS_REMEMBERED:
            self._copies.clear()
        if len(copies := self._copies[place]) < _MOST_COPIES:
            copies.add(rows[0])
        return rows[0] in copies

    def _around(self, places: list[tuple[int, int]]) -> Iterator[Record]:
        self._reader = reader = self._reader or self._log.reader(self._topic)
        starts, ends = self._log.starts(self._topic), self._log.ends(self._topic)
        kept = [(p, offset) for p, offset in places if starts.get(p, 0) <= offset < ends.get(p, 0)]
        for (partition, _), run in groupby(kept, lambda at: (at[0], at[1] // _NEARBY_OFFSETS)):
            offsets = [offset for _, offset in run]
            with contextlib.suppress(OutOfRangeError):  # they aged out a moment ago
                yield from scan(reader, partition, offsets[0], offsets[-1] + 1)
        reader.assign({})
