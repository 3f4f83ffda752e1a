"""Row numbers for integer keys."""

import copy
from typing import Self

import numpy as np

from graphtide.models.arrays import Ints
from graphtide.models.graph.growth import grown
from graphtide.models.graph.hashing import SEED, new_index, with_room
from graphtide.models.graph.kernels.keys import append_keys, find_keys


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
