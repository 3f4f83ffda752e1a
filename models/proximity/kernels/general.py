"""The loops of the solver for (I − H) x = b, where row r of `hop` is row r of H."""

from graphtide.models.arrays import Floats, Ints32
from graphtide.models.compiling import Written, kernel, subroutine
from graphtide.models.proximity.kernels.lanes import Block, load, quotient, splat, store
from graphtide.models.proximity.kernels.stopping import Goal, norm_with, unmet
from graphtide.models.proximity.kernels.sums import Rows, careful_product, plain_product


@kernel
def make_hops(rows: Rows, places: Ints32, shares: Floats, by_column: bool) -> None:
    """Number the columns as the rows are, and scale each weight by its column's or row's share."""
    for row in range(len(rows.starts)):
        for at in range(rows.starts[row], rows.ends[row]):
            column = rows.columns[at] = places[rows.columns[at]]
            rows.weights[at] *= shares[column if by_column else row]


@kernel
def add_hop(hop: Rows, rhs: Block, values: Block, result: Written[Block]) -> None:
    """b + H `values`."""
    for row in range(len(rhs)):
        store(result, row, load(rhs, row) + careful_product(hop, row, values))


@kernel
def bicgstab(
    hop: Rows,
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
    v to v less a Gauss-Seidel sweep of v, so the preconditioner costs nothing.
    """
    rows, zero = range(len(rhs)), splat(0.0)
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
