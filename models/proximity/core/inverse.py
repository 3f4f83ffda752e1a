"""The inverse of a symmetric matrix, kept through changes of low rank (Woodbury's identity)."""

from dataclasses import dataclass
from weakref import WeakSet

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse import csr_array

from graphtide.models.arrays import Floats, Ints

HELD_RANK = 192  # enough for folding in to be bound by arithmetic rather than by memory
_PANEL_ROWS = 24  # with so few BLAS skips its copy of the matrix, which costs more than the product


@dataclass(frozen=True, eq=False)
class Factors:
    """G = base − held′ diag(signs) held."""

    base: Floats
    held: Floats
    signs: Floats

    def multiply(self, values: Floats) -> Floats:
        """By the leading rows and columns of G: as many as `values` has rows."""
        size = len(values)
        base, held = self.base[:size, :size], self.held[:, :size]
        if size < 512 or not 1 < values.shape[1] <= 32:
            result = base @ values
        else:
            panels = range(0, size, _PANEL_ROWS)
            result = np.concatenate([base[row : row + _PANEL_ROWS] @ values for row in panels])
        if len(held):
            result -= held.T @ (self.signs[:, None] * (held @ values))
        return result


class Inverse:
    """Holds corrections back and folds many in at once, yet is exact after each.

    >>> inverse = Inverse(np.array([[2.0, 0.0], [0.0, 4.0]]))
    >>> inverse.update_few(np.array([0]), np.array([[1.0]]), np.array([[3.0]]))
    >>> inverse.factors().multiply(np.eye(2)).round(6).tolist()
    [[0.2, 0.0], [0.0, 0.25]]
    """

    def __init__(self, matrix: Floats) -> None:
        """Invert a positive definite matrix in place, by Cholesky."""
        factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        if failed:
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        self._base: Floats = lapack.dpotri(factor, lower=True, overwrite_c=True)[0].T
        _mirror(self._base)
        rank = min(HELD_RANK, len(self) // 4 + 16)
        self._held, self._signs, self._rank = np.zeros((rank, len(self))), np.zeros(rank), 0
        self._readers: WeakSet[Factors] = WeakSet()

    def __len__(self) -> int:
        return len(self._base)

    def factors(self) -> Factors:
        """G as it is now. While they are in use, a later change works on a copy."""
        factors = Factors(self._base, self._held[: self._rank], self._signs[: self._rank])
        self._readers.add(factors)
        return factors

    def grow(self, size: int) -> None:
        """Add rows and columns, which `isolate` must set before they are updated."""
        extra = size - len(self)
        self._base = np.pad(self._base, (0, extra))
        self._held, self._signs = np.pad(self._held, ((0, 0), (0, extra))), self._signs.copy()
        np.fill_diagonal(self._base[-extra:, -extra:], 1)
        self._readers = WeakSet()

    def isolate(self, columns: Ints, diagonal: Floats) -> None:
        """Set the matrix's diagonal in columns that have no other entry."""
        self._own()
        self._base[columns] = self._base[:, columns] = self._held[:, columns] = 0
        self._base[columns, columns] = 1 / diagonal

    def update(self, U: csr_array, C: Floats) -> None:
        """The matrix gains U′CU, with C symmetric."""
        held, signs = self._held[: self._rank], self._signs[: self._rank]
        UG = U @ self._base
        if self._rank:
            UG -= (U @ held.T * signs) @ held
        self._correct(UG, U @ UG.T, C)

    def update_few(self, columns: Ints, U: Floats, C: Floats) -> None:
        """The same for a U that is zero outside a few `columns`, and is given only there."""
        held, signs = self._held[: self._rank], self._signs[: self._rank]
        UG = U @ self._base[columns] - (U @ held[:, columns].T * signs) @ held
        self._correct(UG, U @ UG[:, columns].T, C)

    def _correct(self, UG: Floats, UGU: Floats, C: Floats) -> None:
        """G loses (UG)′ K (UG), where K = (I + C UGU′)⁻¹C. K's eigenvectors make that a signed
        sum of squares, which takes half the memory and half the arithmetic."""
        scale = np.sqrt(np.abs(UGU.diagonal()))
        scale[scale == 0] = 1
        outer = scale[:, None] * scale
        C = C * outer
        K = np.linalg.solve(np.eye(len(C)) + C @ (UGU / outer), C)
        values, vectors = np.linalg.eigh((K + K.T) / 2)
        sizes = np.abs(values)
        needed = sizes > 1e-16 * sizes.max()
        rows = ((vectors * np.sqrt(sizes)).T[needed] / scale) @ UG
        signs, end = np.sign(values[needed]), self._rank + len(rows)
        if end <= len(self._held):
            self._held[self._rank : end], self._signs[self._rank : end] = rows, signs
            self._rank = end
        else:
            held = slice(0, self._rank)
            self._fold(np.vstack([self._held[held], rows]), np.append(self._signs[held], signs))

    def _fold(self, rows: Floats, signs: Floats) -> None:
        self._own()
        for sign in (-1.0, 1.0):
            if len(part := rows[signs == sign]):
                blas.dsyrk(-sign, part.T, beta=1.0, c=self._base.T, lower=True, overwrite_c=True)
        _mirror(self._base)
        self._rank = 0

    def _own(self) -> None:
        if self._readers:
            self._base, self._held = self._base.copy(), self._held.copy()
            self._signs, self._readers = self._signs.copy(), WeakSet()


def _mirror(matrix: Floats) -> None:
    """Copy the upper triangle onto the lower, in strips that fit the cache."""
    for first in range(0, len(matrix), 64):
        strip, rest = slice(first, first + 64), slice(first + 64, None)
        matrix[rest, strip] = matrix[strip, rest].T
        corner = matrix[strip, strip]
        np.copyto(corner, corner.T, where=np.tri(len(corner), k=-1, dtype=np.bool_))
