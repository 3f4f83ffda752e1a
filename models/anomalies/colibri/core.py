"""The core matrix of Colibri-S and Colibri-D (Tong's thesis, CMU-ML-09-112, Alg. 14 and 15)."""

import numpy as np

from graphtide.models.anomalies.colibri import pivots
from graphtide.models.arrays import Bools, Floats, Ints
from graphtide.models.state import State

TOLERANCE = 1e-6
DRIFT_LIMIT = 1e-8
# Columns that came one by one may end up this much nearer to each other's span than the tolerance
# allows, in squares. Then the basis is chosen afresh, before rounding can grow.
CROWDING_LIMIT = 100


class Core:
    """Which sampled columns form an independent basis L, and M = (L′L)⁻¹.

    The columns have unit length and sit in numbered slots; only their cosines are needed. M is the
    part of `tableau` where the `independent` slots meet, so columns come and go in place.

    >>> core = Core(3)
    >>> core.rebuild(np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 1]]))  # the first two are alike
    >>> core.basis.tolist()
    [0, 2]
    >>> core.update(np.array([0]), np.array([[1.0, 0.5, 0]]))
    >>> core.basis.tolist()
    [0, 1, 2]
    """

    def __init__(self, slots: int, tolerance: float = TOLERANCE, probe_every: int = 1) -> None:
        if not 1e-7 <= tolerance < 1:
            raise ValueError(f"the tolerance must be at least 1e-7 and under 1, not {tolerance}")
        self._threshold, self._probe_every = tolerance**2, probe_every
        self.cosines = np.zeros((slots, slots))  # all zero for an empty slot
        self.tableau = np.zeros((slots, slots))  # only the rows of the basis mean anything
        self.independent = np.zeros(slots, dtype=bool)
        self._residuals = np.zeros(slots)  # squared, of the columns outside the basis
        self._every_slot = np.ones(slots, dtype=bool)
        self._updates = 0
        self.repairs = 0  # how often drift forced a new inverse

    @property
    def basis(self) -> Ints:
        """The slots of the independent columns."""
        return np.flatnonzero(self.independent)

    def rebuild(self, cosines: Floats) -> None:
        """Colibri-S: start afresh from the cosines of all columns, which the core keeps."""
        self.cosines = np.ascontiguousarray(cosines)
        self._start_from(self._every_slot, self._threshold)

    def update(self, changed: Ints, cosines: Floats) -> None:
        """Colibri-D: the distinct slots `changed` hold new columns, with a row of cosines each."""
        if not len(changed):
            return
        self._updates += 1
        if not pivots.replace_columns(*self._arrays(), changed, cosines):
            self.invert_basis()
        elif self._updates % self._probe_every == 0 and not self.drift() <= DRIFT_LIMIT:
            self.repairs += 1
            self.invert_basis()
        largest = pivots.admit_columns(*self._arrays(), self._every_slot, self._threshold)
        if largest * self._threshold > CROWDING_LIMIT:
            self.rebuild(self.cosines)

    def drift(self) -> float:
        return pivots.drift(self.cosines, self.tableau, self.independent)

    def widen(self, more: int) -> None:
        """Add so many empty slots at the end."""
        self.cosines = np.pad(self.cosines, (0, more))
        self.tableau = np.pad(self.tableau, (0, more))
        self.independent = np.pad(self.independent, (0, more))
        self._residuals = np.pad(self._residuals, (0, more))
        self._every_slot = np.ones(len(self.cosines), dtype=bool)

    def invert_basis(self) -> None:
        """Steps 3 and 4 of Alg. 15. It keeps every column, so that drift decides nothing."""
        self._start_from(self.independent, self._threshold / CROWDING_LIMIT)

    def _start_from(self, candidates: Bools, threshold: float) -> None:
        self._residuals = self.cosines.diagonal().copy()
        self.independent = np.zeros(len(candidates), dtype=bool)
        pivots.admit_columns(*self._arrays(), candidates, threshold)

    def _arrays(self) -> tuple[Floats, Floats, Floats, Bools]:
        return self.cosines, self.tableau, self._residuals, self.independent

    def state(self) -> State:
        return {
            "cosines": self.cosines,
            "tableau": self.tableau[self.independent],
            "independent": self.independent,
            "residuals": self._residuals,
            "updates": self._updates,
            "repairs": self.repairs,
        }

    def restore(self, state: State) -> None:
        self.cosines = np.ascontiguousarray(state["cosines"])
        self.tableau = np.zeros_like(self.cosines)
        self.independent, self._residuals = state["independent"], state["residuals"]
        self._every_slot = np.ones(len(self.cosines), dtype=bool)
        self._updates, self.repairs = state["updates"], state["repairs"]
        self.tableau[self.independent] = state["tableau"]
