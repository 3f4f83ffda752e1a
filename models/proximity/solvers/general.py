"""The solver for directed and undirected graphs: BiCGSTAB over block Gauss-Seidel sweeps."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.arrays import Floats
from graphtide.models.proximity.solvers.base import (
    by_length,
    column_groups,
    divide_rows,
    iteration_limit,
    row_sums,
)
from graphtide.models.proximity.solvers.krylov import Done, bicgstab
from graphtide.models.proximity.solvers.refinement import Norm, column_peaks, column_sums, refine

_BLOCK_EDGES = 20_000  # enough to hide the cost of a call
_MOST_BLOCKS = 16  # more save no iterations

Allowance = Callable[[Floats, Floats], Floats]  # the residual's norm, by right side and solution


class GeneralSolver:
    """Solves I − cP′ and I − cP. Without `degrees` they are live.

    >>> solver = GeneralSolver(csr_array([[0.0, 2.0], [0.0, 0.0]]), damping=0.5)
    >>> solver.forward(np.eye(2), 1e-12).round(6).tolist()
    [[0.5, 0.0], [0.25, 0.5]]
    """

    unknowns = slice(None)

    def __init__(self, weights: csr_array, damping: float, degrees: Floats | None = None) -> None:
        self._damping = damping
        self._hop = divide_rows(
            weights, (row_sums(weights) if degrees is None else degrees) / damping
        )

    def forward(self, starts: Floats, tolerance: float, guess: Floats | None = None) -> Floats:
        def allowed(rhs: Floats, solution: Floats) -> Floats:
            # Relative to what dead ends leave, so that the answer may be scaled to sum to 1.
            mass = np.maximum(column_sums(solution), column_sums(rhs))
            return tolerance * (1 - self._damping) * mass / 2

        return self._forward.solve(starts, guess, column_sums, allowed)

    def backward(self, values: Floats, tolerance: float, guess: Floats | None = None) -> Floats:
        return self._backward.solve(
            values, guess, column_peaks, lambda rhs, _: tolerance * column_peaks(rhs)
        )

    @cached_property
    def _forward(self) -> "_Sweeps":
        return _Sweeps(self._hop.T.tocsr(), self._damping)

    @cached_property
    def _backward(self) -> "_Sweeps":
        return _Sweeps(self._hop, self._damping)


class _Sweeps:
    """(I − hop) x = (1 − c) b, with the nodes renumbered and cut into blocks of rows."""

    def __init__(self, hop: csr_array, damping: float) -> None:
        self._damping = damping
        self.diagonal = np.ones(hop.shape[0])
        self._order = self._back = np.arange(hop.shape[0])
        self._blocks = [(slice(None), hop)]
        if (count := min(hop.nnz // _BLOCK_EDGES, _MOST_BLOCKS)) > 1:
            self._cut(hop, count)

    def solve(self, given: Floats, guess: Floats | None, norm: Norm, allowed: Allowance) -> Floats:
        result = np.empty(given.shape, order="F")
        for columns in column_groups(given):
            rhs = (1 - self._damping) * given[:, columns].take(self._order, axis=0)
            start = None if guess is None else guess[:, columns].take(self._order, axis=0)
            solution = refine(self, rhs, start, [self._correct], norm, partial(allowed, rhs))
            result[:, columns] = solution.take(self._back, axis=0)
        return result

    def apply(self, values: Floats) -> Floats:
        result = values.copy()
        for rows, block in self._blocks:
            result[rows] -= block @ values
        return result

    def _cut(self, hop: csr_array, count: int) -> None:
        self._order = by_length(hop)
        self._back = np.empty(len(self._order), dtype=hop.indices.dtype)
        self._back[self._order] = np.arange(len(self._order))
        edges = np.cumsum(np.diff(hop.indptr)[self._order])
        cuts = edges.searchsorted(np.arange(1, count) * hop.nnz / count).tolist()
        self._blocks = []
        for first, last in pairwise([0, *cuts, len(edges)]):
            rows = hop[self._order[first:last]]
            block = csr_array((rows.data, self._back[rows.indices], rows.indptr), shape=rows.shape)
            self._blocks.append((slice(first, last), block))

    def _correct(self, residual: Floats, done: Done) -> Floats:
        swept = np.zeros_like(residual)
        for rows, block in self._blocks:
            swept[rows] = residual[rows] + block @ swept
        return bicgstab(self._apply_swept, swept, done, iteration_limit(self._damping))

    def _apply_swept(self, values: Floats) -> Floats:
        """(I − L)⁻¹(I − hop) values, where L is the part of `hop` below the blocks' diagonal."""
        swept = values.copy()
        for rows, block in self._blocks:
            swept[rows] = block @ swept
        return np.subtract(values, swept, out=swept)
