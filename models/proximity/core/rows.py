"""A sparse matrix whose rows are replaced at a cost in proportion to their length."""

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.arrays import Floats, Ints
from graphtide.models.graph.growth import grown


class Rows:
    """A new row goes to the end of one pool, which is repacked once a third of it is garbage."""

    def __init__(self, matrix: csr_array) -> None:
        self._pack(matrix.copy())

    def _pack(self, matrix: csr_array) -> None:
        self._columns, self._weights = matrix.indices, matrix.data
        self._starts: Ints = matrix.indptr[:-1].astype(np.int64)
        self._lengths = np.diff(matrix.indptr)
        self._end, self._garbage = int(matrix.nnz), 0

    def reserve(self, count: int) -> None:
        """Make sure of `count` rows. New ones are empty."""
        self._starts, self._lengths = grown(self._starts, count), grown(self._lengths, count)

    def row(self, row: int) -> tuple[Ints, Floats]:
        """One row's columns and weights. Not a copy."""
        entries = slice(self._starts[row], self._starts[row] + self._lengths[row])
        return self._columns[entries], self._weights[entries]

    def take(self, rows: Ints, width: int) -> csr_array:
        lengths = self._lengths[rows]
        starts = np.zeros(len(rows) + 1, dtype=self._columns.dtype)
        np.cumsum(lengths, out=starts[1:])
        entries = np.repeat(self._starts[rows] - starts[:-1], lengths) + np.arange(starts[-1])
        content = self._weights[entries], self._columns[entries], starts
        return csr_array(content, shape=(len(rows), width))

    def put(self, rows: Ints, starts: Ints, columns: Ints, weights: Floats) -> None:
        """Replace distinct rows by these, which are laid out as in a CSR matrix."""
        first, self._end = self._end, self._end + len(columns)
        self._garbage += int(self._lengths[rows].sum())
        self._columns, self._weights = (
            grown(self._columns, self._end),
            grown(self._weights, self._end),
        )
        self._columns[first : self._end], self._weights[first : self._end] = columns, weights
        self._starts[rows], self._lengths[rows] = (
            starts[:-1] + np.int64(first),
            starts[1:] - starts[:-1],
        )
        if 3 * self._garbage > self._end + len(self._starts):
            self._pack(self.take(np.arange(len(self._starts)), 2**31 - 1))
