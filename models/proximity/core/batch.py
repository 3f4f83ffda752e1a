"""Fast-Batch-Update (Tong's thesis, CMU-ML-09-112, algorithm 9), for live or fixed degrees.

Changes on n̂ rows and l̂ columns take those rows from O to N = O + Δ, and add to S

    δD₂ + c² (O′ D₁⁻¹ O − N′ D₁′⁻¹ N),

which is written as U′CU in whichever of four ways has the lowest rank:

    rows      U = O, N, and a unit row for each δD₂      2n̂ with fixed degrees
    columns   U = Δ′D₁′⁻¹O, and a unit row per column    2l̂ with fixed degrees
    mixed     U = O, and a unit row per column           n̂ + l̂
    reach     U = a unit row per column of O or N        the columns that the rows reach

>>> core = CoreMatrix(csr_array([[1.0], [3.0]]), damping=0.5)
>>> both = Changes(np.array([0, 1]), np.array([0, 0]), np.array([2.0, 6.0]), np.ones(2, bool), None)
>>> Batch(core, both).apply()
>>> core.inverse.factors().multiply(np.eye(1)).round(6).tolist()
[[0.166667]]
"""

from typing import Literal

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array, vstack

from graphtide.models.arrays import Floats, Ints, ratio
from graphtide.models.proximity.core.changes import Changes
from graphtide.models.proximity.core.matrix import CoreMatrix
from graphtide.models.proximity.solvers.base import Operator
from graphtide.models.proximity.solvers.layout import SOURCE, Edges

Form = Literal["rows", "columns", "mixed", "reach"]


class Batch:
    """Works out what an update would take. Nothing changes until `apply`."""

    def __init__(self, core: CoreMatrix, changes: Changes) -> None:
        self._core, self._width = core, len(core.inverse)
        self._rows, row_of = np.unique(changes.rows, return_inverse=True)
        self._columns, column_of = np.unique(changes.columns, return_inverse=True)
        self._old = core.rows.take(self._rows, self._width)
        before = self._old[row_of, changes.columns]
        gains, shape = changes.weights - before, (len(self._rows), len(self._columns))
        self._gains = csr_array((gains, (row_of, column_of)), shape=shape)
        # Taking the old weight out first keeps a light new one exact.
        ends = row_of, changes.columns
        kept = self._old - csr_array((before, ends), shape=self._old.shape)
        self._new = kept + csr_array((changes.weights, ends), shape=self._old.shape)

        self._occupied = np.zeros(len(self._columns), dtype=np.bool_)
        self._occupied[column_of] = changes.occupied
        was_occupied, diagonal = core.occupied[self._columns], core.diagonal[self._columns]
        self._row_degrees = Edges.of_matrix(self._new).degrees(SOURCE)
        degrees = diagonal * was_occupied + np.bincount(column_of, gains)
        if changes.fixed:
            self._row_degrees[row_of], degrees[column_of] = changes.fixed
        self._diagonal = np.where(self._occupied, degrees, diagonal)
        self._arrived = self._occupied & ~was_occupied
        self._shifts = np.where(self._arrived, 0.0, self._diagonal - diagonal)

        # c²/d of each row, before and after. For an empty row any value will do.
        squared = core.damping**2
        self._had, self._has = np.diff(self._old.indptr) > 0, np.diff(self._new.indptr) > 0
        self._before = ratio(squared, core.row_degrees[self._rows])
        self._after = np.where(self._has, ratio(squared, self._row_degrees), self._before)
        self._rescaled = self._had & (self._before != self._after)
        reached = np.zeros(self._width, dtype=np.bool_)
        reached[self._old.indices] = reached[self._columns] = True
        self._reach = np.flatnonzero(reached)

    def ranks(self) -> dict[Form, int]:
        had, has, rescaled, shifted = (
            int(np.count_nonzero(mask))
            for mask in (self._had, self._has, self._rescaled, self._shifts)
        )
        return {
            "reach": len(self._reach),
            "mixed": had + len(self._columns),
            "columns": rescaled + 2 * len(self._columns),
            "rows": had + has + shifted,
        }

    def difference(self) -> Operator:
        """Multiplies by what S gains, for those who do without the update."""
        shifts = np.zeros((self._width, 1))
        shifts[self._columns, 0] = self._diagonal - self._core.diagonal[self._columns]
        rows = vstack([self._old, self._new], format="csr")
        back = self._weighted(rows, np.concatenate([self._before, -self._after])).T
        return lambda values: shifts * values + back @ (rows @ values)

    def apply(self, form: Form | None = None) -> None:
        core, ranks = self._core, self.ranks()
        form = form or min(ranks, key=ranks.__getitem__)
        if self._arrived.any():
            core.inverse.isolate(self._columns[self._arrived], self._diagonal[self._arrived])
        if ranks[form]:
            forms = {
                "rows": self._by_rows,
                "columns": self._by_columns,
                "mixed": self._mixed,
                "reach": self._by_reach,
            }
            blocks, C = forms[form]()
            core.inverse.update(vstack(blocks, format="csr"), C)
        core.rows.put(self._rows, self._new.indptr, self._new.indices, self._new.data)
        core.row_degrees[self._rows] = self._row_degrees
        core.diagonal[self._columns], core.occupied[self._columns] = self._diagonal, self._occupied

    def _by_rows(self) -> tuple[list[csr_array], Floats]:
        had, has, shifted = self._had, self._has, self._shifts != 0
        C = np.diag(np.concatenate([self._before[had], -self._after[has], self._shifts[shifted]]))
        return [self._old[had], self._new[has], self._units(self._columns[shifted])], C

    def _by_columns(self) -> tuple[list[csr_array], Floats]:
        swap = -np.eye(len(self._columns))
        C = block_diag(
            np.diag((self._before - self._after)[self._rescaled]),
            np.block([[np.zeros_like(swap), swap], [swap, self._among_columns()]]),
        )
        crossed = csr_array(self._weighted(self._gains, self._after).T @ self._old)
        return [self._old[self._rescaled], crossed, self._units(self._columns)], C

    def _mixed(self) -> tuple[list[csr_array], Floats]:
        crossed = -self._weighted(self._gains, self._after)[self._had].toarray()
        rescaling = np.diag((self._before - self._after)[self._had])
        C = np.block([[rescaling, crossed], [crossed.T, self._among_columns()]])
        return [self._old[self._had], self._units(self._columns)], C

    def _by_reach(self) -> tuple[list[csr_array], Floats]:
        old, new = self._old[:, self._reach], self._new[:, self._reach]
        lost, gained = self._weighted(old, self._before), self._weighted(new, self._after)
        C = (old.T @ lost - new.T @ gained).toarray()
        touched = self._reach.searchsorted(self._columns)
        C[touched, touched] += self._shifts
        return [self._units(self._reach)], C

    def _among_columns(self) -> Floats:
        """δD₂ − c² Δ′D₁′⁻¹Δ, on the touched columns."""
        squares = (self._gains.T @ self._weighted(self._gains, self._after)).toarray()
        return np.asarray(np.diag(self._shifts) - squares)

    def _units(self, columns: Ints) -> csr_array:
        content = np.ones(len(columns)), columns, np.arange(len(columns) + 1)
        return csr_array(content, shape=(len(columns), self._width))

    @staticmethod
    def _weighted(rows: csr_array, factors: Floats) -> csr_array:
        scaled = rows.data * np.repeat(factors, np.diff(rows.indptr))
        return csr_array((scaled, rows.indices, rows.indptr), shape=rows.shape)
