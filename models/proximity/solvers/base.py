"""What the solvers share.

Each multiplies by Q = (1 − c)(I − c D⁻¹W)⁻¹. A block has a row for each node and a column for
each problem, and a node may have no edge. A residual r leaves an error of at most ‖r‖/(1 − c):
in the 1-norm forward, and in the ∞-norm backward.
"""

import math
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array, sparray

from graphtide.models.arrays import Floats, Ints

TOLERANCE = 1e-12
_CACHED_VALUES = 16_384


class Solver(Protocol):
    unknowns: slice  # the rows of an earlier answer that make a `guess`

    def forward(self, starts: Floats, tolerance: float, guess: Floats | None = None) -> Floats:
        """Q′ starts."""

    def backward(self, values: Floats, tolerance: float, guess: Floats | None = None) -> Floats:
        """Q values."""


def iteration_limit(damping: float) -> int:
    """Several times what conjugate gradients need at worst."""
    return math.ceil(100 / math.sqrt(1 - damping))


def column_groups(block: Floats) -> list[slice]:
    """Columns are worked on together only as long as they stay in the CPU's cache."""
    width = max(_CACHED_VALUES // max(len(block), 1), 1)
    return [slice(first, first + width) for first in range(0, block.shape[1], width)]


def row_sums(matrix: sparray) -> Floats:
    sums: Floats = matrix @ np.ones((matrix.shape[1], 1))
    return sums[:, 0]


def divide_rows(matrix: csr_array, divisors: Floats) -> csr_array:
    """The result shares its indices with `matrix`. An empty row may have a divisor of 0."""
    shares = matrix.data / np.repeat(divisors, np.diff(matrix.indptr))
    return csr_array((shares, matrix.indices, matrix.indptr), shape=matrix.shape)


def by_length(matrix: csr_array) -> Ints:
    """The rows from short to long. In that order the CPU can predict where each row's loop ends,
    which makes a product up to three times faster."""
    return np.argsort(np.minimum(np.diff(matrix.indptr), 255).astype(np.uint8), kind="stable")
