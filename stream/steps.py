"""Edges that wait for their step to close."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from graphtide.stream.edges import EDGE_COLUMNS, joined

# An edge keeps its origin until it is applied, in case it has to be refused.
HELD_COLUMNS = pa.schema(
    [*(field for field in EDGE_COLUMNS if field.name != "dated"), ("partition", pa.int32())]
)

_NO_EDGES = HELD_COLUMNS.empty_table()

# Small batches are merged up to this size. A trickle into a long step would otherwise leave
# hundreds of thousands of them, each costing kilobytes, and time at every Progress.
_MERGED_EDGES = 8_192


def with_partition(edges: pa.Table, partition: int) -> pa.Table:
    partitions = pa.array(np.full(len(edges), partition, np.int32))
    return edges.set_column(EDGE_COLUMNS.get_field_index("dated"), "partition", partitions)


def with_times(edges: pa.Table, times: NDArray[np.int64]) -> pa.Table:
    return edges.set_column(HELD_COLUMNS.get_field_index("time"), "time", pa.array(times))


class OpenSteps:
    """Batches of HELD_COLUMNS, each sorted by time so that closing a step copies nothing.

    Any of them may have further columns of text, which are null for the edges that came without.
    """

    def __init__(self) -> None:
        self._batches: list[tuple[NDArray[np.int64], pa.Table]] = []
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def add(self, edges: pa.Table) -> None:
        if not len(edges):
            return
        self._count += len(edges)
        edges = self._with_small_batches(edges)
        times = edges["time"].to_numpy()
        if (times[1:] < times[:-1]).any():
            order = np.argsort(times, kind="stable")
            times, edges = times[order], edges.take(order)
        self._batches.append((times, edges))

    def oldest(self) -> int:
        return int(min(times[0] for times, _ in self._batches))

    def newest(self) -> int:
        return int(max(times[-1] for times, _ in self._batches))

    def take_before(self, time: int) -> pa.Table | None:
        """Remove the edges before `time`, if any. Those of equal time keep their order."""
        taken, kept = [], []
        for times, edges in self._batches:
            cut = int(times.searchsorted(time)) if times[0] < time else 0
            if cut:
                taken.append(edges.slice(0, cut))
                self._count -= cut
            if cut < len(times):
                kept.append((times[cut:], edges.slice(cut)) if cut else (times, edges))
        self._batches = kept
        return joined(taken) if taken else None

    def take_after(self, time: int) -> pa.Table:
        kept = self.take_before(time + 1)
        taken = self.take_all()
        if kept:
            self.add(kept)
        return taken

    def take_all(self) -> pa.Table:
        taken, self._batches, self._count = self._all(), [], 0
        return taken

    def forget(self, node: str) -> None:
        edges = self.take_all()
        is_its = pc.or_(pc.equal(edges["source"], node), pc.equal(edges["target"], node))
        self.add(edges.filter(pc.invert(is_its)))

    def times_before(self, time: int) -> NDArray[np.int64]:
        return np.concatenate([times[: times.searchsorted(time)] for times, _ in self._batches])

    def times_after(self, time: int) -> NDArray[np.int64]:
        tails = [times[times.searchsorted(time, "right") :] for times, _ in self._batches]
        return np.concatenate(tails)

    def state(self) -> dict[str, Any]:
        held = self._all()
        return {name: held[name].to_numpy() for name in held.column_names} if held else {}

    def restore(self, state: dict[str, Any]) -> None:
        if state:
            further = [(name, pa.string()) for name in state if name not in HELD_COLUMNS.names]
            self.add(pa.table(state, schema=pa.schema([*HELD_COLUMNS, *further])))

    def _all(self) -> pa.Table:
        return joined([_NO_EDGES, *(edges for _, edges in self._batches)])

    def _with_small_batches(self, edges: pa.Table) -> pa.Table:
        """Take in the latest batches while they are of like size, so an edge is seldom copied."""
        parts, size = [edges], len(edges)
        while self._batches and len(self._batches[-1][0]) <= min(2 * size, _MERGED_EDGES - size):
            parts.insert(0, self._batches.pop()[1])
            size += len(parts[0])
        return joined(parts).combine_chunks() if len(parts) > 1 else edges
