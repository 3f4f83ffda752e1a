"""What the solvers share.

Each multiplies by Q = (1 − c)(I − c D⁻¹W)⁻¹. Its input has a row for each node and a column for
each problem, and a node may have no edge. A residual r leaves an error of at most ‖r‖/(1 − c):
in the 1-norm forward, and in the ∞-norm backward.
"""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from graphtide.models.arrays import Floats
from graphtide.models.compiling.lanes import WIDTH
from graphtide.models.stopping import check_stop

TOLERANCE = 1e-12

Operator = Callable[[Floats], Floats]


class Solver(Protocol):
    unknowns: slice  # the rows of an earlier answer that make a `guess`

    def forward(self, starts: Floats, tolerance: float, guess: Floats | None = None) -> Floats:
        """Q′ starts."""

    def backward(self, values: Floats, tolerance: float, guess: Floats | None = None) -> Floats:
        """Q values."""


def iteration_limit(damping: float) -> int:
    """Several times what conjugate gradients need at worst."""
    return math.ceil(100 / math.sqrt(1 - damping))


def by_blocks(
    solve: Callable[[Floats, Floats | None], Floats], given: Floats, guess: Floats | None
) -> Floats:
    """Solves for any number of columns, as many at a time as a block has."""
    result = np.empty(given.shape, order="F")
    for first in range(0, given.shape[1], WIDTH):
        check_stop()
        columns = slice(first, first + WIDTH)
        part = result[:, columns]
        solved = solve(given[:, columns], None if guess is None else guess[:, columns])
        part[:] = solved[:, : part.shape[1]]
    return result
