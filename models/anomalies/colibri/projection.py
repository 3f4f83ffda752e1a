"""The kernel that scores a step: how far each of its columns is from the span of a basis."""

from typing import NamedTuple

import numpy as np

from graphtide.models.anomalies.colibri.columns import Columns
from graphtide.models.anomalies.colibri.core import Core
from graphtide.models.anomalies.colibri.traffic import find_distinct, new_table
from graphtide.models.arrays import Floats, Ints, Ints32
from graphtide.models.compiling import Matrix, Written, kernel, subroutine

# The share of a node that is explained is rounded to this, which leaves out the last bits.
GRAIN = 2.0**-26


class Basis(NamedTuple):
    """L by row, and M. A row of L M is worked out when a step first needs it."""

    row_of: Ints32  # by node; -1 for one without a row
    starts: Ints
    slots: Ints
    values: Floats  # 0 outside the basis
    tableau: Matrix[Floats]
    weighted: Matrix[Floats]  # L M
    leverages: Floats  # the diagonal of L M L′; -1 until the row has been worked out

    @classmethod
    def of(cls, columns: Columns, core: Core) -> "Basis":
        height = len(columns.nodes)
        row_of = np.full(columns.nodes.max(initial=-1) + 1, -1, dtype=np.int32)
        row_of[columns.nodes] = np.arange(height)
        values = columns.taken * core.independent[columns.slots]
        weighted, leverages = np.empty((height, len(core.tableau))), np.full(height, -1.0)
        return cls(row_of, columns.starts, columns.slots, values, core.tableau, weighted, leverages)


def column_errors(
    basis: Basis, rows: Ints, columns: Ints, values: Floats, by_entry: Floats
) -> tuple[float, float]:
    """Writes the squared residual of each entry's column.

    Returns their total, with each column counted once, and that of the squared entries.
    """
    links, sums = np.zeros((3, len(values)), np.int64), np.zeros(len(values) + len(basis.tableau))
    return _project(basis, rows, columns, values, by_entry, new_table(len(values)), links, sums)


@kernel
def _project(
    basis: Basis, rows: Ints, columns: Ints, values: Floats, by_entry: Written[Floats],
    table: Written[Ints], links: Written[Matrix[Ints]], sums: Written[Floats],
) -> tuple[float, float]:  # fmt: skip
    """The last three are zeros to work in."""
    following, places, first = links[0], links[1], links[2]
    squares, scratch = sums[: len(values)], sums[len(values) :]
    width = find_distinct(columns, table, following, places)
    for entry in range(len(values)):
        column = places[entry]
        squares[column] += values[entry] * values[entry]
        if rows[entry] < len(basis.row_of) and basis.row_of[rows[entry]] >= 0:
            following[entry], first[column] = first[column], entry + 1  # a list, which ends in 0
    error = energy = 0.0
    for column in range(width):
        energy += squares[column]
        if squares[column]:
            explained = _explained(basis, rows, values, first[column], following, scratch)
            share = np.rint(explained / squares[column] / GRAIN) * GRAIN
            squares[column] *= 1 - share if share < 1 else 0.0
        error += squares[column]
    for entry in range(len(values)):
        by_entry[entry] = squares[places[entry]]
    return error, energy


@subroutine
def _explained(
    basis: Basis, rows: Ints, values: Floats, link: int, following: Ints, earlier: Floats
) -> float:
    """a′L M L′a for one column a. `earlier` is a′L M of its entries so far, and zero after."""
    total, has_earlier = 0.0, False
    while link:
        row, value = basis.row_of[rows[link - 1]], values[link - 1]
        if basis.leverages[row] < 0:
            _work_out(basis, row)
        total += value * value * basis.leverages[row]
        if has_earlier:
            total += 2 * value * _times_row(basis, row, earlier)
        link = following[link - 1]
        if link:
            has_earlier = True
            for slot in range(len(earlier)):
                earlier[slot] += value * basis.weighted[row, slot]
    if has_earlier:
        for slot in range(len(earlier)):
            earlier[slot] = 0.0
    return total


@subroutine
def _work_out(basis: Basis, row: int) -> None:
    weighted = basis.weighted[row]
    for other in range(len(weighted)):
        weighted[other] = 0.0
    for entry in range(basis.starts[row], basis.starts[row + 1]):
        value = basis.values[entry]
        if value:
            slot = basis.slots[entry]
            for other in range(len(weighted)):
                weighted[other] += value * basis.tableau[slot, other]
    basis.leverages[row] = _times_row(basis, row, weighted)


@subroutine
def _times_row(basis: Basis, row: int, vector: Floats) -> float:
    total = 0.0
    for entry in range(basis.starts[row], basis.starts[row + 1]):
        total += basis.values[entry] * vector[basis.slots[entry]]
    return total
