"""PageRank of a changing graph as a competent user of scipy would keep it: the first baseline.

Each solver holds its own weights by node number, and starts from its last answer. Every node must
have an edge from the start.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
from scipy.linalg import blas, inv
from scipy.sparse import csr_array, diags_array, eye_array, tril
from scipy.sparse.linalg import LinearOperator, bicgstab, cg, splu

from graphtide.models.arrays import Floats, Ints


class WarmSolver(ABC):
    name: str
    sides: list[slice]  # of the scores

    @abstractmethod
    def add(self, sources: Ints, targets: Ints, weights: Floats) -> None:
        """Takes one step's edges, with each end numbered within its side."""

    @abstractmethod
    def solve(
        self, origin: int | None, guess: Floats | None, tolerance: float
    ) -> tuple[Floats, Floats]:
        """All scores from a source, or centrality for None; and the guess for the next time."""

    def leaders(self, scores: Floats, k: int) -> list[Ints]:
        """The k highest of each side, from the highest down."""
        tops = [np.argpartition(scores[side], -k)[-k:] + side.start for side in self.sides]
        return [top[np.argsort(-scores[top])] for top in tops]


class PlainCg(WarmSolver):
    """Conjugate gradients on S = D₂ − c² M′D₁⁻¹M, which has a row for each target.

    S is multiplied by through M and M′, and Jacobi's preconditioner is its diagonal.
    """

    name = "cg through M, Jacobi"

    def __init__(self, weights: csr_array, damping: float) -> None:
        self.sides = [slice(0, weights.shape[0]), slice(weights.shape[0], None)]
        self._weights, self._damping = weights, damping
        self._source_degrees, self._target_degrees = weights.sum(axis=1), weights.sum(axis=0)
        self._form_system()

    def add(self, sources: Ints, targets: Ints, weights: Floats) -> None:
        self._add_weights(sources, targets, weights)
        self._form_system()

    def solve(
        self, origin: int | None, guess: Floats | None, tolerance: float
    ) -> tuple[Floats, Floats]:
        M, c, degrees = self._weights, self._damping, self._source_degrees
        if origin is None:
            rhs = 1 + c * (M.T @ (1 / degrees))
        else:
            rhs = c / degrees[origin] * M[[origin]].toarray()[0]
        solution, _ = cg(self._system, rhs, guess, rtol=tolerance, M=self._preconditioner)
        scale = (1 - c) / (sum(M.shape) if origin is None else 1)
        scores = np.concatenate(
            [M @ (c * scale * solution), self._target_degrees * scale * solution]
        )
        scores[self.sides[0] if origin is None else origin] += scale
        return scores, solution

    def _add_weights(self, sources: Ints, targets: Ints, weights: Floats) -> None:
        self._weights = _plus(self._weights, sources, targets, weights)
        np.add.at(self._source_degrees, sources, weights)
        np.add.at(self._target_degrees, targets, weights)

    def _form_system(self) -> None:
        M, back, degrees = self._weights, self._weights.T, self._target_degrees
        returns = self._damping**2 / self._source_degrees
        self._system = _operator(len(degrees), lambda y: degrees * y - back @ (returns * (M @ y)))
        self._preconditioner = _jacobi(degrees - back.power(2) @ returns)


class KeptCg(PlainCg):
    """The same, but S is kept, and patched where sources changed.

    A product by it is several times quicker than one by M and one by M′.
    """

    def __init__(
        self, weights: csr_array, damping: float, preconditioner: Literal["Jacobi", "first inverse"]
    ) -> None:
        self.name, self._jacobi = f"cg, {preconditioner}", preconditioner == "Jacobi"
        super().__init__(weights, damping)

    def add(self, sources: Ints, targets: Ints, weights: Floats) -> None:
        changed = np.unique(sources)
        before = self._share_of_system(self._weights[changed])
        self._add_weights(sources, targets, weights)
        self._system = self._system + (self._share_of_system(self._weights[changed]) - before)
        if self._jacobi:
            self._preconditioner = _jacobi(self._system.diagonal())

    def _form_system(self) -> None:
        self._system = self._share_of_system(self._weights)
        if self._jacobi:
            self._preconditioner = _jacobi(self._system.diagonal())
        else:
            inverse = np.asfortranarray(inv(self._system.toarray()))
            self._preconditioner = _operator(len(inverse), partial(blas.dsymv, 1.0, inverse))

    def _share_of_system(self, rows: csr_array) -> csr_array:
        """What these sources' edges add to S."""
        hops = diags_array(self._damping**2 / rows.sum(axis=1)) @ rows
        return csr_array(diags_array(rows.sum(axis=0)) - rows.T @ hops)


class DirectedBicgstab(WarmSolver):
    """BiCGSTAB on I − cP′. Scaling the solution to sum to 1 restarts the walk at dead ends.

    The diagonal is 1 but for self-loops, so Jacobi would only add work.
    """

    def __init__(
        self, weights: csr_array, damping: float, preconditioner: Literal["plain", "Gauss-Seidel"]
    ) -> None:
        self.name = f"bicgstab, {preconditioner}"
        self.sides = [slice(0, None)]
        self._weights, self._damping = weights, damping
        self._plain = preconditioner == "plain"
        self._form_system()

    def add(self, sources: Ints, targets: Ints, weights: Floats) -> None:
        self._weights = _plus(self._weights, sources, targets, weights)
        self._form_system()

    def solve(
        self, origin: int | None, guess: Floats | None, tolerance: float
    ) -> tuple[Floats, Floats]:
        rhs = np.zeros(self._system.shape[0])
        rhs[slice(None) if origin is None else origin] = 1
        # From zero, the first residual is a single 1, on which BiCGSTAB can break down.
        start = np.full(len(rhs), 1 / len(rhs)) if guess is None else guess
        solution, _ = bicgstab(self._system, rhs, start, rtol=tolerance, M=self._preconditioner)
        return solution / solution.sum(), solution

    def _form_system(self) -> None:
        hops = self._weights.copy()
        hops.data *= self._damping / np.repeat(hops.sum(axis=1), np.diff(hops.indptr))
        self._system = csr_array((eye_array(hops.shape[0], format="csr") - hops).T)
        self._preconditioner = None if self._plain else _gauss_seidel(self._system)


def warm_solvers(weights: csr_array, damping: float, bipartite: bool) -> list[WarmSolver]:
    """The plain variant, then the tuned ones. Which is the quickest depends on the work."""
    if bipartite:
        kept = [KeptCg(weights, damping, each) for each in ("Jacobi", "first inverse")]
        return [PlainCg(weights, damping), *kept]
    return [DirectedBicgstab(weights, damping, each) for each in ("plain", "Gauss-Seidel")]


def _plus(matrix: csr_array, rows: Ints, columns: Ints, values: Floats) -> csr_array:
    places = rows.astype(matrix.indices.dtype), columns.astype(matrix.indices.dtype)
    return matrix + csr_array((values, places), shape=matrix.shape)


def _operator(size: int, product: Callable[[Floats], Floats]) -> LinearOperator:
    return LinearOperator((size, size), product, dtype=np.float64)


def _jacobi(diagonal: Floats) -> LinearOperator:
    return _operator(len(diagonal), partial(np.multiply, 1 / diagonal))


def _gauss_seidel(system: csr_array) -> LinearOperator:
    lower = splu(tril(system, format="csc"), permc_spec="NATURAL", diag_pivot_thresh=0)
    return LinearOperator(system.shape, lower.solve, dtype=np.float64)
