"""Records of one partition as arrays, so that none needs an object until it is looked at."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self, overload

import numpy as np
from numpy.typing import NDArray


class InputRecord(Protocol):
    @property
    def topic(self) -> str: ...
    @property
    def partition(self) -> int: ...
    @property
    def offset(self) -> int: ...
    @property
    def timestamp(self) -> int | None: ...  # milliseconds
    @property
    def value(self) -> bytes | None: ...


class _Record(NamedTuple):
    topic: str
    partition: int
    offset: int
    timestamp: int
    value: bytes | None


@dataclass(frozen=True, eq=False)
class RecordColumns(Sequence[InputRecord]):
    topic: str
    partition: int
    data: bytes  # holds the values, perhaps with other bytes between them
    offsets: NDArray[np.int64]
    timestamps: NDArray[np.int64]  # milliseconds; negative if there is none
    starts: NDArray[np.int64]  # of each value in `data`
    sizes: NDArray[np.int64]  # -1 for a tombstone

    @classmethod
    def of(cls, records: Sequence[InputRecord]) -> "RecordColumns":
        if isinstance(records, RecordColumns):
            return records
        values = [record.value for record in records]
        sizes = np.array([-1 if value is None else len(value) for value in values], np.int64)
        stamps = [-1 if record.timestamp is None else record.timestamp for record in records]
        return cls(
            records[0].topic if records else "",
            records[0].partition if records else 0,
            b"".join(filter(None, values)),
            offsets=np.array([record.offset for record in records], np.int64),
            timestamps=np.array(stamps, np.int64),
            starts=np.cumsum(sizes.clip(0)) - sizes.clip(0),
            sizes=sizes,
        )

    def values(self) -> list[bytes | None]:
        data = self.data
        spans = zip(self.starts.tolist(), self.sizes.tolist(), strict=True)
        return [data[start : start + size] if size >= 0 else None for start, size in spans]

    def __len__(self) -> int:
        return len(self.offsets)

    @overload
    def __getitem__(self, at: int) -> InputRecord: ...
    @overload
    def __getitem__(self, at: slice) -> Self: ...
    def __getitem__(self, at: int | slice) -> InputRecord | Self:
        if isinstance(at, slice):
            columns = ("offsets", "timestamps", "starts", "sizes")
            return replace(self, **{name: getattr(self, name)[at] for name in columns})
        start, size = self.starts.item(at), self.sizes.item(at)
        value = self.data[start : start + size] if size >= 0 else None
        offset, timestamp = self.offsets.item(at), self.timestamps.item(at)
        return _Record(self.topic, self.partition, offset, timestamp, value)
