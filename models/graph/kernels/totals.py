"""Adding weight to rows of the table of pairs, and taking it away as a window moves on."""

import math

from graphtide.models.arrays import Bools, Floats, Ints, Ints16, Ints32
from graphtide.models.compiling import Written, kernel, subroutine

# A sum of two floats holds 106 bits. Once it falls this many below its peak it is summed afresh.
_CANCELLED_BITS = 56


@kernel
def survey(weights: Floats, removed: Bools) -> tuple[int, int]:
    """How many weights are 0 or more, and how many rows are removals."""
    valid = removals = 0
    for at in range(len(weights)):
        valid += weights[at] >= 0
        removals += removed[at]
    return valid, removals


@kernel
def enter_rows(
    rows: Ints, step: int, weights: Floats, first_steps: Written[Ints], before: Written[Floats]
) -> None:
    for at, row in enumerate(rows):
        before[at] = weights[row]
        if weights[row] == 0 or first_steps[row] > step:
            first_steps[row] = step


@subroutine
def _sum(total: float, rounding: float, term: float) -> tuple[float, float]:
    """`total + rounding + term`, as the nearest float and what that leaves out (two-sum)."""
    rough = total + term
    taken = rough - total
    rounding += (total - (rough - taken)) + (term - taken)
    nearest = rough + rounding
    return nearest, rounding - (nearest - rough)


@kernel
def add_to_window(
    rows: Ints, added: Floats, weights: Written[Floats], rounding: Written[Floats],
    additions: Written[Ints32], peak: Written[Ints16], after: Written[Floats],
) -> None:  # fmt: skip
    for at, row in enumerate(rows):
        if weights[row] == 0:
            peak[row] = -1024
        weights[row], rounding[row] = _sum(weights[row], rounding[row], added[at])
        additions[row] += 1
        peak[row] = max(peak[row], math.frexp(weights[row])[1])
        after[at] = weights[row]


@kernel
def subtract_from_window(
    rows: Ints, expired: Floats, weights: Written[Floats], rounding: Written[Floats],
    additions: Written[Ints32], peak: Ints16, before: Written[Floats], after: Written[Floats],
) -> bool:  # fmt: skip
    """Returns whether too few bits are left of some weight. Those are NaN in `after`."""
    any_lost = False
    for at, row in enumerate(rows):
        before[at] = weights[row]
        additions[row] -= 1
        if not additions[row]:
            weights[row] = rounding[row] = after[at] = 0
            continue
        weights[row], rounding[row] = _sum(weights[row], rounding[row], -expired[at])
        after[at] = weights[row]
        if weights[row] < math.ldexp(2.0**-_CANCELLED_BITS, peak[row]):
            after[at], any_lost = math.nan, True
    return any_lost
