"""The loops of the bipartite solver. A row is a node of the outer side, with its edges."""

from typing import NamedTuple

from graphtide.models.arrays import Floats
from graphtide.models.compiling import Matrix, Written, kernel, subroutine
from graphtide.models.proximity.kernels.lanes import WIDTH, Block, load, quotient, splat, store
from graphtide.models.proximity.kernels.runs import Entries, visit_longer
from graphtide.models.proximity.kernels.stopping import Goal, norm_with, unmet
from graphtide.models.proximity.kernels.sums import Offsets, Rows, compensated


class Outer(NamedTuple):
    """How the outer side follows from the inner: x = given + outward · M y."""

    rows: Rows
    shorter: Offsets  # as in their layout
    outward: Floats  # for each row
    inward: Floats  # for each row, the factor on the way back


class Reduced(NamedTuple):
    """S = diag(own) − M′ diag(returns) M, over the rows with two edges or more.

    The others add only to the diagonal.
    """

    rows: Rows
    shorter: Offsets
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
    rows, work = outer.rows, (outer, solution, totals, excess, hops)
    for row in range(outer.shorter[0], outer.shorter[1]):
        at = rows.starts[row]
        _add_round_trip(work, row, (rows.columns[at],), (rows.weights[at],))
    visit_longer(_add_round_trip, work, rows, outer.shorter)


@subroutine
def _add_round_trip(
    work: tuple[Outer, Block, Block, Block, Floats], row: int, columns: Entries, weights: Entries
) -> None:
    outer, solution, totals, excess, hops = work
    total, over = weights[0] * load(solution, columns[0]), splat(0.0)
    for at in range(1, len(columns)):
        total, over = compensated(total, over, weights[at] * load(solution, columns[at]))
    hop = outer.outward[row] * total
    for lane in range(WIDTH):
        if lane < len(hops):
            hops[lane, row] = hop[lane]
    leaving = outer.inward[row] * hop
    for at in range(len(columns)):
        column, term = columns[at], weights[at] * leaving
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
            if row < system.shorter[1]:
                system.own[rows.columns[at]] -= returning
            weight += rows.weights[at]
        returned += system.returns[row] * weight * weight
    return returned


@kernel
def conjugate_gradients(
    system: Reduced,
    evenly: float,
    goal: Goal,
    is_guessed: bool,
    residual: Written[Block],
    solution: Written[Block],
    direction: Written[Block],
    image: Written[Block],
) -> int:
    """Hestenes and Stiefel's method. Returns its iterations.

    The preconditioner is Jacobi's, plus `evenly` times the residual's sum in every entry. That
    removes the slowest error, which is the walk's stationary distribution.

    If it `is_guessed`, the first step is the `direction` that is given. Otherwise all blocks but
    the residual start as zeros. The ∞-norm is relative to the diagonal.
    """
    columns, zero = range(len(residual)), splat(0.0)
    energy = going = zero
    for iteration in range(goal.iterations):
        if iteration or is_guessed:
            _multiply(system, direction, image)
            curvature = zero
            for column in columns:
                curvature += load(direction, column) * load(image, column)
            length = going * quotient(energy, curvature) if iteration else splat(1.0)
            for column in columns:
                store(solution, column, load(solution, column) + length * load(direction, column))
                store(residual, column, load(residual, column) - length * load(image, column))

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
    return goal.iterations


@subroutine
def _multiply(system: Reduced, values: Block, image: Block) -> None:
    for column in range(len(values)):
        store(image, column, system.own[column] * load(values, column))
    visit_longer(_subtract_return, (system, values, image), system.rows, system.shorter)


@subroutine
def _subtract_return(
    work: tuple[Reduced, Block, Block], row: int, columns: Entries, weights: Entries
) -> None:
    system, values, image = work
    total = weights[0] * load(values, columns[0])
    for at in range(1, len(columns)):
        total += weights[at] * load(values, columns[at])
    returning = system.returns[row] * total
    for at in range(len(columns)):
        store(image, columns[at], load(image, columns[at]) - weights[at] * returning)
