"""B_LIN and NB_LIN: tables 2.2 and 2.3 of Tong's thesis (CMU-ML-09-112)."""

from typing import Literal

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from graphtide.models.arrays import Floats, Ints
from graphtide.models.graph.view import GraphView
from graphtide.models.proximity.low_rank.approximations import (
    by_eigenvalues,
    by_partition,
    by_singular_values,
)
from graphtide.models.proximity.low_rank.partition import Partitioner, partition
from graphtide.models.stopping import check_stop
from graphtide.models.wording import counted

Method = Literal["b_lin", "nb_lin"]
Approximation = Literal["spectral", "partition"]
Normalisation = Literal["row", "symmetric", "penalised"]

PART_SIZE = 300  # nodes, by default
MAX_PART_SIZE = 2000  # a part's factor may be dense
MAX_RANK = 2000
MAX_CELLS = 100_000_000  # of nodes by rank
BLOCK = 16


class LowRankWalk:
    """Approximate products with (1 − c)(I − cW̃)⁻¹. Slow to build, quick to ask, and immutable.

    B_LIN solves exactly within each of `parts` and takes the links between parts at `rank`. NB_LIN
    takes all links at that rank. At full rank both are exact. W̃ is D⁻¹W for `row`, which is what
    the tracker uses; D^-½ W D^-½ for `symmetric`; and for `penalised` it is `row` after each weight
    is divided by the degree of the node walked to, to the power `penalty`.

    >>> graph = GraphView.from_edges("directed", "a", "b")
    >>> LowRankWalk(graph, "nb_lin", damping=0.5).proximity(0).round(6).tolist()
    [0.666667, 0.333333]
    """

    def __init__(
        self,
        graph: GraphView,
        method: Method = "b_lin",
        damping: float = 0.95,
        *,
        rank: int = 50,
        parts: int | None = None,
        approximation: Approximation = "spectral",
        normalisation: Normalisation = "row",
        penalty: float = 0.5,
        cut: Partitioner = partition,
    ) -> None:
        size = len(graph)
        rank = min(rank, size)
        parts = -(-size // PART_SIZE) if parts is None else parts
        _check(size, damping, rank, parts if method == "b_lin" else size)
        self.graph, self.damping = graph, damping
        self._restarts = graph.kind == "directed" and normalisation != "symmetric"
        steps, self._scales = _normalised(graph, normalisation, penalty)
        self._within = None
        if method == "b_lin":
            inside, steps = _split(steps, cut(graph.adjacency, parts))
            # A sparse factor of each block does the work of its dense inverse in less memory.
            self._within = splu(
                csc_array(eye_array(size) - damping * inside),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0,
                options={"SymmetricMode": True},
            )
        if approximation == "partition":
            U, S, V = by_partition(steps, rank, cut)
        elif graph.kind == "directed":
            U, S, V = by_singular_values(steps, rank)
        else:
            U, S, V = by_eigenvalues(steps, rank, positive=method == "nb_lin")
        blocks = (U[:, start : start + BLOCK] for start in range(0, U.shape[1], BLOCK))
        dense = (block if isinstance(block, np.ndarray) else block.toarray() for block in blocks)
        VQU = np.hstack([V @ self._solve_within(block) for block in dense])
        self._U, self._V = U, V
        # Λ̃ = (S⁻¹ − c V Q₁⁻¹ U)⁻¹, in a form that allows a singular S.
        self._core = np.linalg.solve(np.eye(len(S)) - damping * S @ VQU, S)

    def forward(self, starts: Floats) -> Floats:
        """As `Walk.forward`: linear, for a vector or each column of a block. Entries may be < 0."""
        c = self.damping
        scales = self._scales if starts.ndim == 1 else self._scales[:, None]
        local = self._solve_within(starts / scales)
        beyond = self._solve_within(self._U @ (self._core @ (self._V @ local)))
        return (1 - c) * scales * (local + c * beyond)

    def proximity(self, index: int) -> Floats:
        """From one node to every node. A walk restarts at a dead end, as in `Walk.proximity`."""
        start = np.zeros(len(self.graph))
        start[index] = 1
        scores = np.maximum(self.forward(start), 0)
        return scores / scores.sum() if self._restarts and scores.any() else scores

    def _solve_within(self, block: Floats) -> Floats:
        check_stop()
        return block if self._within is None else self._within.solve(block)


def _normalised(
    graph: GraphView, normalisation: Normalisation, penalty: float
) -> tuple[csr_array, Floats]:
    """A matrix T and scales s with W̃′ = diag(s) T diag(s)⁻¹.

    T is symmetric unless the graph is directed, so eigenvalues serve for every normalisation.
    """
    weights = csr_array(graph.adjacency / graph.adjacency.data.max())
    unscaled = np.ones(len(graph))
    if normalisation == "penalised":
        penalties = _inverse_power(graph.symmetric.sum(axis=1), penalty)
        weights = csr_array(penalties @ weights @ penalties)  # the row's factor cancels below
    leaving, entering = weights.sum(axis=1), weights.sum(axis=0)
    if graph.kind == "directed" and normalisation != "symmetric":
        return csr_array((_inverse_power(leaving, 1) @ weights).T), unscaled
    balanced = _inverse_power(leaving, 0.5) @ weights @ _inverse_power(entering, 0.5)
    if normalisation == "symmetric":
        return csr_array(balanced.T), unscaled
    return csr_array(balanced), np.sqrt(np.where(leaving > 0, leaving, 1))


def _inverse_power(degrees: Floats, power: float) -> csr_array:
    return csr_array(diags_array(np.where(degrees > 0, degrees, 1) ** -float(power)))


def _split(matrix: csr_array, parts: Ints) -> tuple[csr_array, csr_array]:
    """The links within parts, and those between them."""
    inside = matrix.copy()
    inside.data *= np.repeat(parts, np.diff(matrix.indptr)) == parts[matrix.indices]
    inside.eliminate_zeros()
    return inside, csr_array(matrix - inside)


def _check(size: int, damping: float, rank: int, parts: int) -> None:
    if not size:
        raise ValueError("the graph has no edges")
    if not 0 < damping < 1:
        raise ValueError(f"damping must be between 0 and 1, not {damping}")
    most = max(min(MAX_RANK, MAX_CELLS // size), 1)
    if not 1 <= rank <= most:
        nodes = counted(size, "node")
        raise ValueError(f"the rank must be from 1 to {most:,} on {nodes}, not {rank:,}")
    if parts * MAX_PART_SIZE < size:
        least = counted(-(-size // MAX_PART_SIZE), "part")
        raise ValueError(f"a graph of {counted(size, 'node')} needs at least {least}")
