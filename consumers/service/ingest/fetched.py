"""Fetched records as one run, since each call to the decoder has a cost of its own."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

import numpy as np
import pyarrow as pa

from graphtide.stream.decoding.record_columns import RecordColumns
from graphtide.stream.log import Piece
from graphtide.stream.log.pieces import OFFSET, ROW, TIMESTAMP, VALUE_SIZE, VALUE_START
from graphtide.stream.records import Rejected


class Fetched:
    """In `records`, one partition follows another, and a record's offset is its place there.

    The methods lead back from such places to partitions and their real offsets.
    """

    def __init__(self, topic: str, pieces: Mapping[int, Sequence[Piece]]) -> None:
        data, tables, base_offsets, base_timestamps = zip(*chain(*pieces.values()), strict=True)
        table = np.frombuffer(b"".join(tables), np.int64).reshape(-1, ROW)
        counts = [len(each) // ROW for each in tables]
        shifts = np.cumsum([0, *map(len, data[:-1])])
        self.records = RecordColumns(
            topic,
            partition=-1,
            data=b"".join(data),
            offsets=np.arange(len(table)),
            timestamps=table[:, TIMESTAMP] + np.repeat(base_timestamps, counts),
            starts=table[:, VALUE_START] + np.repeat(shifts, counts),
            sizes=table[:, VALUE_SIZE].copy(),
        )
        self._offsets = table[:, OFFSET] + np.repeat(base_offsets, counts)
        self._partitions = list(pieces)
        # The place where each partition starts, and then the end.
        self._bounds = np.cumsum([0, *counts])[np.cumsum([0, *map(len, pieces.values())])]

    def offsets_from(self, place: int) -> dict[int, int]:
        """Of each partition's first record that is not before this place, if it has one."""
        return {
            partition: self._offsets.item(max(start, place))
            for partition, start, end in zip(
                self._partitions, self._bounds, self._bounds[1:], strict=False
            )
            if end > place
        }

    def by_partition(self, edges: pa.Table) -> Iterator[tuple[int, pa.Table]]:
        """Of edges in the order read."""
        places, column = edges["offset"].to_numpy(), edges.schema.get_field_index("offset")
        edges = edges.set_column(column, "offset", pa.array(self._offsets[places]))
        cuts = places.searchsorted(self._bounds)
        for number in np.flatnonzero(np.diff(cuts)).tolist():
            yield self._partitions[number], edges[cuts[number] : cuts[number + 1]]

    def located(self, rejected: Rejected) -> Rejected:
        place = rejected.offset or 0
        partition = self._partitions[self._bounds.searchsorted(place, "right") - 1]
        origin = {"partition": partition, "offset": self._offsets.item(place)}
        return rejected.model_copy(update=origin)
