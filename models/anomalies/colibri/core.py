"""The core matrix of Colibri-S and Colibri-D (Tong's thesis, CMU-ML-09-112, Alg. 14 and 15).

With G the cosines, B the slots of the basis and R the others, the tableau has a row for each slot
of B. It holds M = G_BB⁻¹ under B, and −M G_BR under R. A column enters or leaves the basis by an
outer product, which also gives the change in each squared residual. So testing one costs nothing.
"""

import math

import numpy as np

from graphtide.models.arrays import Bools, Floats, Ints
from graphtide.models.compiling import Matrix, Written, allocating_kernel, subroutine
from graphtide.models.state import State

TOLERANCE = 1e-6
DRIFT_LIMIT = 1e-8
# Columns that came one by one may end up this much nearer to each other's span than the tolerance
# allows, in squares. Then the basis is chosen afresh, before rounding can grow.
CROWDING_LIMIT = 100
CLEARLY_INDEPENDENT = 1e-3  # a squared residual far above any drift
# Residuals often tie: at first all are 1. Left to rounding, which differs between CPUs, the basis
# would too. So each column counts this much less than the one before it, far above any rounding.
TILT = 2e-7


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
        if not replace_columns(*self._arrays(), changed, cosines):
            self.invert_basis()
        elif self._updates % self._probe_every == 0 and not self.drift() <= DRIFT_LIMIT:
            self.repairs += 1
            self.invert_basis()
        largest = admit_columns(*self._arrays(), self._every_slot, self._threshold)
        if largest * self._threshold > CROWDING_LIMIT:
            self.rebuild(self.cosines)

    def drift(self) -> float:
        return _drift(self.cosines, self.tableau, self.independent)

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
        admit_columns(*self._arrays(), candidates, threshold)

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


@allocating_kernel
def replace_columns(
    cosines: Written[Matrix[Floats]],
    tableau: Written[Matrix[Floats]],
    residuals: Written[Floats],
    independent: Written[Bools],
    slots: Ints,
    new_cosines: Matrix[Floats],
) -> bool:
    """Steps 1 to 8 and 11 of Alg. 15: take the old columns out of the basis, and test the new.

    Says whether the tableau has followed. If half of the basis leaves it has not, since inverting
    the rest is quicker.
    """
    size, rank, leaving = len(cosines), 0, 0
    write_cosines(cosines, slots, new_cosines)
    for slot in range(size):
        rank += independent[slot]
    for slot in slots:
        leaving += independent[slot]
    follows, row = 2 * leaving < rank, np.zeros(size)
    for slot in slots:
        was_independent, independent[slot] = independent[slot], False
        if follows and was_independent:
            for other in range(size):
                row[other] = tableau[slot, other]
            _eliminate(tableau, residuals, independent, row, row[slot])
    if not follows:
        return False
    for slot in slots:
        _project(cosines, tableau, independent, slot, row)
        residuals[slot] = cosines[slot, slot]
        for member in range(size):
            if independent[member]:
                tableau[member, slot] = row[member]
                residuals[slot] += cosines[slot, member] * row[member]
    return True


@allocating_kernel
def admit_columns(
    cosines: Matrix[Floats],
    tableau: Written[Matrix[Floats]],
    residuals: Written[Floats],
    independent: Written[Bools],
    candidates: Bools,
    threshold: float,
) -> float:
    """Steps 12 to 17 of Alg. 15: add the farthest candidate until the basis spans them all.

    Returns the largest entry of M.
    """
    size = len(cosines)
    row, measured = np.zeros(size), -1
    while True:
        slot, farthest = -1, threshold
        for other in range(size):
            tilted = residuals[other] * (1 - TILT * (other + 1))
            if tilted > farthest and candidates[other] and not independent[other]:
                slot, farthest = other, tilted
        if slot < 0:
            break
        _project(cosines, tableau, independent, slot, row)
        if farthest < CLEARLY_INDEPENDENT and slot != measured:
            residuals[slot], measured = _residual(cosines, independent, slot, row), slot
            continue
        residual = residuals[slot]
        _eliminate(tableau, residuals, independent, row, -residual)
        independent[slot], row[slot] = True, 1.0
        for other in range(size):
            tableau[slot, other] = row[other] / residual
            if independent[other]:
                tableau[other, slot] = tableau[slot, other]
    largest = 0.0
    for member in range(size):
        if independent[member] and tableau[member, member] > largest:
            largest = tableau[member, member]
    return largest


@allocating_kernel
def _drift(cosines: Matrix[Floats], tableau: Matrix[Floats], independent: Bools) -> float:
    """How far v′G times the tableau is from v under B and from −v′G under R.

    v is one fixed vector on the basis that has no structure.
    """
    size = len(cosines)
    probe, image, found = np.zeros(size), np.zeros(size), np.zeros(size)
    for member in range(size):
        if independent[member]:
            probe[member] = (member + 1) * (member + 1) * 7919 % 1009 / 1009 - 0.5
            _add_row(image, probe[member], cosines, member)
    for member in range(size):
        if independent[member]:
            _add_row(found, image[member], tableau, member)
    squares = 0.0
    for slot in range(size):
        miss = found[slot] - (probe[slot] if independent[slot] else -image[slot])
        squares += miss * miss
    return math.sqrt(squares)


@subroutine
def write_cosines(cosines: Floats, slots: Ints, rows: Floats) -> None:
    for place in range(len(slots)):
        slot = slots[place]
        for other in range(len(cosines)):
            if cosines[slot, other] != rows[place, other]:  # a column is slow to write
                cosines[slot, other] = cosines[other, slot] = rows[place, other]


@subroutine
def _project(cosines: Floats, tableau: Floats, independent: Bools, slot: int, row: Floats) -> None:
    """For a column g outside the basis: −M g under B, and under R minus its residual's products."""
    for other in range(len(row)):
        row[other] = 0.0 if independent[other] else -cosines[slot, other]
    for member in range(len(row)):
        if independent[member] and cosines[slot, member] != 0:
            _add_row(row, -cosines[slot, member], tableau, member)


@subroutine
def _eliminate(
    tableau: Floats, residuals: Floats, independent: Bools, row: Floats, pivot: float
) -> None:
    """Subtract row′ row / pivot."""
    scale = 1 / pivot
    for member in range(len(row)):
        factor = row[member] * scale
        residuals[member] += factor * row[member]
        if independent[member] and factor != 0:
            for other in range(len(row)):
                tableau[member, other] -= factor * row[other]


@subroutine
def _residual(cosines: Floats, independent: Bools, slot: int, row: Floats) -> float:
    """As z′G z, where z combines the columns into the residual.

    An error in M could pass for independence. Here it enters only squared.
    """
    total = cosines[slot, slot]
    for member in range(len(row)):
        if independent[member]:
            product = 2 * cosines[member, slot]
            for other in range(len(row)):
                if independent[other]:
                    product += cosines[member, other] * row[other]
            total += row[member] * product
    return float(total)


@subroutine
def _add_row(total: Floats, factor: float, matrix: Floats, row: int) -> None:
    for column in range(len(total)):
        total[column] += factor * matrix[row, column]
