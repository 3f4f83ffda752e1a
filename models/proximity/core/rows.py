"""A sparse matrix whose rows are replaced at a cost in proportion to their length."""

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.arrays import Floats, Ints
from graphtide.models.compiling import Written, kernel
from graphtide.models.graph.growth import grown
from graphtide.models.proximity.solvers.sums import Rows


class RowPool:
    """A longer row moves to the end of one pool, which is repacked once it has grown by half."""

    all: Rows
    end: int  # of what is in use

    def __init__(self, matrix: csr_array) -> None:
        self._pack(matrix)

    def reserve(self, count: int) -> None:
        """Make sure of `count` rows. New ones are empty."""
        starts, ends, columns, weights = self.all
        if count > len(starts):
            self.all = Rows(grown(starts, count), grown(ends, count), columns, weights)

    def weights_at(self, rows: Ints, columns: Ints) -> Floats:
        weights = np.zeros(len(rows))
        find_weights(self.all, rows, columns, weights)
        return weights

    def take(self, rows: Ints, width: int) -> csr_array:
        starts, lengths = self.all.starts[rows], self._lengths(rows)
        bounds = np.zeros(len(rows) + 1, dtype=np.int32)
        np.cumsum(lengths, out=bounds[1:])
        entries = np.repeat(starts - bounds[:-1], lengths) + np.arange(bounds[-1])
        content = self.all.weights[entries], self.all.columns[entries], bounds
        return csr_array(content, shape=(len(rows), width))

    def put(self, rows: Ints, bounds: Ints, columns: Ints, weights: Floats) -> None:
        """Replace distinct rows by these, which are laid out as in a CSR matrix."""
        self._make_room(len(columns))
        first, self.end = self.end, self.end + len(columns)
        self.all.columns[first : self.end], self.all.weights[first : self.end] = columns, weights
        self.all.starts[rows], self.all.ends[rows] = bounds[:-1] + first, bounds[1:] + first

    def with_room_for(self, rows: Ints) -> Rows:
        """For a kernel that adds an entry to each of these rows, in turn, and moves `end`."""
        self._make_room(int(self._lengths(rows).sum()) + len(rows) ** 2)
        return self.all

    def _lengths(self, rows: Ints) -> Ints:
        return (self.all.ends[rows] - self.all.starts[rows]).astype(np.int64)

    def _make_room(self, entries: int) -> None:
        if self.end > self._most:
            self._pack(self.take(np.arange(len(self.all.starts)), 2**31 - 1))
        starts, ends, columns, weights = self.all
        if (size := self.end + entries) > len(columns):
            self.all = Rows(starts, ends, grown(columns, size), grown(weights, size))

    def _pack(self, matrix: csr_array) -> None:
        bounds, columns = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.int32)
        self.all = Rows(bounds[:-1], bounds[1:].copy(), columns, matrix.data.copy())
        self.end = int(matrix.nnz)
        self._most = self.end + (self.end + len(bounds)) // 2


@kernel
def find_weights(pool: Rows, rows: Ints, columns: Ints, weights: Written[Floats]) -> None:
    for edge in range(len(rows)):
        for at in range(pool.starts[rows[edge]], pool.ends[rows[edge]]):
            if pool.columns[at] == columns[edge]:
                weights[edge] = pool.weights[at]
