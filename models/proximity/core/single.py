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

import numpy as np

from graphtide.models.arrays import Bools, Ints
from graphtide.models.proximity.core.changes import Changes
from graphtide.models.proximity.core.matrix import CoreMatrix
from graphtide.models.proximity.kernels.single import Edits, apply_edits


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
