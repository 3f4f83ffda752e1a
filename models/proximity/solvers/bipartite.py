"""The solver for bipartite graphs (BB_LIN; Tong's thesis, chapter 2, in a symmetric form).

With M the weights from the outer side to the inner, only S = D₂ − c² M′D₁⁻¹M needs solving, and
the outer side is one hop from its solution. S is symmetric positive definite.
"""

from functools import partial
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.arrays import Floats
from graphtide.models.proximity.solvers.base import (
    by_length,
    column_groups,
    iteration_limit,
    row_sums,
)
from graphtide.models.proximity.solvers.krylov import Done, Operator, conjugate_gradients
from graphtide.models.proximity.solvers.refinement import (
    Norm,
    column_peaks,
    column_sums,
    refine,
)


class Core(Protocol):
    """Solves S by the core matrix. Its answers are checked like any other."""

    @property
    def on_sources(self) -> bool: ...

    def solve(self, rhs: Floats, done: Done) -> Floats: ...


class BipartiteSolver:
    """Multiplies by the core if there is one, and else runs conjugate gradients.

    `weights` is sources by targets, and blocks hold the sources first. Without `degrees` they
    are live. The inner side is the core's, or else the smaller.

    >>> solver = BipartiteSolver(csr_array([[1.0], [3.0]]), damping=0.5)
    >>> solver.forward(np.array([[0.0], [0.0], [1.0]]), 1e-12).ravel().round(4).tolist()
    [0.0833, 0.25, 0.6667]
    """

    def __init__(
        self,
        weights: csr_array,
        damping: float,
        degrees: Floats | None = None,
        core: Core | None = None,
    ) -> None:
        count = weights.shape[0]
        self._outer, self.unknowns = slice(0, count), slice(count, None)
        if core.on_sources if core else count < weights.shape[1]:
            self._outer, self.unknowns, weights = self.unknowns, self._outer, weights.T.tocsr()
        # As coordinates, a product by one column is quicker than by rows of a few edges each.
        self._outward = weights.tocoo(copy=False)
        self._inward = self._outward.T
        if degrees is None:
            outer, inner = row_sums(self._outward), row_sums(self._inward)
        else:
            outer, inner = degrees[self._outer], degrees[self.unknowns]
        self._damping, self.core = damping, core
        self._shares = (damping / np.where(outer > 0, outer, 1.0))[:, None]  # c D₁⁻¹
        self.diagonal = np.where(inner > 0, inner, 1.0)  # D₂
        self.products = 0  # by S, so far

        # S = D₂ − B′B. A row with one edge adds only to the diagonal, so it is left out of B.
        lengths, order = np.diff(weights.indptr), by_length(weights)
        empty, short = np.count_nonzero(lengths == 0), np.count_nonzero(lengths < 2)
        leaves, rest = order[empty:short], order[short:]
        roots = np.sqrt(damping * self._shares[:, 0])
        self._out = weights[rest]
        self._out.data *= np.repeat(roots[rest], lengths[rest])
        self._in = self._out.T
        edges = weights.indptr[leaves]
        squares = (weights.data[edges] * roots[leaves]) ** 2
        returns = np.bincount(weights.indices[edges], squares, len(inner))
        self._own = (self.diagonal - returns)[:, None]

    def forward(self, starts: Floats, tolerance: float, guess: Floats | None = None) -> Floats:
        c, degrees = self._damping, self.diagonal[:, None]
        result = np.multiply(1 - c, starts, order="F")
        outer, inner = result[self._outer], result[self.unknowns]
        rhs, goal = inner.copy(), np.zeros(result.shape[1])
        for group in column_groups(result):
            goal[group] = tolerance * column_sums(result[:, group])
            rhs[:, group] += self._inward @ (self._shares * outer[:, group])
        solution = self._solve(rhs, None if guess is None else guess / degrees, column_sums, goal)
        for group in column_groups(result):
            outer[:, group] += self._outward @ (c * solution[:, group])
        inner[:] = degrees * solution
        return result

    def backward(self, values: Floats, tolerance: float, guess: Floats | None = None) -> Floats:
        c, degrees = self._damping, self.diagonal[:, None]
        result = np.multiply(1 - c, values, order="F")
        outer, inner = result[self._outer], result[self.unknowns]
        rhs, goal = (degrees * inner).copy(), tolerance * column_peaks(result)
        for group in column_groups(result):
            rhs[:, group] += c * (self._inward @ outer[:, group])
        inner[:] = self._solve(rhs, guess, lambda error: column_peaks(error / degrees), goal)
        for group in column_groups(result):
            outer[:, group] += self._shares * (self._outward @ inner[:, group])
        return result

    def apply(self, values: Floats) -> Floats:
        """S values."""
        self.products += 1
        result: Floats = self._own * values - self._in @ (self._out @ values)
        return result

    def drift(self, multiply: Operator) -> float:
        """The probe ‖S G v − v‖, for a fixed v and relative to each node's degree."""
        probe = (self.diagonal * np.random.default_rng(0).random(len(self.diagonal)))[:, None]
        with np.errstate(all="ignore"):
            error = (self.apply(multiply(probe)) - probe) / self.diagonal[:, None]
        return float(column_peaks(error)[0])

    def _solve(self, rhs: Floats, start: Floats | None, norm: Norm, goal: Floats) -> Floats:
        if self.core:
            return refine(self, rhs, None, [self.core.solve, self._iterate], norm, lambda _: goal)
        return refine(self, rhs, start, [self._iterate], norm, lambda _: goal)

    def _iterate(self, residual: Floats, done: Done) -> Floats:
        squares = np.bincount(self._out.indices, self._out.data**2, len(self._own))
        jacobi = partial(np.multiply, 1 / (self._own - squares[:, None]))
        return conjugate_gradients(
            self.apply, jacobi, residual, done, iteration_limit(self._damping)
        )
