"""A table with a row for each pair of nodes: one sorted run, and a short tail of new rows."""

from collections.abc import Mapping
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy.sparse import csr_array

from graphtide.models.arrays import Floats, Ints
from graphtide.models.graph.growth import grown

# A merge rewrites the table, so it waits until this share of the rows is new or dead.
_MERGE_SHARE = 1 / 16
_MERGE_ROWS = 512


def pack(sources: Ints, targets: Ints) -> Ints:
    """One key for each pair of slots. Keys sort by source, then by target."""
    return sources << 32 | targets


def unpack(keys: Ints) -> tuple[Ints, Ints]:
    return keys >> 32, keys & 0xFFFF_FFFF


class PairTable:
    """Keys, weights and further columns. A row of weight 0 is dead, and goes at the next merge.

    Row numbers hold until the next call of `tidy`, `merge` or `matrix`.
    """

    def __init__(self, columns: Mapping[str, DTypeLike]) -> None:
        self.keys: Ints = np.zeros(0, dtype=np.int64)
        self.weights: Floats = np.zeros(0)
        self.columns: dict[str, NDArray[Any]] = {
            name: np.zeros(0, dtype=dtype) for name, dtype in columns.items()
        }
        self.size = 0
        self._sorted = 0
        self._tail: dict[int, int] = {}

    def find(self, keys: Ints) -> Ints:
        """The row of each key, dead or alive; -1 where there is none."""
        if not self._sorted:
            return self._find_in_tail(keys)
        run = self.keys[: self._sorted]
        rows = run[:-1].searchsorted(keys)
        (missed,) = (run[rows] != keys).nonzero()
        if len(missed):
            rows[missed] = self._find_in_tail(keys[missed]) if self._tail else -1
        return rows

    def weights_of(self, keys: Ints) -> Floats:
        """The weight of each key; 0 where there is none."""
        if not self.size:
            return np.zeros(len(keys))
        rows = self.find(keys)
        return np.where(rows < 0, 0.0, self.weights[rows])

    def locate(self, keys: Ints) -> Ints:
        """The row of each of these distinct keys, new if need be. Call `tidy` once it is set."""
        rows = self.find(keys)
        (missed,) = (rows < 0).nonzero()
        if len(missed):
            start, self.size = self.size, self.size + len(missed)
            if self.size > len(self.keys):
                self.keys = grown(self.keys, self.size)
                self.weights = grown(self.weights, self.size)
                self.columns = {name: grown(old, self.size) for name, old in self.columns.items()}
            self.keys[start : self.size] = new = keys[missed]
            rows[missed] = np.arange(start, self.size)
            if not self._overdue(self.size - self._sorted):
                self._tail.update(zip(new.tolist(), range(start, self.size), strict=True))
        return rows

    def tidy(self, alive: int) -> None:
        """Merge if that is due, given the number of rows that are alive."""
        if self._overdue(max(self.size - self._sorted, self.size - alive)):
            self.merge()

    def merge(self) -> None:
        """Sort the rows by key, and drop the dead."""
        any_dead = not self.weights[: self.size].all()
        if self.size == self._sorted and not any_dead:
            return
        order = np.argsort(self.keys[: self.size], kind="stable")  # linear in the sorted run
        if any_dead:
            order = order[self.weights[order] > 0]
        self.size = self._sorted = len(order)
        self._tail = {}
        self.keys, self.weights = _gathered(self.keys, order), _gathered(self.weights, order)
        for name, column in self.columns.items():
            self.columns[name] = _gathered(column, order)

    def matrix(self, shape: tuple[int, int]) -> csr_array:
        """A copy of the weights, by source slot and target slot."""
        self.merge()
        sources, targets = unpack(self.keys[: self.size])
        starts = np.zeros(shape[0] + 1, dtype=np.int32 if self.size < 2**31 else np.int64)
        np.cumsum(np.bincount(sources, minlength=shape[0]), out=starts[1:])
        weights = self.weights[: self.size].copy()
        matrix = csr_array((weights, targets.astype(starts.dtype), starts), shape=shape)
        matrix.has_canonical_format = True
        return matrix

    def _overdue(self, rows: int) -> bool:
        return rows > _MERGE_ROWS + self._sorted * _MERGE_SHARE

    def _find_in_tail(self, keys: Ints) -> Ints:
        return np.fromiter(map(self._tail.get, keys.tolist(), repeat(-1)), np.int64, len(keys))


def _gathered(column: NDArray[Any], order: Ints) -> NDArray[Any]:
    """These rows of the column, with room for a full tail."""
    result = np.zeros(int(len(order) * (1 + _MERGE_SHARE)) + 64, dtype=column.dtype)
    column.take(order, out=result[: len(order)], mode="clip")  # "raise" would buffer the output
    return result
