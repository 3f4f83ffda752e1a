"""Visiting rows that are in order of length, a run of equal ones at a time.

Most rows have a few entries, and starting their loops costs as much as running them. So a short
row comes as tuples, whose length is part of their type. The compiler then unrolls its loops, and
holds its entries in registers.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from numpy.typing import NDArray

from graphtide.models.compiling import subroutine
from graphtide.models.proximity.solvers.sums import Offsets, Rows

Entries = tuple[Any, ...] | NDArray[Any]  # the columns or the weights of one row
_Work = TypeVar("_Work")
_Visit = Callable[[_Work, int, Entries, Entries], None]  # given a row, its columns and weights


@subroutine
def visit_longer(visit: _Visit[_Work], work: _Work, rows: Rows, shorter: Offsets) -> None:
    """The rows with two entries or more. `shorter[n]` rows have at most n."""
    columns, weights = rows.columns, rows.weights
    for row in range(shorter[1], shorter[2]):
        visit(work, row, _two(columns, rows.starts[row]), _two(weights, rows.starts[row]))
    for row in range(shorter[2], shorter[3]):
        visit(work, row, _three(columns, rows.starts[row]), _three(weights, rows.starts[row]))
    for row in range(shorter[3], shorter[4]):
        visit(work, row, _four(columns, rows.starts[row]), _four(weights, rows.starts[row]))
    for row in range(shorter[4], shorter[5]):
        visit(work, row, _five(columns, rows.starts[row]), _five(weights, rows.starts[row]))
    for row in range(shorter[5], shorter[6]):
        visit(work, row, _six(columns, rows.starts[row]), _six(weights, rows.starts[row]))
    for row in range(shorter[6], len(rows.starts)):
        start, end = rows.starts[row], rows.ends[row]
        visit(work, row, columns[start:end], weights[start:end])


@subroutine
def _two(values: NDArray[Any], at: int) -> Entries:
    return values[at], values[at + 1]


@subroutine
def _three(values: NDArray[Any], at: int) -> Entries:
    return values[at], values[at + 1], values[at + 2]


@subroutine
def _four(values: NDArray[Any], at: int) -> Entries:
    return values[at], values[at + 1], values[at + 2], values[at + 3]


@subroutine
def _five(values: NDArray[Any], at: int) -> Entries:
    return values[at], values[at + 1], values[at + 2], values[at + 3], values[at + 4]


@subroutine
def _six(values: NDArray[Any], at: int) -> Entries:
    return (*_three(values, at), *_three(values, at + 3))
