"""Fast-Single-Update (Tong's thesis, CMU-ML-09-112, algorithm 8), for live or fixed degrees.

Let m be row i without its entry in column j. Taking that entry from w to w′, the row's degree
from d to d′, and adding γ to D₂[j], adds U′CU to S, where U has the rows m and eⱼ and

    C = c²/d [ 1  w  ]  −  c²/d′ [ 1   w′  ]  +  [ 0  0 ]
             [ w  w² ]           [ w′  w′² ]     [ 0  γ ]

>>> from scipy.sparse import csr_array
>>> core = CoreMatrix(csr_array([[1.0], [3.0]]), damping=0.5)
>>> first = np.array([0])
>>> single_updates(core, Changes(first, first, np.array([5.0]), np.array([True]), None))
>>> core.inverse.factors().multiply(np.eye(1)).round(6).tolist()
[[0.166667]]
"""

import math
from typing import NamedTuple

import numpy as np

from graphtide.models.arrays import Bools, Floats, Ints
from graphtide.models.compiling import Written, kernel, subroutine
from graphtide.models.proximity.core.changes import Changes
from graphtide.models.proximity.core.inverse import Woodbury
from graphtide.models.proximity.core.matrix import CoreMatrix
from graphtide.models.proximity.solvers.sums import Rows, compensated


class Edits(NamedTuple):
    """An entry for each edge, in the order in which they are taken in."""

    rows: Ints
    columns: Ints
    weights: Floats
    shifts: Floats  # γ
    row_degrees: Floats  # empty if they are live


def single_updates(core: CoreMatrix, changes: Changes) -> None:
    """Take in the changes edge by edge."""
    gains = changes.weights - core.rows.weights_at(changes.rows, changes.columns)
    # S must stay definite on the way. Gains go first, or a live degree could pass through 0.
    # With fixed degrees losses go first, and no degree falls before its node's last edge.
    order = np.argsort(gains if changes.fixed else -gains, kind="stable")
    rows, columns, occupied = changes.rows[order], changes.columns[order], changes.occupied[order]
    if changes.fixed:
        row_degrees, degrees = (part[order] for part in changes.fixed)
        highest = np.maximum(row_degrees, core.row_degrees[rows])
        row_degrees = np.where(_is_first(rows[::-1])[::-1], row_degrees, highest)
        shifts = degrees - core.diagonal[columns]
        shifts *= np.where(shifts > 0, _is_first(columns), _is_first(columns[::-1])[::-1])
    else:
        row_degrees, shifts = np.zeros(0), gains[order]
        degrees = np.bincount(columns, shifts)[columns].astype(np.float64)  # if it had none

    # A column that arrives gets its whole degree at once. One that leaves keeps its last.
    shifts *= occupied & core.occupied[columns]
    if (arrived := occupied & ~core.occupied[columns]).any():
        core.inverse.isolate(columns[arrived], degrees[arrived])
        core.diagonal[columns[arrived]] = degrees[arrived]
    _apply(core, Edits(rows, columns, changes.weights[order], shifts, row_degrees))
    if changes.fixed:
        core.diagonal[columns[occupied]] = degrees[occupied]
    else:
        np.add.at(core.diagonal, columns, shifts)
    core.occupied[columns] = occupied


def _apply(core: CoreMatrix, edits: Edits) -> None:
    """In runs, between which the corrections are folded in."""
    first = 0
    while first < len(edits.rows):
        G, room = core.inverse.open_rows(2 * (len(edits.rows) - first))
        run = Edits._make(part[first : first + room // 2] for part in edits)
        pool = core.rows.with_room_for(run.rows)
        rank, core.rows.end = apply_edits(
            run, G, pool, core.rows.end, core.row_degrees, core.damping
        )
        core.inverse.close_rows(rank)
        first += len(run.rows)


def _is_first(values: Ints) -> Bools:
    first = np.zeros(len(values), dtype=np.bool_)
    first[np.unique(values, return_index=True)[1]] = True
    return first


@kernel
def apply_edits(
    edits: Edits, G: Woodbury, pool: Rows, end: int, row_degrees: Written[Floats], damping: float
) -> tuple[int, int]:
    """Returns the rank now held, or -1 if S is no longer definite, and the pool's new end."""
    rank = G.rank
    for edge in range(len(edits.rows)):
        row, column, weight = edits.rows[edge], edits.columns[edge], edits.weights[edge]
        was, others = _take_out(pool, row, column)
        degree = edits.row_degrees[edge] if len(edits.row_degrees) else others + weight
        old = damping * damping / row_degrees[row] if row_degrees[row] else 0.0
        new = damping * damping / degree if degree else 0.0
        corner = edits.shifts[edge] + old * was * was - new * weight * weight
        gram = _images(G, rank, pool, row, column)
        rank = _correct(G, rank, gram, (old - new, old * was - new * weight, corner))
        if rank < 0:
            break
        if weight:
            end = _put_in(pool, end, row, column, weight, was > 0)
        row_degrees[row] = degree
    return rank, end


@subroutine
def _take_out(pool: Rows, row: int, column: int) -> tuple[float, float]:
    """Remove an entry, if it is there. Returns its weight, and that of all the others."""
    was = others = excess = 0.0
    kept = pool.starts[row] + 0
    for at in range(pool.starts[row], pool.ends[row]):
        if pool.columns[at] == column:
            was = pool.weights[at]
        else:
            others, excess = compensated(others, excess, pool.weights[at])
            pool.columns[kept], pool.weights[kept] = pool.columns[at], pool.weights[at]
            kept += 1
    pool.ends[row] = kept
    return was, others


@subroutine
def _put_in(pool: Rows, end: int, row: int, column: int, weight: float, has_room: bool) -> int:
    if not has_room:
        start = end
        for at in range(pool.starts[row], pool.ends[row]):
            pool.columns[end], pool.weights[end] = pool.columns[at], pool.weights[at]
            end += 1
        pool.starts[row], pool.ends[row] = start, end
        end += 1
    pool.columns[pool.ends[row]], pool.weights[pool.ends[row]] = column, weight
    pool.ends[row] += 1
    return end


@subroutine
def _images(G: Woodbury, rank: int, pool: Rows, row: int, j: int) -> tuple[float, float, float]:
    """Put G eⱼ and G m in the next two held rows. Returns the triangle of U G U′."""
    of_unit, of_row = G.held[rank], G.held[rank + 1]
    entries, size = range(pool.starts[row], pool.ends[row]), range(len(of_row))
    for k in size:
        of_unit[k], of_row[k] = G.base[j, k], 0.0
    for at in entries:
        weight, line = pool.weights[at], G.base[pool.columns[at]]
        for k in size:
            of_row[k] += weight * line[k]
    for earlier in range(rank):
        line, sign, overlap = G.held[earlier], G.signs[earlier], 0.0
        for at in entries:
            overlap += pool.weights[at] * line[pool.columns[at]]
        by_unit, by_row = sign * line[j], sign * overlap
        for k in size:
            of_unit[k] -= by_unit * line[k]
            of_row[k] -= by_row * line[k]
    square = 0.0
    for at in entries:
        square += pool.weights[at] * of_row[pool.columns[at]]
    return square, of_row[j], of_unit[j]


@subroutine
def _correct(
    G: Woodbury, rank: int, gram: tuple[float, float, float], C: tuple[float, float, float]
) -> int:
    """Turn those two rows into Woodbury's correction, as `Inverse` does for any number."""
    # U G U′ = L L′ for L = [[s, t], [0, root]], and T = L′ C L.
    root = math.sqrt(gram[2])
    t = gram[1] / root
    s = math.sqrt(max(gram[0] - t * t, 0.0))
    on_row, across = C[0] * s * s, s * (C[0] * t + C[1] * root)
    on_unit = C[0] * t * t + 2 * C[1] * t * root + C[2] * gram[2]

    # One Jacobi rotation makes T diagonal.
    tangent = 0.0
    if across:
        slope = (on_unit - on_row) / (2 * across)
        tangent = math.copysign(1 / (abs(slope) + math.sqrt(slope * slope + 1)), slope)
    first, second = on_unit + tangent * across, on_row - tangent * across
    if not (first > -1 and second > -1):
        return -1
    cosine = 1 / math.sqrt(tangent * tangent + 1)
    by_first = cosine * math.sqrt(abs(first) / (1 + first))
    by_second = cosine * math.sqrt(abs(second) / (1 + second))

    of_unit, of_row = G.held[rank], G.held[rank + 1]
    per_root, per_s = 1 / root, 1 / s if s else 0.0
    for k in range(len(of_row)):
        unit = of_unit[k] * per_root
        rest = (of_row[k] - t * unit) * per_s
        of_unit[k] = by_first * (unit + tangent * rest)
        of_row[k] = by_second * (rest - tangent * unit)
    G.signs[rank], G.signs[rank + 1] = math.copysign(1.0, first), math.copysign(1.0, second)
    return rank + (2 if second else 1)
