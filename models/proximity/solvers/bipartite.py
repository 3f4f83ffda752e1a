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
    divide_rows,
    iteration_limit,
    row_sums,
)
from graphtide.models.proximity.solvers.krylov import Done, conjugate_gradients
from graphtide.models.proximity.solvers.refinement import (
    Corrector,
    Norm,
    column_peaks,
    column_sums,
    refine,
)

_STALE_ITERATIONS = 40  # a core that needs more is no help


class Core(Protocol):
    """G = S⁻¹, as it is now or as it once was."""

    @property
    def on_sources(self) -> bool: ...

    @property
    def exact(self) -> bool: ...

    def multiply(self, values: Floats) -> Floats: ...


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
        if degrees is None:
            outer, inner = row_sums(weights), row_sums(weights.T)
        else:
            outer, inner = degrees[self._outer], degrees[self.unknowns]
        self._damping, self.core, self._weights = damping, core, weights
        self._outer_degrees = np.where(outer > 0, outer, 1.0)[:, None]
        self.diagonal = np.where(inner > 0, inner, 1.0)  # D₂
        self.products = 0  # by S, so far

        # S = D₂ − B′B. A row with one edge adds only to the diagonal, so it is left out of B.
        lengths, order = np.diff(weights.indptr), by_length(weights)
        leaves, rest = np.split(order, [np.count_nonzero(lengths < 2)])
        roots = np.sqrt(self._outer_degrees[:, 0]) / damping
        self._out = divide_rows(weights[rest], roots[rest])
        self._in = self._out.T
        leaves = leaves[lengths[leaves] > 0]
        edges = weights.indptr[leaves]
        returns = (weights.data[edges] / roots[leaves]) ** 2
        self._own = (self.diagonal - np.bincount(weights.indices[edges], returns, len(inner)))[
            :, None
        ]

    def forward(self, starts: Floats, tolerance: float, guess: Floats | None = None) -> Floats:
        c, outer, inner = self._damping, self._outer, self.unknowns
        degrees = self.diagonal[:, None]
        result = (1 - c) * starts
        goal = tolerance * column_sums(result)
        rhs = result[inner] + c * (self._weights.T @ (result[outer] / self._outer_degrees))
        solution = self._solve(rhs, None if guess is None else guess / degrees, column_sums, goal)
        result[outer] += self._weights @ (c * solution)
        result[inner] = degrees * solution
        return result

    def backward(self, values: Floats, tolerance: float, guess: Floats | None = None) -> Floats:
        c, outer, inner = self._damping, self._outer, self.unknowns
        degrees = self.diagonal[:, None]
        result = (1 - c) * values
        goal = tolerance * column_peaks(result)
        rhs = degrees * result[inner] + c * (self._weights.T @ result[outer])
        result[inner] = self._solve(rhs, guess, lambda error: column_peaks(error / degrees), goal)
        result[outer] += (self._weights @ (c * result[inner])) / self._outer_degrees
        return result

    def apply(self, values: Floats) -> Floats:
        """S values."""
        self.products += 1
        result: Floats = self._own * values - self._in @ (self._out @ values)
        return result

    def drift(self, core: Core) -> float:
        """The probe ‖S G v − v‖/‖v‖, for a fixed v that weighs nodes by their degree."""
        probe = (self.diagonal * np.random.default_rng(0).random(len(self.diagonal)))[:, None]
        with np.errstate(all="ignore"):
            error = (self.apply(core.multiply(probe)) - probe) / self.diagonal[:, None]
        return float(column_peaks(error)[0])

    def _solve(self, rhs: Floats, start: Floats | None, norm: Norm, goal: Floats) -> Floats:
        correctors: list[Corrector] = [self._iterate]
        if (core := self.core) and core.exact:
            start, correctors = None, [lambda residual, _: core.multiply(residual), *correctors]
        elif core:
            stale = partial(conjugate_gradients, self.apply, core.multiply, limit=_STALE_ITERATIONS)
            correctors.insert(0, stale)
        return refine(self, rhs, start, correctors, norm, lambda _: goal)

    def _iterate(self, residual: Floats, done: Done) -> Floats:
        squares = np.bincount(self._out.indices, self._out.data**2, len(self._own))
        jacobi = partial(np.multiply, 1 / (self._own - squares[:, None]))
        return conjugate_gradients(
            self.apply, jacobi, residual, done, iteration_limit(self._damping)
        )
