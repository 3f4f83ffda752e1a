"""The core matrix of Colibri-S and Colibri-D (Tong's thesis, CMU-ML-09-112, Alg. 14 and 15)."""

import numpy as np
from scipy.linalg import blas, lapack

from graphtide.models.arrays import Floats, Ints
from graphtide.models.state import State

TOLERANCE = 1e-6
DRIFT_LIMIT = 1e-8
# Columns that came one by one may end up this much nearer to each other's span than the tolerance
# allows, in squares. Then the basis is chosen afresh, before rounding can grow.
CROWDING_LIMIT = 100
CLEARLY_INDEPENDENT = 1e-3  # a squared residual far above any drift
# Residuals often tie: at first all are 1. Left to rounding, which differs between CPUs, the basis
# would too. So each column counts this much less than the one before it, far above any rounding.
TILT = 1e-7


class Core:
    """Which sampled columns form an independent basis L, and M = (L′L)⁻¹.

    The columns have unit length and sit in numbered slots; only their cosines are needed. `inverse`
    is M with a zero row and column for each slot outside the basis, so that columns come and go in
    place. The thesis tests one column at a time. Here one pivoted Cholesky factor tests them all.

    >>> core = Core(3)
    >>> core.rebuild(np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 1]]))  # the first two are alike
    >>> core.basis.tolist()
    [0, 2]
    >>> core.update(np.array([0]), np.array([[1.0, 0.5, 0]]))
    >>> core.basis.tolist()
    [0, 1, 2]
    """

    def __init__(self, slots: int, tolerance: float = TOLERANCE) -> None:
        if not 1e-7 <= tolerance < 1:
            raise ValueError(f"the tolerance must be at least 1e-7 and under 1, not {tolerance}")
        self._threshold = tolerance**2
        self.cosines = np.zeros((slots, slots))  # all zero for an empty slot
        self.inverse = np.zeros((slots, slots))
        self._independent = np.zeros(slots, dtype=bool)
        self._residuals = np.zeros(slots)  # at least the squared residual of a redundant column
        self.repairs = 0  # how often drift forced a new inverse

    @property
    def basis(self) -> Ints:
        """The slots of the independent columns."""
        return np.flatnonzero(self._independent)

    def rebuild(self, cosines: Floats) -> None:
        """Colibri-S: start afresh from the cosines of all columns, which the core keeps."""
        self.cosines = np.ascontiguousarray(cosines)
        self._start_from(np.arange(len(cosines)), self._threshold)

    def update(self, changed: Ints, cosines: Floats) -> None:
        """Colibri-D: the distinct slots `changed` hold new columns, with a row of cosines each."""
        if not len(changed):
            return
        leaving = changed[self._independent[changed]]
        self._independent[leaving] = False
        self._residuals[changed] = np.inf
        if len(self.basis) <= len(leaving):
            self._start_from(self.basis, self._threshold)
            self._residuals[:] = np.inf
        elif len(leaving):
            self._remove(leaving)
        self.cosines[changed] = cosines
        self.cosines[:, changed] = cosines.T
        self._admit(np.flatnonzero(~self._independent & (self._residuals > self._threshold)))
        if self.inverse.diagonal().max() * self._threshold > CROWDING_LIMIT:
            self.rebuild(self.cosines)
        elif not self.drift() <= DRIFT_LIMIT:
            self._repair()

    def widen(self, more: int) -> None:
        """Add so many empty slots at the end."""
        self.cosines, self.inverse = (
            np.pad(self.cosines, (0, more)),
            np.pad(self.inverse, (0, more)),
        )
        self._independent = np.pad(self._independent, (0, more))
        self._residuals = np.pad(self._residuals, (0, more))

    def drift(self) -> float:
        """How far M L′L v is from v, for one fixed v without structure."""
        probe = np.cos(np.arange(len(self.cosines))) * self._independent
        return float(np.abs(self.inverse @ (self.cosines @ probe) - probe).max(initial=0))

    def whitening(self) -> Floats:
        """W with W W′ = M: the sampled columns times W are an orthonormal basis of their span."""
        basis = self.basis
        factor, order = _pivoted_cholesky(self.inverse[np.ix_(basis, basis)], 0.0)
        result = np.zeros((len(self.inverse), factor.shape[1]))
        result[basis[order]] = factor
        return result

    def _start_from(self, slots: Ints, threshold: float) -> None:
        """Steps 3 and 4 of Alg. 15: invert the Gram matrix of these columns directly."""
        factor, order = _choose_columns(self.cosines[np.ix_(slots, slots)], threshold)
        rank = factor.shape[1]
        chosen = slots[order[:rank]]
        self._independent[:] = False
        self._independent[chosen] = True
        self.inverse[:] = 0
        if rank:
            lower, _ = lapack.dpotri(factor[:rank], lower=True)
            self.inverse[np.ix_(chosen, chosen)] = lower + np.tril(lower, -1).T
        rest = slots[order[rank:]]
        self._residuals[rest] = self.cosines[rest, rest] - _squared_rows(factor[rank:])

    def _repair(self) -> None:
        """Drift is rounding, and so must decide nothing: the same basis is inverted again."""
        self.repairs += 1
        self._start_from(self.basis, self._threshold / CROWDING_LIMIT)
        self._admit(np.flatnonzero(~self._independent))

    def _remove(self, leaving: Ints) -> None:
        """Steps 6 to 8 of Alg. 15: the core of the columns that stay is a Schur complement."""
        rows = self.inverse[leaving]
        factor, order = _pivoted_cholesky(rows[:, leaving], 0.0)
        rank = factor.shape[1]  # short only if M is damaged, which the probe then finds
        lost = _times_inverse(rows[order[:rank]].T, factor[:rank])
        self._add_outer(-1.0, lost)
        self.inverse[leaving] = 0
        self.inverse[:, leaving] = 0
        # The thesis tests every redundant column again. Only one that leant on the directions
        # just lost can have become independent, and this is how far it did.
        redundant = np.flatnonzero(~self._independent)
        self._residuals[redundant] += _squared_rows(self.cosines[redundant] @ lost)

    def _admit(self, candidates: Ints) -> None:
        """Steps 10 to 19 of Alg. 15: add the candidates that the basis does not yet span."""
        if not len(candidates):
            return
        # Each row of Z combines the sampled columns into one candidate's residual.
        cosines = self.cosines[candidates]
        Z = -(cosines @ self.inverse)
        Z[np.arange(len(candidates)), candidates] = 1
        overlaps = Z @ cosines.T
        if _pivoted_cholesky(overlaps, CLEARLY_INDEPENDENT)[0].shape[1] < len(candidates):
            # An error in M could pass for independence. It enters Z G Z′ only squared.
            overlaps = Z @ self.cosines @ Z.T
        factor, order = _choose_columns(overlaps, self._threshold)
        rank = factor.shape[1]
        self._residuals[candidates[order]] = overlaps.diagonal()[order] - _squared_rows(factor)
        self._independent[candidates[order[:rank]]] = True
        self._add_outer(1.0, _times_inverse(Z[order[:rank]].T, factor[:rank]))

    def _add_outer(self, sign: float, vectors: Floats) -> None:
        if vectors.size:
            # The transpose has Fortran's layout, so BLAS writes in place.
            self.inverse = blas.dgemm(
                sign, vectors, vectors, 1.0, self.inverse.T, trans_b=True, overwrite_c=True
            ).T

    def state(self) -> State:
        return {
            "cosines": self.cosines,
            "inverse": self.inverse,
            "independent": self._independent,
            "residuals": self._residuals,
            "repairs": self.repairs,
        }

    def restore(self, state: State) -> None:
        self.cosines = np.ascontiguousarray(state["cosines"])
        self.inverse = np.ascontiguousarray(state["inverse"])
        self._independent = state["independent"]
        self._residuals = state["residuals"]
        self.repairs = state["repairs"]


def _choose_columns(gram: Floats, threshold: float) -> tuple[Floats, Ints]:
    """A pivoted Cholesky factor in which, of columns that tie, the earliest comes first."""
    tilts = 1 - TILT * np.arange(1, len(gram) + 1)
    tilted = gram * tilts
    tilted *= tilts[:, None]
    factor, order = _pivoted_cholesky(tilted, threshold)
    factor /= tilts[order, None]
    return factor, order


def _pivoted_cholesky(matrix: Floats, threshold: float) -> tuple[Floats, Ints]:
    """F and an order with matrix[order][:, order] ≈ F F′, up to pivots of `threshold`."""
    if matrix.diagonal().max(initial=0) <= threshold:  # LAPACK never tests its first pivot
        return np.zeros((len(matrix), 0)), np.arange(len(matrix))
    factor, order, rank, _ = lapack.dpstrf(matrix.T, tol=threshold, lower=True)
    return np.tril(factor[:, :rank]), order.astype(np.int64) - 1


def _times_inverse(vectors: Floats, lower: Floats) -> Floats:
    """`vectors` times the inverse of the transpose of a lower triangle."""
    if not vectors.size:
        return vectors
    result: Floats = blas.dtrsm(1.0, lower, vectors, side=1, lower=True, trans_a=True)
    return result


def _squared_rows(matrix: Floats) -> Floats:
    result: Floats = np.einsum("ij,ij->i", matrix, matrix)
    return result
