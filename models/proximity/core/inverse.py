"""The inverse of a symmetric matrix, kept through changes of low rank (Woodbury's identity)."""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple
from weakref import WeakSet

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse import csr_array

from graphtide.models.arrays import Floats, Ints, Ints32
from graphtide.models.compiling import Matrix, Written, kernel

HELD_RANK = 384  # enough for folding in to be bound by arithmetic rather than by memory
_PANEL_ROWS = 24  # with so few BLAS skips its copy of the matrix, which costs more than the product
_BELOW_DIAGONAL = np.tri(64, k=-1, dtype=np.bool_)


class Woodbury(NamedTuple):
    """G = base − held′ diag(signs) held, over the first `rank` rows of those."""

    base: Matrix[Floats]
    held: Matrix[Floats]
    signs: Floats
    rank: int


def held_rank(size: int) -> int:
    """How many corrections a matrix of this size holds back."""
    return min(HELD_RANK, size // 2 + 64)


@dataclass(frozen=True, eq=False)
class Factors:
    """G = base − held′ diag(signs) held."""

    base: Floats
    held: Floats
    signs: Floats

    def multiply(self, values: Floats) -> Floats:
        base, held, size = self.base, self.held, len(values)
        if size < 512 or not 1 < values.shape[1] <= 32:
            result = base @ values
        else:
            panels = range(0, size, _PANEL_ROWS)
            result = np.concatenate([base[row : row + _PANEL_ROWS] @ values for row in panels])
        if len(held):
            result -= held.T @ (self.signs[:, None] * (held @ values))
        return result

    def combine(self, rows: Ints, weights: Floats) -> Floats:
        """weights G[rows], which reads only those rows of the base."""
        result: Floats = (weights @ self.held[:, rows].T * -self.signs) @ self.held
        for first in range(0, len(rows), HELD_RANK):
            panel = slice(first, first + HELD_RANK)
            result += weights[:, panel] @ self.base[rows[panel]]
        return result


class Inverse:
    """Holds corrections back and folds many in at once, yet is exact after each.

    >>> inverse = Inverse(np.array([[2.0, 0.0], [0.0, 4.0]]))
    >>> inverse.update(csr_array([[1.0, 0.0]]), np.array([[3.0]]))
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
        rank = held_rank(len(self))
        self._held, self._signs, self._rank = np.zeros((rank, len(self))), np.zeros(rank), 0
        self._readers: WeakSet[Factors] = WeakSet()

    def __len__(self) -> int:
        return len(self._base)

    @property
    def nbytes(self) -> int:
        return self._base.nbytes + self._held.nbytes

    def factors(self) -> Factors:
        """G as it is now. While they are in use, a later change works on a copy."""
        factors = Factors(self._base, self._held[: self._rank], self._signs[: self._rank])
        self._readers.add(factors)
        return factors

    def entries(self, left: csr_array, rows: Ints, columns: Ints) -> Floats:
        """Of the product `left` G, which is never formed."""
        held = np.ascontiguousarray(self._held[: self._rank].T)
        found, starts = np.empty(len(rows)), left.indptr.astype(np.int64)
        _find_entries(
            starts, np.asarray(left.indices, np.int32), left.data, self._base, held,
            left @ held * self._signs[: self._rank], rows, columns, found,
        )  # fmt: skip
        return found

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
        UG = U.tocsc() @ self._base  # by columns, so that each row of G is read once
        # A sparse product would first copy the other factor, which pays only for a tall U.
        rows = U.toarray() if len(C) <= 128 else U
        UG -= (rows @ held.T * signs) @ held
        self._correct(UG, rows @ UG.T, C)

    def open_rows(self, wanted: int) -> tuple[Woodbury, int]:
        """For a kernel that appends corrections itself: G, and how many rows it may append.

        Each of many small updates reads all that is held, so they hold less.
        """
        most = len(self._held) // 2
        if self._rank + min(wanted, most // 2) > most:
            self._fold(self._held[:0], self._signs[:0])
        return Woodbury(self._base, self._held, self._signs, self._rank), most - self._rank

    def close_rows(self, rank: int) -> None:
        """So many rows are now held. The kernel says -1 if it failed."""
        if rank < 0:
            raise np.linalg.LinAlgError("the matrix is no longer positive definite")
        self._rank = rank

    def _correct(self, UG: Floats, UGU: Floats, C: Floats) -> None:
        """Take Woodbury's (UG)′(I + C UGU′)⁻¹C (UG) from G, as a signed sum of squares.

        With UGU′ = LL′ and L′CL = W diag(τ) W′, the terms are the rows of W′L⁻¹UG, weighted by
        τ/(1 + τ). That form halves memory and arithmetic, and is the more accurate.
        """
        scale = np.sqrt(np.abs(UGU.diagonal()))
        scale[scale == 0] = 1
        outer = scale[:, None] * scale
        factor, order, rank, _ = lapack.dpstrf(UGU / outer, lower=True)  # drops dependent rows
        order -= 1
        L, kept = factor[:, :rank] * np.tri(len(C), rank), order[:rank]
        tau, W, failed = lapack.dsyevd(L.T @ (C * outer)[order][:, order] @ L)
        if failed or not rank or not tau[0] > -1:
            raise np.linalg.LinAlgError("the matrix is no longer positive definite")
        weighted = W * np.sqrt(np.abs(tau) / (1 + tau))
        mixing, _ = lapack.dtrtrs(L[:rank], weighted, lower=True, trans=1)
        rows = (mixing.T / scale[kept]) @ UG[kept]
        signs, end = np.sign(tau), self._rank + rank
        if end <= len(self._held):
            self._held[self._rank : end], self._signs[self._rank : end] = rows, signs
            self._rank = end
        else:
            self._fold(rows, signs)

    def _fold(self, rows: Floats, signs: Floats) -> None:
        """Subtract from the base all that is held, and these rows too."""
        self._own()
        for sign in (-1.0, 1.0):
            (held,) = (self._signs[: self._rank] == sign).nonzero()
            part = np.empty((len(held) + np.count_nonzero(signs == sign), len(self)))
            self._held.take(held, axis=0, out=part[: len(held)], mode="clip")
            part[len(held) :] = rows[signs == sign]
            if len(part):
                blas.dsyrk(-sign, part.T, beta=1.0, c=self._base.T, lower=True, overwrite_c=True)
        _mirror(self._base)
        self._rank = 0

    def _own(self) -> None:
        if self._readers:
            self._base, self._held = self._base.copy(), self._held.copy()
            self._signs, self._readers = self._signs.copy(), WeakSet()


@kernel
def _find_entries(
    starts: Ints, indices: Ints32, weights: Floats, base: Matrix[Floats], held: Matrix[Floats],
    left_held: Matrix[Floats], rows: Ints, columns: Ints, found: Written[Floats],
) -> None:  # fmt: skip
    for at, row in enumerate(rows):
        total = 0.0
        for entry in range(starts[row], starts[row + 1]):
            total += weights[entry] * base[columns[at], indices[entry]]
        for correction in range(held.shape[1]):
            total -= left_held[row, correction] * held[columns[at], correction]
        found[at] = total


def _mirror(matrix: Floats, tile: int = 512) -> None:
    """Copy the upper triangle onto the lower, in tiles that fit the cache."""
    if len(matrix) <= 64:
        np.copyto(matrix, matrix.T, where=_BELOW_DIAGONAL[: len(matrix), : len(matrix)])
        return
    tiles = [slice(first, first + tile) for first in range(0, len(matrix), tile)]
    for rows, columns in combinations(tiles, 2):
        matrix[columns, rows] = matrix[rows, columns].T
    for corner in tiles:
        _mirror(matrix[corner, corner], 64)
