"""Colibri-S and Colibri-D on a sparse matrix (Tong's thesis, CMU-ML-09-112, chapter 8)."""

import numpy as np
from scipy.sparse import csc_array, csr_array, sparray

from graphtide.models.anomalies.colibri.core import TOLERANCE, Core
from graphtide.models.arrays import Floats, Ints

CHUNK = 4096  # columns at a time, so that nothing as large as the matrix is ever dense


def sample_columns(matrix: sparray, size: int, random: np.random.Generator) -> Ints:
    """The distinct columns among `size` draws, each in proportion to the squared length."""
    energies = _energies(csc_array(matrix))
    if not energies.any():
        return np.empty(0, dtype=np.int64)
    return np.unique(random.choice(len(energies), size, p=energies / energies.sum()))


class Factors:
    """A ≈ L M R: L is independent sampled columns of A at unit length, M = (L′L)⁻¹ and R = L′A.

    Making one is Colibri-S, and `update` is Colibri-D.

    >>> matrix = csc_array([[1.0, 2, 0], [1, 2, 0], [0, 0, 3]])
    >>> factors = Factors(matrix, sample=np.array([0, 1]))
    >>> factors.basis.tolist(), factors.column_errors().round(9).tolist()
    ([0], [0.0, 0.0, 9.0])
    >>> factors.update(matrix, sample=np.array([0, 2]))
    >>> round(factors.accuracy(), 9)
    1.0
    """

    def __init__(
        self,
        matrix: sparray,
        sample: Ints,
        tolerance: float = TOLERANCE,
        earlier: tuple[Core, Ints] | None = None,
    ) -> None:
        """`earlier` is a core to update instead, with the slots whose columns it does not have."""
        self._take(matrix, sample)
        if earlier:
            self.core, changed = earlier
            self.core.update(changed, self._cosines(changed))
        else:
            self.core = Core(len(sample), tolerance)
            self.core.rebuild(self._cosines(np.arange(len(sample))))

    def update(self, matrix: sparray, sample: Ints | None = None) -> None:
        """Follow the matrix, which may have grown. A new sample replaces the old slot by slot."""
        if sample is not None and len(sample) != len(self.sample):
            raise ValueError(f"the sample has {len(self.sample)} slots, not {len(sample)}")
        before = self._sampled
        self._take(matrix, self.sample if sample is None else sample)
        changed = _differing_columns(before, self._sampled)
        self.core.update(changed, self._cosines(changed))

    @property
    def basis(self) -> Ints:
        """The columns of the matrix that make up L."""
        return self.sample[self.core.basis]

    @property
    def left(self) -> csc_array:
        """L."""
        basis = self.core.basis
        left: csc_array = self._sampled[:, basis]
        left.data *= np.repeat(self._scales[basis], np.diff(left.indptr))
        return left

    @property
    def middle(self) -> Floats:
        """M."""
        return self.core.tableau[np.ix_(self.core.basis, self.core.basis)]

    def right(self) -> csc_array:
        """R."""
        return csc_array(self.left.T @ self.matrix)

    def column_errors(self) -> Floats:
        """The squared length of each column of A − L M R."""
        explained = _quadratic_rows(self.right().T, self.middle)
        return np.maximum(_energies(self.matrix) - explained, 0)

    def row_errors(self) -> Floats:
        """The squared length of each row of A − L M R."""
        L, M, R = csr_array(self.left), self.middle, self.right()
        approximated = _quadratic_rows(L, M @ (R @ R.T).toarray() @ M)
        shared = _quadratic_rows(L, M, csr_array(self.matrix @ R.T))
        return np.maximum(_energies(csc_array(self.matrix.T)) - 2 * shared + approximated, 0)

    def accuracy(self) -> float:
        """Eq. 8.6: the share of the matrix's squared entries that the factors explain."""
        total = _energies(self.matrix).sum()
        return float(1 - self.column_errors().sum() / total) if total else 1.0

    def _take(self, matrix: sparray, sample: Ints) -> None:
        self.matrix = csc_array(matrix, dtype=np.float64)
        self.sample = sample
        self._sampled = self.matrix[:, sample]
        self._sampled.sum_duplicates()
        lengths = np.sqrt(_energies(self._sampled))
        self._scales = np.divide(1, lengths, out=np.zeros(len(sample)), where=lengths > 0)

    def _cosines(self, slots: Ints) -> Floats:
        chosen = self._sampled[:, slots]
        products: Floats = (_in_rows_of(self._sampled, chosen).T @ chosen).T.toarray(order="C")
        products *= self._scales
        products *= self._scales[slots, None]
        products[np.arange(len(slots)), slots] = self._scales[slots] > 0
        return products


def _energies(matrix: csc_array) -> Floats:
    energies = np.zeros(matrix.shape[1])
    filled = np.flatnonzero(np.diff(matrix.indptr))
    energies[filled] = np.add.reduceat(matrix.data**2, matrix.indptr[filled])
    return energies


def _in_rows_of(matrix: csc_array, other: csc_array) -> csc_array:
    """Without the rows that `other` lacks, where it is small enough for that to save time."""
    if 10 * other.nnz > matrix.nnz:
        return matrix
    used = np.zeros(matrix.shape[0], dtype=bool)
    used[other.indices] = True
    kept = np.flatnonzero(used.take(matrix.indices))
    starts = kept.searchsorted(matrix.indptr).astype(matrix.indptr.dtype)
    return csc_array((matrix.data[kept], matrix.indices[kept], starts), shape=matrix.shape)


def _differing_columns(before: csc_array, after: csc_array) -> Ints:
    shape = (max(before.shape[0], after.shape[0]), after.shape[1])
    old, new = (csc_array((m.data, m.indices, m.indptr), shape=shape) for m in (before, after))
    return np.flatnonzero(np.diff((old != new).indptr))


def _quadratic_rows(left: csr_array, middle: Floats, right: csr_array | None = None) -> Floats:
    """The diagonal of left · middle · right′. Without `right`, it is `left` again."""
    result = np.zeros(left.shape[0])
    for start in range(0, len(result), CHUNK):
        rows = slice(start, start + CHUNK)
        other = (left if right is None else right)[rows]
        result[rows] = np.vecdot(left[rows] @ middle, other.toarray())
    return result
