"""The solver for directed and undirected graphs: BiCGSTAB over Gauss-Seidel sweeps."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from graphtide.models.arrays import Floats, ratio
from graphtide.models.proximity.kernels.general import add_hop, bicgstab, make_hops
from graphtide.models.proximity.kernels.lanes import Block, as_block, new_block
from graphtide.models.proximity.kernels.stopping import Goal
from graphtide.models.proximity.solvers.base import by_blocks, iteration_limit
from graphtide.models.proximity.solvers.layout import SOURCE, TARGET, Edges, Layout
from graphtide.models.proximity.solvers.refinement import (
    Equations,
    column_peaks,
    column_sums,
    refine,
)

Allowance = Callable[[Floats, Block], Floats]  # by the right side's norm, and the solution


class GeneralSolver:
    """Solves I − cP′ and I − cP. Without `degrees` they are live.

    >>> from scipy.sparse import csr_array
    >>> solver = GeneralSolver(Edges.of_matrix(csr_array([[0.0, 2.0], [0.0, 0.0]])), damping=0.5)
    >>> solver.forward(np.eye(2), 1e-12).round(6).tolist()
    [[0.5, 0.0], [0.25, 0.5]]
    """

    unknowns = slice(None)

    def __init__(self, edges: Edges, damping: float, degrees: Floats | None = None) -> None:
        self._edges, self._damping = edges, damping
        degrees = edges.degrees(SOURCE) if degrees is None else degrees
        self._shares = ratio(damping, degrees)

    def forward(self, starts: Floats, tolerance: float, guess: Floats | None = None) -> Floats:
        def allowed(given: Floats, solution: Block) -> Floats:
            # Relative to what dead ends leave, so that the answer may be scaled to sum to 1.
            return tolerance * (1 - self._damping) * np.maximum(column_sums(solution), given) / 2

        return by_blocks(partial(self._forward.solve, allowed), starts, guess)

    def backward(self, values: Floats, tolerance: float, guess: Floats | None = None) -> Floats:
        solve = partial(self._backward.solve, lambda given, _: tolerance * given)
        return by_blocks(solve, values, guess)

    def summed(self, given: Floats, hops: int, *, forward: bool) -> Floats:
        """Either product, over only the walks of at most so many hops."""
        sweeps = self._forward if forward else self._backward
        return by_blocks(lambda columns, _: sweeps.summed(columns, hops), given, None)

    @cached_property
    def _forward(self) -> "_Sweeps":
        return _Sweeps(Layout(self._edges, TARGET), self._shares, self._damping, forward=True)

    @cached_property
    def _backward(self) -> "_Sweeps":
        return _Sweeps(Layout(self._edges, SOURCE), self._shares, self._damping, forward=False)


class _Sweeps:
    """(I − H) x = (1 − c) b, with the nodes numbered as the rows of the layout."""

    def __init__(self, layout: Layout, shares: Floats, damping: float, *, forward: bool) -> None:
        make_hops(layout.rows, layout.places, shares[layout.slots], forward)
        self._layout, self._damping, self._forward = layout, damping, forward

    def solve(self, allowed: Allowance, given: Floats, guess: Floats | None) -> Block:
        slots, norm = self._layout.slots, column_sums if self._forward else column_peaks
        rhs = as_block((1 - self._damping) * given[slots])
        start = new_block(len(rhs)) if guess is None else as_block(guess[slots])
        equations = Equations(partial(self._residual, rhs), 1.0, norm, partial(allowed, norm(rhs)))
        return refine(equations, start, [self._correct])[0].take(self._layout.places, axis=0)

    def summed(self, given: Floats, hops: int) -> Block:
        """b + H b + H² b + …, by Horner's rule."""
        rhs = as_block((1 - self._damping) * given[self._layout.slots])
        total, spare = as_block(rhs), new_block(len(rhs))
        for _ in range(hops):
            add_hop(self._layout.rows, rhs, total, spare)
            total, spare = spare, total
        return total.take(self._layout.places, axis=0)

    def _residual(self, rhs: Block, solution: Block) -> Block:
        if not solution.any():
            return as_block(rhs)
        residual = new_block(len(rhs))
        add_hop(self._layout.rows, rhs, solution, residual)
        residual -= solution
        return residual

    def _correct(self, residual: Block, allowed: Floats) -> Block:
        # The iteration sees a swept residual, which may be half of the true one.
        goal = Goal(allowed[None] / 2, not self._forward, iteration_limit(self._damping))
        correction, *work = (new_block(len(residual)) for _ in range(5))
        bicgstab(self._layout.rows, goal, residual, correction, *work)
        return correction
