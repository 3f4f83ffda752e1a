"""The nodes of one side. A node exists while it has an edge."""

import numpy as np

from graphtide.models.arrays import Bools, Ints, Texts
from graphtide.models.graph.growth import grown
from graphtide.models.graph.ids import IdTable


class Nodes(IdTable):
    """An id table that counts each node's edges, and forgets a node with its last one."""

    def __init__(self, ids: Texts | None = None) -> None:
        super().__init__(ids)
        self._edges = np.zeros(self.size, dtype=np.int64)

    def present(self, slots: Ints | None = None) -> Bools:
        """Whether these slots, or all of them, hold a node."""
        return (self._edges[: self.size] if slots is None else self._edges[slots]) > 0

    def link(self, slots: Ints) -> None:
        self._edges = grown(self._edges, self.size)
        np.add.at(self._edges, slots, 1)

    def unlink(self, slots: Ints) -> None:
        np.subtract.at(self._edges, slots, 1)
        gone = slots[self._edges[slots] == 0]
        if len(gone):
            self.release(gone)
