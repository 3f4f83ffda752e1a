"""The loops of the bipartite solver. A row is a node of the outer side, with its edges."""

from typing import NamedTuple

from graphtide.models.arrays import Floats
from graphtide.models.compiling import Matrix, Written, kernel, subroutine
from graphtide.models.proximity.kernels.lanes import WIDTH, Block, load, quotient, splat, store
from graphtide.models.proximity.kernels.stopping import Goal, norm_with, unmet
from graphtide.models.proximity.kernels.sums import (
    Rows,
    careful_product,
    compensated,
    plain_product,
)


class Outer(NamedTuple):
    """How the outer side follows from the inner: x = given + outward · M y."""

    rows: Rows
    outward: Floats  # for each row
    inward: Floats  # for each row, the factor on the way back


class Reduced(NamedTuple):
    """S = diag(own) − M′ diag(returns) M, over the rows from `first` on.

    The rows before it have one edge at most, so they add only to the diagonal.
    """

    rows: Rows
    first: int
    returns: Floats  # c²/d for each row
    own: Floats
    diagonal: Floats  # of S


@kernel
def add_arrivals(
    rows: Rows, leaving: Floats, totals: Written[Floats], excess: Written[Floats]
) -> None:
    """Add M′ `leaving`. It takes one vector, since most starts are zero in nearly every row."""
    for row in range(len(leaving)):
        amount = leaving[row]
        if amount:
            for at in range(rows.starts[row], rows.ends[row]):
                column, term = rows.columns[at], rows.weights[at] * amount
                totals[column], excess[column] = compensated(totals[column], excess[column], term)


@kernel
def add_round_trips(
    outer: Outer,
    solution: Block,
    totals: Written[Block],
    excess: Written[Block],
    hops: Written[Matrix[Floats]],
) -> None:
    """Add what returns to each inner node. `hops` gets outward · M y for the first few lanes."""
    rows = outer.rows
    for row in range(len(rows.starts)):
        hop = outer.outward[row] * careful_product(rows, row, solution)
        for lane in range(WIDTH):
            if lane < len(hops):
                hops[lane, row] = hop[lane]
        leaving = outer.inward[row] * hop
        for at in range(rows.starts[row], rows.ends[row]):
            column, term = rows.columns[at], rows.weights[at] * leaving
            total, over = compensated(load(totals, column), load(excess, column), term)
            store(totals, column, total)
            store(excess, column, over)


@kernel
def subtract_returns(system: Reduced) -> float:
    """Complete a system whose `own` and `diagonal` hold D₂. Returns the sum of all that returns."""
    rows, returned = system.rows, 0.0
    for row in range(len(rows.starts)):
        weight = 0.0
        for at in range(rows.starts[row], rows.ends[row]):
            returning = system.returns[row] * rows.weights[at] * rows.weights[at]
            system.diagonal[rows.columns[at]] -= returning
            if row < system.first:
                system.own[rows.columns[at]] -= returning
            weight += rows.weights[at]
        returned += system.returns[row] * weight * weight
    return returned


@kernel
def conjugate_gradients(
    system: Reduced,
    evenly: float,
    goal: Goal,
    residual: Written[Block],
    solution: Written[Block],
    direction: Written[Block],
    image: Written[Block],
) -> int:
    """Hestenes and Stiefel's method. Returns its iterations.

    The preconditioner is Jacobi's, plus `evenly` times the residual's sum in every entry. That
    removes the slowest error, which is the walk's stationary distribution.

    All blocks but the residual start as zeros. The ∞-norm is relative to the diagonal.
    """
    columns, zero = range(len(residual)), splat(0.0)
    energy = zero
    for iteration in range(goal.iterations):
        previous, energy, total, norm = energy, zero, zero, zero
        for column in columns:
            left = load(residual, column)
            scaled = 1 / system.diagonal[column] * left
            energy, total = energy + left * scaled, total + left
            norm = norm_with(norm, scaled if goal.by_peak else left, goal.by_peak)
        going, any_going = unmet(goal, norm)
        if not any_going:
            return iteration

        level = evenly * total
        energy += level * total
        turn = going * quotient(energy, previous)
        for column in columns:
            scaled = 1 / system.diagonal[column] * load(residual, column)
            store(direction, column, scaled + level + turn * load(direction, column))
        _multiply(system, direction, image)

        curvature = zero
        for column in columns:
            curvature += load(direction, column) * load(image, column)
        length = going * quotient(energy, curvature)
        for column in columns:
            store(solution, column, load(solution, column) + length * load(direction, column))
            store(residual, column, load(residual, column) - length * load(image, column))
    return goal.iterations


@subroutine
def _multiply(system: Reduced, values: Block, image: Block) -> None:
    rows = system.rows
    for column in range(len(values)):
        store(image, column, system.own[column] * load(values, column))
    for row in range(system.first, len(rows.starts)):
        returning = system.returns[row] * plain_product(rows, row, values)
        for at in range(rows.starts[row], rows.ends[row]):
            column = rows.columns[at]
            store(image, column, load(image, column) - rows.weights[at] * returning)
