"""Input that has been fetched, handed on in slices so that no transaction grows too large."""

from collections.abc import Iterator, Mapping, Set

from graphtide.stream.log import Reader, Record

_SLICE_RECORDS = 10_000


class Intake:
    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._waiting: dict[int, list[Record]] = {}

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
        self._waiting = self._waiting or self._reader.poll(wait)

    def slices(self) -> Iterator[tuple[int, list[Record]]]:
        """The partitions take turns. What the caller does not take stays for the next time."""
        while self._waiting:
            partition = next(iter(self._waiting))
            records = self._waiting.pop(partition)
            if rest := records[_SLICE_RECORDS:]:
                self._waiting[partition] = rest
            yield partition, records[:_SLICE_RECORDS]

    def put_back(self, partition: int, records: list[Record]) -> None:
        """The last slice, which will be the next."""
        self._waiting = {partition: records + self._waiting.pop(partition, [])} | self._waiting

    def positions(self) -> dict[int, int]:
        """Of what has been handed on."""
        return self._reader.positions() | {p: rest[0].offset for p, rest in self._waiting.items()}

    def close(self) -> None:
        self._reader.close()
