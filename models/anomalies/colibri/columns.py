"""The sampled columns as one sparse matrix, stored by row, and the kernels that keep it."""

from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from graphtide.models.anomalies.colibri.traffic import distinct
from graphtide.models.arrays import Floats, Ints
from graphtide.models.compiling import Matrix, Written, allocating_kernel

_Item = TypeVar("_Item", bound=np.generic)


class Columns(NamedTuple):
    """Each column twice, at unit length: as it is now, and as the core last took it."""

    nodes: Ints  # of each row
    starts: Ints  # where each row's entries begin, and where the last one's end
    slots: Ints  # the column of each entry
    current: Floats
    taken: Floats

    @classmethod
    def empty(cls) -> "Columns":
        none = np.zeros(0, dtype=np.int64)
        return cls(none, np.zeros(1, dtype=np.int64), none, np.zeros(0), np.zeros(0))

    def by_entry(self, by_row: NDArray[_Item]) -> NDArray[_Item]:
        return np.repeat(by_row, self.starts[1:] - self.starts[:-1])

    def plus(self, retained: Floats, nodes: Ints, slots: Ints, values: Floats) -> "Columns":
        """Each current column times `retained`, plus the entries. What is all zero is left out."""
        nodes, rows = distinct(np.concatenate([self.nodes, nodes]))
        most = len(self.slots) + len(slots)
        starts = np.zeros(len(nodes) + 1, np.int64)
        new = Columns(nodes, starts, np.zeros(most, np.int64), np.zeros(most), np.zeros(most))
        height = merge(self, retained, rows[len(self.nodes) :], slots, values, new)
        used = slice(starts[height])
        entries = new.slots[used], new.current[used], new.taken[used]
        return Columns(nodes[:height], starts[: height + 1], *entries)

    def without_zeros(self, width: int) -> "Columns":
        return self.plus(np.ones(width), self.nodes[:0], self.slots[:0], self.current[:0])

    def only(self, slots: Ints, width: int) -> "Columns":
        """These columns, in the first slots."""
        kept, places = np.isin(self.slots, slots), np.zeros(width, dtype=np.int64)
        places[slots] = np.arange(len(slots))
        current, taken = self.current * kept, self.taken * kept
        moved = Columns(self.nodes, self.starts, places[self.slots], current, taken)
        return moved.without_zeros(len(slots))


@allocating_kernel
def merge(
    old: Columns, retained: Floats, rows: Ints, slots: Ints, values: Floats, new: Columns
) -> int:
    """Fills `new`, which is zero but for its nodes, and closes those up. Returns how many stay."""
    first, following = np.zeros(len(new.nodes), np.int64), np.zeros(len(rows), np.int64)
    for entry in range(len(rows) - 1, -1, -1):  # a list for each row, which ends in 0
        following[entry], first[rows[entry]] = first[rows[entry]], entry + 1
    ends = np.zeros(len(retained), np.int64)  # just past each slot's latest entry
    _, starts, new_slots, current, taken = new
    height = size = 0
    for row in range(len(new.nodes)):
        if row < len(old.nodes):
            for entry in range(old.starts[row], old.starts[row + 1]):
                slot = old.slots[entry]
                value = old.current[entry] * retained[slot]
                if value or old.taken[entry]:
                    new_slots[size], current[size], taken[size] = slot, value, old.taken[entry]
                    ends[slot] = size = size + 1
        link = first[row]
        while link:
            slot = slots[link - 1]
            if ends[slot] <= starts[height]:
                new_slots[size] = slot
                ends[slot] = size = size + 1
            current[ends[slot] - 1] += values[link - 1]
            link = following[link - 1]
        if size > starts[height]:
            new.nodes[height], starts[height + 1] = new.nodes[row], size
            height += 1
    return height


@allocating_kernel
def normalise(columns: Columns, lengths: Written[Floats]) -> tuple[Floats, Floats]:
    """Bring the current columns to unit length, and multiply `lengths` by what they had.

    Returns each row's largest entry, and each column's distance from its copy.
    """
    scales, moves = np.zeros(len(lengths)), np.zeros(len(lengths))
    for entry in range(len(columns.slots)):
        scales[columns.slots[entry]] += columns.current[entry] * columns.current[entry]
    for slot in range(len(lengths)):
        length = np.sqrt(scales[slot])
        lengths[slot] *= length
        scales[slot] = 1 / length if length else 0.0
    strengths = np.zeros(len(columns.nodes))
    for row in range(len(strengths)):
        for entry in range(columns.starts[row], columns.starts[row + 1]):
            slot = columns.slots[entry]
            columns.current[entry] = value = columns.current[entry] * scales[slot]
            moves[slot] += (value - columns.taken[entry]) * (value - columns.taken[entry])
            if value > strengths[row]:
                strengths[row] = value
    for slot in range(len(moves)):
        moves[slot] = np.sqrt(moves[slot])
    return strengths, moves


@allocating_kernel
def take(columns: Columns, slots: Ints, width: int) -> Matrix[Floats]:
    """Take these slots' current columns. Returns their cosines with all that have been taken."""
    places, cosines = np.zeros(width, np.int64), np.zeros((len(slots), width))
    for place in range(len(slots)):
        places[slots[place]] = place + 1
    for entry in range(len(columns.slots)):
        if places[columns.slots[entry]]:
            columns.taken[entry] = columns.current[entry]
    for row in range(len(columns.nodes)):
        start, end = columns.starts[row], columns.starts[row + 1]
        for entry in range(start, end):
            place = places[columns.slots[entry]]
            if place:
                value = columns.taken[entry]
                for other in range(start, end):
                    cosines[place - 1, columns.slots[other]] += value * columns.taken[other]
    return cosines
