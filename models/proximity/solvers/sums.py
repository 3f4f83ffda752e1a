"""Sums along a row of a sparse matrix.

A plain sum of a million equal terms is off by 1e-11 of itself. So whatever an answer or its check
rests on is summed with Kahan's compensation, and only the iterations between use plain sums.
"""

from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from graphtide.models.arrays import Floats, Ints32
from graphtide.models.compiling import subroutine
from graphtide.models.compiling.lanes import Block, Lanes, load, splat
from graphtide.models.compiling.prefetching import prefetch

Offsets = NDArray[np.uint32]  # unsigned, so that no index is tested for counting from the end
_Number = TypeVar("_Number", float, Lanes)
_AHEAD = 32  # entries between asking for a row of a block and reading it


class Rows(NamedTuple):
    """Row r has the entries from `starts[r]` up to `ends[r]`."""

    starts: Offsets
    ends: Offsets
    columns: Ints32
    weights: Floats


@subroutine
def compensated(total: _Number, excess: _Number, term: _Number) -> tuple[_Number, _Number]:
    """The total with the term added, and by how much rounding has made it too large."""
    term = term - excess
    result = total + term
    return result, (result - total) - term


@subroutine
def plain_product(rows: Rows, row: int, block: Block) -> Lanes:
    total = splat(0.0)
    for at in range(rows.starts[row], rows.ends[row]):
        total += _term(rows, at, block)
    return total


@subroutine
def careful_product(rows: Rows, row: int, block: Block) -> Lanes:
    total = excess = splat(0.0)
    for at in range(rows.starts[row], rows.ends[row]):
        total, excess = compensated(total, excess, _term(rows, at, block))
    return total


@subroutine
def _term(rows: Rows, at: int, block: Block) -> Lanes:
    """A block with a row for every node outgrows the cache, and is read in no order."""
    prefetch(block, rows.columns[np.uint64(min(at + _AHEAD, len(rows.columns) - 1))])
    term: Lanes = rows.weights[at] * load(block, rows.columns[at])
    return term


@subroutine
def product_and_sum(pool: Rows, row: int, values: Floats) -> tuple[float, float]:
    """A row's product with the values, and its sum."""
    product = total = product_excess = excess = 0.0
    for at in range(pool.starts[row], pool.ends[row]):
        term = pool.weights[at] * values[pool.columns[at]]
        product, product_excess = compensated(product, product_excess, term)
        total, excess = compensated(total, excess, pool.weights[at])
    return product, total
