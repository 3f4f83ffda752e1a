"""Row numbers for integer keys."""

import copy
from typing import Self

import numpy as np

from graphtide.models.arrays import Ints
from graphtide.models.compiling import Written, kernel, subroutine
from graphtide.models.compiling.prefetching import prefetch
from graphtide.models.graph.growth import grown
from graphtide.models.graph.hashing import (
    SEED,
    entry_of,
    home,
    mixed,
    new_index,
    place_of_key,
    row_of,
    tag_of,
    with_room,
)

_AHEAD = 12  # keys between asking for memory and reading it


class KeyTable:
    """Gives each key the next row, and finds it again through a hash index.

    >>> table = KeyTable()
    >>> table.add(np.array([7, 3, 7])).tolist(), table.find(np.array([3, 4])).tolist()
    ([0, 1, 0], [1, -1])
    """

    def __init__(self) -> None:
        self.keys: Ints = np.zeros(0, np.int64)  # by row, with spare room
        self.size = 0
        self._index = new_index()
        # A subclass may keep its first rows sorted, and out of the index.
        self._sorted = 0
        self._starts: Ints = np.zeros(0, np.int64)

    def find(self, keys: Ints) -> Ints:
        """The row of each key; -1 where there is none."""
        rows = np.empty(len(keys), np.int64)
        find_keys(self._index, self.keys, self._starts, SEED, keys, rows)
        return rows

    def add(self, keys: Ints) -> Ints:
        """The row of each key, new if need be."""
        rows = np.empty(len(keys), np.int64)
        if missing := find_keys(self._index, self.keys, self._starts, SEED, keys, rows):
            if self.size + missing > len(self.keys):
                self._grow(self.size + missing)
            self._append(keys, rows, missing)
        return rows

    def freeze(self) -> Self:
        """A copy to look keys up in."""
        frozen = copy.copy(self)
        frozen.keys, frozen._index = self.keys[: self.size].copy(), self._index.copy()
        return frozen

    def state(self) -> Ints:
        return self.keys[: self.size]

    def restore(self, keys: Ints) -> None:
        self.add(keys)

    def _grow(self, size: int) -> None:
        self.keys = grown(self.keys, size)

    def _append(self, keys: Ints, rows: Ints, missing: int) -> None:
        self._index = with_room(self._index, self.size - self._sorted + missing)
        self.size = append_keys(self._index, self.keys, self.size, SEED, keys, rows)


@subroutine
def _row_in_run(own: Ints, starts: Ints, key: int) -> int:
    """`starts` holds the first row of each source, which is the upper half of a key."""
    source = key >> 32
    if not 0 <= source < len(starts) - 1:
        return -1
    low, high = starts[source], starts[source + 1]
    while low < high:
        middle = (low + high) >> 1
        if own[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low if low < starts[source + 1] and own[low] == key else -1


@kernel
def find_keys(
    index: Ints, own: Ints, starts: Ints, seed: int, keys: Ints, rows: Written[Ints]
) -> int:
    """The row of each key, or -1. Returns how many have none."""
    missing = 0
    for at, key in enumerate(keys):
        # As a key's turn nears, its places are asked for, and then the keys that they lead to.
        far, near = keys[min(at + 2 * _AHEAD, len(keys) - 1)], keys[min(at + _AHEAD, len(keys) - 1)]
        prefetch(index, home(tag_of(mixed(seed, far)), len(index)))
        prefetch(own, row_of(index[home(tag_of(mixed(seed, near)), len(index))]))
        if 0 <= near >> 32 < len(starts):
            prefetch(starts, far >> 32)
            prefetch(own, starts[near >> 32])
        row = _row_in_run(own, starts, key)
        if row < 0:
            row = row_of(index[place_of_key(index, own, key, tag_of(mixed(seed, key)))])
        rows[at] = row
        missing += row < 0
    return missing


@kernel
def append_keys(
    index: Written[Ints], own: Written[Ints], size: int, seed: int, keys: Ints, rows: Written[Ints]
) -> int:
    """Give a row, from `size` on, to each key that has none. Returns the new size."""
    for at, key in enumerate(keys):
        if rows[at] < 0:
            tag = tag_of(mixed(seed, key))
            place = place_of_key(index, own, key, tag)
            if not index[place]:
                index[place], own[size] = entry_of(tag, size), key
                size += 1
            rows[at] = row_of(index[place])
    return size
