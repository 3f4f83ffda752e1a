"""The kernel that numbers the distinct values of an array, without sorting."""

import numpy as np

from graphtide.models.arrays import Ints
from graphtide.models.compiling import Written, kernel, subroutine


def distinct(nodes: Ints) -> tuple[Ints, Ints]:
    """The distinct nodes in the order of first appearance, and the place of each among them."""
    found, places = np.empty(len(nodes), np.int64), np.empty(len(nodes), np.int64)
    return found[: _find_distinct(nodes, new_table(len(nodes)), found, places)], places


def new_table(count: int) -> Ints:
    """For so many nodes. A cell holds a place plus one, or 0."""
    return np.zeros(2 << count.bit_length(), np.int64)


@kernel
def _find_distinct(
    nodes: Ints, table: Written[Ints], found: Written[Ints], places: Written[Ints]
) -> int:
    return find_distinct(nodes, table, found, places)


@subroutine
def find_distinct(nodes: Ints, table: Ints, found: Ints, places: Ints) -> int:
    """Fills the two arrays of `distinct` through a hash table. Returns how many nodes there are."""
    size, count = len(table), 0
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
