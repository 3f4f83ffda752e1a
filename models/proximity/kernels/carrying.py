"""The loops that keep answers: what a few rows add to a residual, and which rows may matter."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphtide.models.arrays import Bools, Floats, Ints, Ints32
from graphtide.models.compiling import Matrix, Written, kernel, subroutine
from graphtide.models.proximity.kernels.sums import Rows, compensated

Singles = NDArray[np.float32]

_ROUNDINGS = 8.0  # more than any one term goes through
_FAINT = 1e-13  # a score too near the solver's noise for its ratio to mean anything
_STRETCH = 128  # rows that are screened at once


class Part(NamedTuple):
    """Some distinct rows and columns of the system that a core stands for."""

    rows: Ints
    columns: Ints
    pool: Rows
    row_degrees: Floats
    diagonal: Floats
    occupied: Bools
    is_live: bool
    damping: float


class Starts(NamedTuple):
    """Where each vector's walks start: at every node, or at a row or a column. -1 is none."""

    everywhere: Bools
    rows: Ints
    columns: Ints


class Tally(NamedTuple):
    totals: Matrix[Floats]  # a row for each vector
    rounding: Floats  # a bound on each row's error, in units of rounding
    reached: Bools  # the columns that may not be 0


@kernel
def add_share(part: Part, starts: Starts, vectors: Matrix[Floats], sign: float, to: Tally) -> None:
    """Add what this part contributes to b − S y, for each vector y.

    A live degree is not looked up, but summed from the rows. So a core whose degrees have drifted
    disagrees with the result.
    """
    pool, c = part.pool, part.damping
    for lane in range(len(vectors)):
        y, everywhere = vectors[lane], starts.everywhere[lane]
        for row in part.rows:
            hop, degree = _along(pool, row, y)
            score = c * hop + (1 - c) * (everywhere or row == starts.rows[lane])
            leaving = c * score / (degree if part.is_live else part.row_degrees[row])
            for at in range(pool.starts[row], pool.ends[row]):
                weight, j = pool.weights[at], pool.columns[at]
                _enter(to, lane, j, sign, weight * leaving, weight * y[j] * part.is_live)
        for j in part.columns:
            if part.occupied[j]:
                restart = (1 - c) * (everywhere or j == starts.columns[lane])
                _enter(to, lane, j, sign, restart, part.diagonal[j] * y[j] * (not part.is_live))


@subroutine
def _enter(tally: Tally, lane: int, column: int, sign: float, gain: float, loss: float) -> None:
    total = tally.totals[lane, column] + sign * (gain - loss)
    tally.totals[lane, column], tally.reached[column] = total, True
    tally.rounding[lane] += abs(total) + _ROUNDINGS * (abs(gain) + abs(loss))


@subroutine
def _along(pool: Rows, row: int, values: Floats) -> tuple[float, float]:
    """A row's product with the values, and its sum."""
    product = total = product_excess = excess = 0.0
    for at in range(pool.starts[row], pool.ends[row]):
        term = pool.weights[at] * values[pool.columns[at]]
        product, product_excess = compensated(product, product_excess, term)
        total, excess = compensated(total, excess, pool.weights[at])
    return product, total


@kernel
def find_hops(pool: Rows, rows: Ints32, values: Floats, hops: Written[Floats]) -> None:
    """Each row's product with the values; -inf for an empty one."""
    for at in range(len(rows)):
        product, degree = _along(pool, rows[at], values)
        hops[at] = product if degree else -math.inf


@kernel
def earlier_bounds(
    then: Floats, now: Floats, degrees: Floats, low: float, high: float
) -> tuple[float, float]:
    """Between what values m·`then` lay, for any row m with low ≤ m·`now` ≤ high.

    No number is negative, so m·now / m·then lies between the least and the largest ratio of two
    entries. Faint entries are bounded apart, as no weight exceeds its column's degree.
    """
    least, most, faint_then, faint_now = math.inf, 0.0, 0.0, 0.0
    for j in range(len(degrees)):
        if degrees[j] * then[j] > _FAINT:
            least, most = min(least, now[j] / then[j]), max(most, now[j] / then[j])
        else:
            faint_then += degrees[j] * then[j]
            faint_now += degrees[j] * now[j]
    lowest = (low - faint_now) / most if low > faint_now else 0.0
    return lowest, (high / least if high < math.inf else high) + faint_then


@kernel
def screen(hops: Singles, low: float, high: float, found: Written[Ints32]) -> tuple[int, int]:
    """Returns how many hops lie above the range, and how many within it or are NaN: the `found`."""
    above = count = 0
    for first in range(0, len(hops), _STRETCH):
        stretch, higher, lower = hops[first : first + _STRETCH], 0, 0
        for at in range(len(stretch)):  # without a branch, so that it is vectorised
            higher += stretch[at] > high
            lower += stretch[at] < low
        above += higher
        if higher + lower < len(stretch):
            for at in range(len(stretch)):
                found[count] = first + at
                count += 1 - (stretch[at] > high) - (stretch[at] < low)
    return above, count
