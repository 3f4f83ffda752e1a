"""The nodes of one side. A node exists while it has an edge."""

import numpy as np

from graphtide.models.arrays import Bools, Floats, Ints, Ints32, Texts
from graphtide.models.compiling import Written, kernel
from graphtide.models.graph.growth import grown
from graphtide.models.graph.id_table import IdTable
from graphtide.models.graph.totals import Change


class Nodes(IdTable):
    """An id table that counts each node's edges."""

    def __init__(self, ids: Texts | None = None) -> None:
        self._edges: Ints32 = np.zeros(0, np.int32)
        super().__init__(ids)

    def present(self, slots: Ints | None = None) -> Bools:
        """Whether these slots, or all of them, hold a node."""
        return (self._edges[: self.size] if slots is None else self._edges[slots]) > 0

    def _make_room(self, length: int, coming: int) -> None:
        super()._make_room(length, coming)
        self._edges = grown(self._edges, len(self._spans))


def follow(change: Change, sources: Nodes, targets: Nodes) -> int:
    """Count the edges that came or went, and forget a node with its last. Returns the gain."""
    keys, before, after = change
    bare = np.empty(2 * len(keys), np.int64)
    gained, bare_sources, bare_targets = count_edges(
        keys, before, after, sources._edges, targets._edges, bare
    )
    if bare_sources:
        sources.release(bare[:bare_sources])
    if bare_targets:
        targets.release(bare[len(keys) : len(keys) + bare_targets])
    return gained


@kernel
def count_edges(
    keys: Ints, before: Floats, after: Floats, of_sources: Written[Ints32],
    of_targets: Written[Ints32], bare: Written[Ints],
) -> tuple[int, int, int]:  # fmt: skip
    """Follow a change in each node's count of edges. The counts may be one array.

    Sources that are left with none go to the first half of `bare`, and targets to the second.
    Returns the gain in edges, and how many went to each half.
    """
    gained = bare_sources = bare_targets = 0
    for at, key in enumerate(keys):
        if (after[at] > 0) != (before[at] > 0):
            gain = 1 if after[at] > 0 else -1
            source, target = key >> 32, key & 0xFFFF_FFFF
            of_sources[source] += gain
            of_targets[target] += gain
            gained += gain
            if not of_sources[source]:
                bare[bare_sources] = source
                bare_sources += 1
            if not of_targets[target]:
                bare[len(keys) + bare_targets] = target
                bare_targets += 1
    return gained, bare_sources, bare_targets
