"""A table with a row for each pair of nodes: one sorted run, and a short tail of new rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy.sparse import csr_array

from graphtide.models.arrays import Floats, Ints
from graphtide.models.compiling import Written, kernel
from graphtide.models.graph.growth import grown
from graphtide.models.graph.hashing import new_index
from graphtide.models.graph.keys import KeyTable

# A merge rewrites the table, so it waits until this share of the rows is new or dead.
_MERGE_SHARE = 1 / 16
_MERGE_ROWS = 512
_EASY_MOVES = 8  # for each row


def pack(sources: Ints, targets: Ints) -> Ints:
    """One key for each pair of slots. Keys sort by source, then by target."""
    return sources << 32 | targets


def unpack(keys: Ints) -> tuple[Ints, Ints]:
    return keys >> 32, keys & 0xFFFF_FFFF


class PairTable(KeyTable):
    """Keys, weights and further columns. A row of weight 0 is dead, and goes at the next merge.

    Add only distinct keys, and call `tidy` once their weights are set. Row numbers hold until
    the next call of `tidy`, `merge` or `matrix`.
    """

    def __init__(self, columns: Mapping[str, DTypeLike]) -> None:
        super().__init__()
        self.weights: Floats = np.zeros(0)
        self.columns: dict[str, NDArray[Any]] = {
            name: np.zeros(0, dtype=dtype) for name, dtype in columns.items()
        }

    def weights_of(self, keys: Ints) -> Floats:
        """The weight of each key; 0 where there is none."""
        if not self.size:
            return np.zeros(len(keys))
        rows = self.find(keys)
        return np.where(rows < 0, 0.0, self.weights[rows])

    def tidy(self, alive: int) -> None:
        """Merge if that is due, given the number of rows that are alive."""
        if self._overdue(max(self.size - self._sorted, self.size - alive)):
            self.merge()

    def merge(self) -> None:
        """Sort the rows by key, and drop the dead."""
        if self.size == self._sorted and self.weights[: self.size].all():
            return
        order = np.empty(self.size, np.int64)
        order = order[: merged_order(self.keys, self.weights, self._sorted, self._tail(), order)]
        self.size = self._sorted = len(order)
        self._index = new_index()
        self.keys = _gathered(self.keys, order)
        self.weights = _gathered(self.weights, order)
        for name, column in self.columns.items():
            self.columns[name] = _gathered(column, order)
        self._starts = np.empty((self.keys[self.size - 1] >> 32) + 2, np.int64)
        find_starts(self.keys[: self.size], self._starts)

    def matrix(self, shape: tuple[int, int]) -> csr_array:
        """A copy of the weights, by source slot and target slot."""
        self.merge()
        starts = np.full(shape[0] + 1, self.size, np.int32 if self.size < 2**31 else np.int64)
        starts[: len(self._starts)] = self._starts[: len(starts)]
        targets = self.keys[: self.size].astype(np.int32).astype(starts.dtype, copy=False)
        matrix = csr_array((self.weights[: self.size].copy(), targets, starts), shape=shape)
        matrix.has_canonical_format = True
        return matrix

    def _tail(self) -> Ints:
        """The new rows in order of key. Those of a first load or a restore nearly are already."""
        rows = np.empty(self.size - self._sorted, np.int64)
        if not sort_if_easy(self.keys, self._sorted, rows):
            rows = np.argsort(self.keys[self._sorted : self.size])
            rows += self._sorted
        return rows

    def _overdue(self, rows: int) -> bool:
        return rows > _MERGE_ROWS + self._sorted * _MERGE_SHARE

    def _grow(self, size: int) -> None:
        super()._grow(size)
        self.weights = grown(self.weights, len(self.keys))
        self.columns = {name: grown(old, len(self.keys)) for name, old in self.columns.items()}

    def _append(self, keys: Ints, rows: Ints, missing: int) -> None:
        if not self._overdue(self.size + missing - self._sorted):
            super()._append(keys, rows, missing)
            return
        self.size = append_unindexed(self.keys, self.size, keys, rows)  # `tidy` will merge


def _gathered(column: NDArray[Any], order: Ints) -> NDArray[Any]:
    """These rows of the column, with room for a full tail."""
    result = np.zeros(int(len(order) * (1 + _MERGE_SHARE)) + 64, dtype=column.dtype)
    column.take(order, out=result[: len(order)], mode="clip")  # "raise" would buffer the output
    return result


@kernel
def append_unindexed(own: Written[Ints], size: int, keys: Ints, rows: Written[Ints]) -> int:
    """Give a row, from `size` on, to each of these distinct keys without one. Returns the size."""
    for at, key in enumerate(keys):
        if rows[at] < 0:
            own[size], rows[at] = key, size
            size += 1
    return size


@kernel
def sort_if_easy(keys: Ints, first: int, rows: Written[Ints]) -> bool:
    """The rows from `first` on in order of key, by insertion. Gives up once that proves slow."""
    moves = 0
    for count in range(len(rows)):
        place, key = count, keys[first + count]
        while place and keys[rows[place - 1]] > key:
            rows[place] = rows[place - 1]
            place -= 1
        rows[place] = first + count
        moves += count - place
        if moves > _EASY_MOVES * count + 4096:
            return False
    return True


@kernel
def merged_order(keys: Ints, weights: Floats, run: int, tail: Ints, order: Written[Ints]) -> int:
    """The live rows by key, from the first `run` rows and the `tail`, both in order of key.

    Returns their number.
    """
    row = taken = count = 0
    while row < run or taken < len(tail):
        if taken == len(tail) or (row < run and keys[row] < keys[tail[taken]]):
            order[count] = row
            row += 1
        else:
            order[count] = tail[taken]
            taken += 1
        count += weights[order[count]] > 0
    return count


@kernel
def find_starts(keys: Ints, starts: Written[Ints]) -> None:
    """The first row of each source among sorted keys."""
    row = 0
    for source in range(len(starts)):
        while row < len(keys) and keys[row] >> 32 < source:
            row += 1
        starts[source] = row
