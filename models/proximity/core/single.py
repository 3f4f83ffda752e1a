"""Fast-Single-Update (Tong's thesis, CMU-ML-09-112, algorithm 8), for live or fixed degrees.

Adding w to edge (i, j), which takes row m's degree from d to d′ and adds γ to D₂[j], adds U′CU
to S, where U has the rows m and eⱼ and

    C = [ c²(1/d − 1/d′)   −c²w/d′      ]
        [ −c²w/d′          γ − c²w²/d′  ]

>>> from scipy.sparse import csr_array
>>> core = CoreMatrix(csr_array([[1.0], [3.0]]), damping=0.5)
>>> first = np.array([0])
>>> single_updates(core, Changes(first, first, np.array([5.0]), np.array([True]), None))
>>> core.inverse.factors().multiply(np.eye(1)).round(6).tolist()
[[0.166667]]
"""

import numpy as np

from graphtide.models.proximity.core.changes import Changes
from graphtide.models.proximity.core.matrix import CoreMatrix


def single_updates(core: CoreMatrix, changes: Changes) -> None:
    """Take in the changes edge by edge."""
    rows, columns, weights = (part.tolist() for part in changes[:3])
    gains = [
        weight - _weight(core, row, column)
        for row, column, weight in zip(rows, columns, weights, strict=True)
    ]
    # S must stay definite on the way. Gains go first, or a live degree could pass through 0.
    # With fixed degrees losses go first, and no degree falls before its node's last edge.
    order = sorted(range(len(gains)), key=gains.__getitem__, reverse=not changes.fixed)
    last_of_row = {rows[edge]: edge for edge in order}
    last_of_column = {columns[edge]: edge for edge in order}
    for edge in order:
        row, column, gain = rows[edge], columns[edge], gains[edge]
        row_degree, column_degree = None, core.diagonal[column] + gain
        if changes.fixed:
            row_degree, column_degree = changes.fixed[0][edge], changes.fixed[1][edge]
            if edge != last_of_row[row]:
                row_degree = max(row_degree, core.row_degrees[row])
            if edge != last_of_column[column] and core.occupied[column]:
                column_degree = max(column_degree, core.diagonal[column])
        if not changes.occupied[edge]:
            column_degree = core.diagonal[column]
        elif not core.occupied[column]:
            column_degree = column_degree if changes.fixed else gain
            core.inverse.isolate(np.array([column]), np.array([column_degree]))
            core.diagonal[column], core.occupied[column] = column_degree, True
        _update(core, row, column, weights[edge], row_degree, column_degree)
    core.occupied[changes.columns] = changes.occupied


def _weight(core: CoreMatrix, row: int, column: int) -> float:
    columns, weights = core.rows.row(row)
    return float(weights @ (columns == column))


def _update(
    core: CoreMatrix,
    row: int,
    column: int,
    weight: float,
    row_degree: float | None,
    column_degree: float,
) -> None:
    columns, weights = core.rows.row(row)
    others = columns != column
    reached = np.concatenate([columns[others], [column]])
    U = np.zeros((2, len(reached)))
    U[0, :-1], U[0, -1], U[1, -1] = weights[others], weights @ ~others, 1
    gain, after = weight - U[0, -1], U[0].copy()
    after[-1] = weight

    d = core.row_degrees[row]
    degree = after.sum() if row_degree is None else row_degree
    old, new = (core.damping**2 / value if value else 0.0 for value in (d, degree))
    gamma = column_degree - core.diagonal[column]
    C = np.array([[old - new, -new * gain], [-new * gain, gamma - new * gain * gain]])
    core.inverse.update_few(reached, U, C)

    length = len(reached) - (weight == 0)
    core.rows.put(np.array([row]), np.array([0, length]), reached[:length], after[:length])
    core.row_degrees[row], core.diagonal[column] = degree, column_degree
