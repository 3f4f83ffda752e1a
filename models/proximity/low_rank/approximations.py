"""Low-rank factors of a sparse square matrix (Tong's thesis, CMU-ML-09-112, section 2.3.4)."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import pinvh, qr, svd
from scipy.sparse import csr_array

from graphtide.models.arrays import Floats
from graphtide.models.proximity.low_rank.partition import Partitioner, partition
from graphtide.models.stopping import check_stop

SPARE = 10  # extra directions, which speed up the convergence of the wanted ones
PASSES = 3
PRODUCTS = 4  # between two orthogonalisations


class LowRank(NamedTuple):
    """The matrix is about U S V."""

    U: Floats | csr_array
    S: Floats
    V: Floats | csr_array


def by_eigenvalues(matrix: csr_array, rank: int, positive: bool = False) -> LowRank:
    """Eq. 2.6 for a symmetric matrix: the eigenvalues largest in size, or with `positive` in value.

    Seeded subspace iteration finds them in a fixed number of passes. The leading eigenvalues of a
    normalised graph lie so close that a solver which insists on convergence takes far longer.

    >>> U, S, V = by_eigenvalues(csr_array(np.ones((3, 3))), rank=1)
    >>> np.allclose(U @ S @ V, 1)
    True
    """
    basis = _random_block(matrix, rank)
    for _ in range(PASSES):
        for _ in range(PRODUCTS):
            check_stop()
            # All eigenvalues are at least −1, so adding I makes the largest the largest in size.
            basis = matrix @ basis + basis if positive else matrix @ basis
        basis = _orthonormal(basis)
    values, vectors = np.linalg.eigh(basis.T @ (matrix @ basis))
    chosen = np.argsort(-(values if positive else np.abs(values)))[:rank]
    U = basis @ vectors[:, chosen]
    return LowRank(U, np.diag(values[chosen]), U.T)


def by_singular_values(matrix: csr_array, rank: int) -> LowRank:
    """The same for a matrix that is not symmetric."""
    basis = _random_block(matrix, rank)
    for _ in range(PASSES):
        basis = _orthonormal(matrix @ (matrix.T @ basis))
    right, values, left = svd(matrix.T @ basis, full_matrices=False, check_finite=False)
    return LowRank(basis @ left[:rank].T, np.diag(values[:rank]), right[:, :rank].T.copy())


def by_partition(matrix: csr_array, rank: int, cut: Partitioner = partition) -> LowRank:
    """Table 2.5: project on the sums of the columns in each part. The factors stay sparse."""
    parts = cut(matrix, rank)
    U = csr_array(matrix @ csr_array((np.ones(len(parts)), parts, np.arange(len(parts) + 1))))
    # The thesis inverts U′U, which is singular whenever two parts' sums are alike or one is zero.
    return LowRank(U, pinvh((U.T @ U).toarray(), rtol=1e-12), csr_array(U.T @ matrix))


def _random_block(matrix: csr_array, rank: int) -> Floats:
    size = matrix.shape[0]
    return np.random.default_rng(0).standard_normal((size, min(rank + SPARE, size)))


def _orthonormal(block: Floats) -> Floats:
    """From the small Gram matrix where that is accurate, as it is much quicker than QR."""
    check_stop()
    values, vectors = np.linalg.eigh(block.T @ block)
    if values[0] > 1e-6 * values[-1]:
        return np.asarray(block @ (vectors / np.sqrt(values)))
    return np.ascontiguousarray(qr(block, mode="economic", check_finite=False)[0])
