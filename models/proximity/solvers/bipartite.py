"""The solver for bipartite graphs (BB_LIN; Tong's thesis, chapter 2, in a symmetric form).

With M the weights from the outer side to the inner, only S = D₂ − c² M′D₁⁻¹M needs solving, and
the outer side is one hop from its solution. S is symmetric positive definite.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np

from graphtide.models.arrays import Floats, Ints32
from graphtide.models.proximity.kernels.bipartite import (
    Outer,
    Reduced,
    add_arrivals,
    conjugate_gradients,
    score_outer,
    subtract_returns,
)
from graphtide.models.proximity.kernels.lanes import WIDTH, Block, as_block, new_block
from graphtide.models.proximity.kernels.stopping import Goal
from graphtide.models.proximity.scores import Origin
from graphtide.models.proximity.solvers.base import Operator, by_blocks, iteration_limit
from graphtide.models.proximity.solvers.layout import SOURCE, TARGET, Edges, Layout
from graphtide.models.proximity.solvers.refinement import (
    Corrector,
    Equations,
    column_peaks,
    column_sums,
    refine,
)


class Core(Protocol):
    """Solves S by the core matrix. Its answers are checked like any other."""

    @property
    def on_sources(self) -> bool: ...

    def solve(self, rhs: Floats, done: Callable[[Floats], bool]) -> Floats: ...


class Solved(NamedTuple):
    """A row for each origin."""

    solutions: Floats  # of S, which are the inner side's scores over their degrees
    residuals: Floats  # the 1-norm of each
    outer: Floats  # the outer side's scores, in the layout's `order`


class BipartiteSolver:
    """Multiplies by the core if there is one, and else runs conjugate gradients.

    Its input holds the sources first. Without `degrees` they are live. The inner side is the
    core's, or else the smaller.

    >>> from scipy.sparse import csr_array
    >>> solver = BipartiteSolver(Edges.of_matrix(csr_array([[1.0], [3.0]])), damping=0.5)
    >>> solver.forward(np.array([[0.0], [0.0], [1.0]]), 1e-12).ravel().round(4).tolist()
    [0.0833, 0.25, 0.6667]
    """

    def __init__(
        self, edges: Edges, damping: float, degrees: Floats | None = None, core: Core | None = None
    ) -> None:
        sources, targets = edges.shape
        on_sources = core.on_sources if core else sources < targets
        self.inner_side, outer_side = (SOURCE, TARGET) if on_sources else (TARGET, SOURCE)
        spans = slice(0, sources), slice(sources, None)
        self.unknowns, self._outer = spans[self.inner_side], spans[outer_side]
        outer, inner = (
            edges.degrees(side) if degrees is None else degrees[spans[side]]
            for side in (outer_side, self.inner_side)
        )
        self.layout, self.core, self._damping = Layout(edges, outer_side), core, damping
        self.occupied = inner > 0
        self.diagonal = np.where(self.occupied, inner, 1.0)  # D₂
        self.products = 0  # by S, so far
        self._shares = outer.take(self.layout.slots)  # c D₁⁻¹, and 0 for an empty row
        linked = self._shares[self.layout.first_longer(0) :]
        np.divide(damping, linked, out=linked)
        self._dampings = np.full(len(outer), damping)

    def forward(self, starts: Floats, tolerance: float, guess: Floats | None = None) -> Floats:
        return by_blocks(partial(self._product, True, tolerance), starts, guess)

    def backward(self, values: Floats, tolerance: float, guess: Floats | None = None) -> Floats:
        return by_blocks(partial(self._product, False, tolerance), values, guess)

    def walks(self, origins: Sequence[Origin], tolerance: float, guess: Floats | None) -> Solved:
        """`forward` from as many origins as a block has lanes."""
        restart, inner = 1 - self._damping, new_block(len(self.diagonal))
        table, entries = new_block(WIDTH + 1), self._no_entries()
        for lane, origin in enumerate(origins):
            if origin is None:
                nodes = np.count_nonzero(self.occupied) + len(entries)
                nodes -= self.layout.first_longer(0)
                table[:, lane], inner[:, lane] = restart / nodes, restart / nodes * self.occupied
            elif origin.side == self.inner_side:
                inner[origin.slot, lane] = restart
            else:
                row = self.layout.places[origin.slot]
                entries[row] = entries[row] or lane + 1
                table[entries[row], lane] = restart
        outer = Outer(self.layout.rows, table, entries, self._dampings, self._shares)
        allowed = np.full(WIDTH, tolerance * restart)
        solution, residuals = self._solve(True, outer, inner, allowed, guess)
        count = len(origins)
        scores = _scores(outer, solution, count)[:, self.layout.first_longer(0) :]
        return Solved(solution.T[:count], residuals[:count], scores)

    def apply(self, values: Floats) -> Floats:
        """S values."""
        outer = Outer(
            self.layout.rows, new_block(1), self._no_entries(), self._dampings, self._shares
        )
        nothing = new_block(len(values))
        return -by_blocks(lambda x, _: self._residual(outer, nothing, as_block(x)), values, None)

    def drift(self, multiply: Operator) -> float:
        """The probe ‖S G v − v‖, for a fixed v and relative to each node's degree."""
        probe = (self.diagonal * np.random.default_rng(0).random(len(self.diagonal)))[:, None]
        with np.errstate(all="ignore"):
            error = (self.apply(multiply(probe)) - probe) / self.diagonal[:, None]
        return float(column_peaks(error)[0])

    def _product(
        self, forward: bool, tolerance: float, given: Floats, guess: Floats | None
    ) -> Floats:
        result, degrees = as_block((1 - self._damping) * given), self.diagonal[:, None]
        inner, factors = result[self.unknowns], (self._dampings, self._shares)
        if forward:
            allowed = column_sums(result)
        else:
            allowed, inner, factors = column_peaks(result), degrees * inner, factors[::-1]
        outer = Outer(self.layout.rows, result[self._outer], self.layout.slots, *factors)
        solution, _ = self._solve(forward, outer, inner, tolerance * allowed, guess)
        scores, columns = _scores(outer, solution, given.shape[1]), slice(given.shape[1])
        result[self._outer, columns] = scores.take(self.layout.places, axis=1).T
        result[self.unknowns] = degrees * solution if forward else solution
        return result

    def _solve(
        self, forward: bool, outer: Outer, inner: Block, allowed: Floats, guess: Floats | None
    ) -> tuple[Block, Floats]:
        degrees = self.diagonal[:, None]
        norm: Operator = column_sums if forward else lambda error: column_peaks(error / degrees)
        correctors: list[Corrector] = [partial(self._iterate, not forward)]
        if core := self.core:
            guess = None
            correctors.insert(0, partial(_by_core, core, norm))
        start = new_block(len(inner))
        if guess is not None:
            start[:, : guess.shape[1]] = guess / degrees if forward else guess
        self.products -= guess is None  # the residual of nothing is the right-hand side
        residual = partial(self._residual, outer, inner)
        return refine(Equations(residual, degrees, norm, lambda _: allowed), start, correctors)

    def _residual(self, outer: Outer, inner: Block, solution: Block) -> Block:
        self.products += 1
        totals = as_block(inner)
        add_arrivals(outer, solution, totals, new_block(len(inner)))
        totals -= self.diagonal[:, None] * solution
        return totals

    def _iterate(self, by_peak: bool, residual: Block, allowed: Floats) -> Block:
        goal = Goal(allowed[None], by_peak, iteration_limit(self._damping))
        correction, *work = (new_block(len(residual)) for _ in range(3))
        left = as_block(residual)
        self.products += conjugate_gradients(*self._reduced, goal, left, correction, *work)
        return correction

    @cached_property
    def _reduced(self) -> tuple[Reduced, float]:
        """With what takes Jacobi's step to the exact one, along a solution that is even."""
        returns, first = self._damping * self._shares, self.layout.first_longer(1)
        own, diagonal = self.diagonal.copy(), self.diagonal.copy()
        system = Reduced(self.layout.rows, first, returns, own, diagonal)
        total = self.diagonal.sum() - subtract_returns(system)  # of all S
        return system, max(1 / total - 1 / diagonal.sum(), 0.0) if total > 0 else 0.0

    def _no_entries(self) -> Ints32:
        return np.zeros_like(self.layout.slots)


def _by_core(core: Core, norm: Operator, residual: Block, allowed: Floats) -> Floats:
    return core.solve(residual, lambda left: not (norm(left) > allowed).any())


def _scores(outer: Outer, solution: Block, count: int) -> Floats:
    scores = np.empty((count, len(outer.entries)))
    score_outer(outer, solution, scores)
    return scores
