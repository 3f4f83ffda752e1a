"""The solver for directed and undirected graphs: BiCGSTAB over Gauss-Seidel sweeps."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from graphtide.models.arrays import Floats, Ints32, ratio
from graphtide.models.compiling import Written, kernel, subroutine
from graphtide.models.compiling.lanes import (
    Block,
    as_block,
    load,
    new_block,
    quotient,
    splat,
    store,
)
from graphtide.models.proximity.solvers.base import by_blocks, iteration_limit
from graphtide.models.proximity.solvers.layout import SOURCE, TARGET, Edges, Layout
from graphtide.models.proximity.solvers.refinement import (
    Equations,
    Goal,
    column_peaks,
    column_sums,
    norm_with,
    refine,
    unmet,
)
from graphtide.models.proximity.solvers.sums import Rows, careful_product, plain_product
from graphtide.models.stopping import check_stop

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
        # A node that no hop leads to is solved at once. In many graphs that is most of them.
        start[: self._layout.empty_rows] = rhs[: self._layout.empty_rows]
        equations = Equations(partial(self._residual, rhs), 1.0, norm, partial(allowed, norm(rhs)))
        return refine(equations, start, [self._correct])[0].take(self._layout.places, axis=0)

    def summed(self, given: Floats, hops: int) -> Block:
        """b + H b + H² b + …, by Horner's rule."""
        rhs = as_block((1 - self._damping) * given[self._layout.slots])
        total, spare = as_block(rhs), new_block(len(rhs))
        for _ in range(hops):
            check_stop()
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
        bicgstab(self._layout.rows, self._layout.empty_rows, goal, residual, correction, *work)
        return correction


@kernel
def make_hops(rows: Rows, places: Ints32, shares: Floats, by_column: bool) -> None:
    """Number the columns as the rows are, and scale each weight by its column's or row's share."""
    for row in range(len(rows.starts)):
        for at in range(rows.starts[row], rows.ends[row]):
            column = rows.columns[at] = places[rows.columns[at]]
            rows.weights[at] *= shares[column if by_column else row]


@kernel
def add_hop(hop: Rows, rhs: Block, values: Block, result: Written[Block]) -> None:
    """b + H `values`, where row r of `hop` is row r of H."""
    for row in range(len(rhs)):
        store(result, row, load(rhs, row) + careful_product(hop, row, values))


@kernel
def bicgstab(
    hop: Rows,
    first: int,
    goal: Goal,
    rhs: Block,
    solution: Written[Block],
    residual: Written[Block],
    direction: Written[Block],
    image: Written[Block],
    swept: Written[Block],
) -> int:
    """BiCGSTAB (van der Vorst, 1992), from blocks of zeros. Returns its iterations.

    It solves (I − L)⁻¹(I − H) x = (I − L)⁻¹b, where L is H below the diagonal. That matrix takes
    v to v less a Gauss-Seidel sweep of v, so the preconditioner costs nothing. Before the row
    `first`, b and H are 0, so that part of each block is never written and takes no memory.
    """
    rows, zero = range(first, len(rhs)), splat(0.0)
    overlap = norm = turn = weight = zero
    for row in rows:
        left = load(rhs, row) + plain_product(hop, row, residual)
        store(residual, row, left)
        overlap, norm = overlap + _shadow(row) * left, norm_with(norm, left, goal.by_peak)

    for iteration in range(goal.iterations):
        going, any_going = unmet(goal, norm)
        if not any_going:
            return iteration

        # 1. A step along the next direction.
        for row in rows:
            ahead = load(residual, row) + turn * (load(direction, row) - weight * load(image, row))
            store(direction, row, ahead)
            store(swept, row, ahead)
        seen = zero
        for row in rows:
            store(swept, row, plain_product(hop, row, swept))
            store(image, row, load(direction, row) - load(swept, row))
            seen += _shadow(row) * load(image, row)
        length = going * quotient(overlap, seen)

        # 2. The step along what is left that leaves the least.
        for row in rows:
            left = load(residual, row) - length * load(image, row)
            store(residual, row, left)
            store(swept, row, left)
        along = square = zero
        for row in rows:
            store(swept, row, plain_product(hop, row, swept))
            smoothed = load(residual, row) - load(swept, row)
            along, square = along + smoothed * load(residual, row), square + smoothed * smoothed
        weight = going * quotient(along, square)

        # 3. Take both.
        previous, overlap, norm = overlap, zero, zero
        for row in rows:
            left = load(residual, row)
            steps = length * load(direction, row) + weight * left
            store(solution, row, load(solution, row) + steps)
            left = left - weight * (left - load(swept, row))
            store(residual, row, left)
            overlap, norm = overlap + _shadow(row) * left, norm_with(norm, left, goal.by_peak)
        turn = quotient(overlap * length, previous * weight)
    return goal.iterations


@subroutine
def _shadow(row: int) -> float:
    """Noise. The usual shadow, the right-hand side, breaks down on a walk that never returns."""
    mixed = (row + 1) * 0x5851_F42D & 0xFFFF_FFFF
    return ((mixed ^ mixed >> 15) * 0x2C1B_3C6D & 0xFFFF_FFFF) * 0.5**32
