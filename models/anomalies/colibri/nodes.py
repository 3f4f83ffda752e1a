"""Numbers for the nodes that a stream's model holds. No result depends on which node has which."""

from collections.abc import Iterable

import numpy as np

from graphtide.models.arrays import Ints, Texts
from graphtide.models.compiling import kernel, subroutine
from graphtide.models.graph.growth import grown
from graphtide.models.graph.id_table import IdTable

SPARE = 256  # ids that a small table may hold in vain


class Nodes(IdTable):
    """An id table that lets go of ids in bulk, each time that it has doubled."""

    def __init__(self) -> None:
        super().__init__()
        self._noted = np.zeros(0, dtype=bool)
        self._limit = SPARE

    def note(self, *numbers: Ints) -> None:
        """Only numbers that have been noted are ever released."""
        self._noted = grown(self._noted, self.size)
        for each in numbers:
            self._noted[each] = True

    def keep_only(self, needed: Iterable[Ints]) -> None:
        if len(self) <= self._limit:
            return
        spent, self._noted = self._noted, np.zeros_like(self._noted)
        self.note(*needed)
        self.release(np.flatnonzero(spent & ~self._noted))
        self._limit = 2 * len(self) + SPARE

    def ids_of(self, numbers: Ints) -> Texts:
        return self.ids[numbers].texts()

    def named(self, numbers: Ints) -> tuple[Texts, Ints]:
        """The distinct ids, and the place of each number among them."""
        nodes, places = distinct(numbers)
        return self.ids_of(nodes), places


@kernel
def distinct(nodes: Ints) -> tuple[Ints, Ints]:
    """The distinct nodes in the order of first appearance, and the place of each among them."""
    found, places = np.empty(len(nodes), np.int64), np.empty(len(nodes), np.int64)
    return found[: find_distinct(nodes, found, places)], places


@subroutine
def find_distinct(nodes: Ints, found: Ints, places: Ints) -> int:
    """Fills the two arrays of `distinct` through a hash table. Returns how many nodes there are."""
    size = 16
    while size < 2 * len(nodes):
        size *= 2
    table, count = np.zeros(size, np.int64), 0  # a place plus one, or 0 in an empty cell
    for entry in range(len(nodes)):
        node = nodes[entry]
        cell = (node * 0x9E37_79B1 >> 8) & (size - 1)
        while table[cell] and found[table[cell] - 1] != node:
            cell = (cell + 1) & (size - 1)
        if not table[cell]:
            found[count] = node
            table[cell] = count = count + 1
        places[entry] = table[cell] - 1
    return count
