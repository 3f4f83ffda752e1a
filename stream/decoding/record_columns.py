"""Records of one partition as arrays, so that none needs an object until it is looked at."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, Self, overload

import numpy as np
import pyarrow as pa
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


def sizes_of(values: Sequence[Any]) -> NDArray[np.int64]:
    """In bytes, and -1 for a tombstone."""
    try:
        return np.fromiter(map(len, values), np.int64, len(values))
    except TypeError:
        return np.array([-1 if value is None else len(value) for value in values], np.int64)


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
        sizes = sizes_of(values)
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
        """Arrow cuts them out far faster than slicing. Every other item is what lies between."""
        bounds = np.stack([self.starts, self.starts + self.sizes.clip(0)], 1).clip(
            0, len(self.data)
        )
        is_value = np.stack([self.sizes >= 0, np.zeros(len(self), bool)], 1)
        buffers = np.packbits(is_value, bitorder="little"), np.append(bounds, len(self.data))
        items = pa.Array.from_buffers(
            pa.large_binary(), bounds.size, [*map(pa.py_buffer, (*buffers, self.data))]
        )
        return list(items.to_numpy(zero_copy_only=False)[::2].tolist())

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
