"""The kernel that numbers the distinct values of an array, without sorting."""

import numpy as np

from graphtide.models.arrays import Ints
from graphtide.models.compiling import Written, kernel, subroutine


def distinct(nodes: Ints) -> tuple[Ints, Ints]:
    """The distinct nodes in the order of first appearance, and the place of each among them."""
    found, places = np.empty(len(nodes), np.int64), np.empty(len(nodes), np.int64)
    return found[: _find_distinct(nodes, found, places)], places


@kernel
def _find_distinct(nodes: Ints, found: Written[Ints], places: Written[Ints]) -> int:
    return find_distinct(nodes, found, places)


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
