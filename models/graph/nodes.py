"""The nodes of one side. A node exists while it has an edge."""

import numpy as np

from graphtide.models.arrays import Bools, Ints, Ints32, Texts
from graphtide.models.graph.growth import grown
from graphtide.models.graph.id_table import IdTable
from graphtide.models.graph.kernels.pairs import count_edges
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
