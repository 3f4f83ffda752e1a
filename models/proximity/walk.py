"""A random walk with restart on a frozen graph: the one proximity layer under every query.

Tong, "Fast Algorithms for Querying and Mining Large Graphs" (CMU-ML-09-112), chapter 2.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.arrays import Floats
from graphtide.models.graph.view import GraphView
from graphtide.models.proximity.solvers.base import TOLERANCE, Solver
from graphtide.models.proximity.solvers.bipartite import BipartiteSolver, Core
from graphtide.models.proximity.solvers.general import GeneralSolver
from graphtide.models.proximity.solvers.layout import SOURCE, TARGET, Edges


def check_damping(damping: float) -> None:
    if not 0 < damping < 1:
        raise ValueError(f"damping must be between 0 and 1, not {damping}")


class Walk:
    """Products with Q = (1 − c)(I − cP)⁻¹, where P = D⁻¹W. Immutable, and safe to share by threads.

    A dead end has a row of zeros in P, so in `forward` and `backward`, which are linear, the walk
    ends there and a row of Q may sum to less than 1. In `proximity` and `centrality` it restarts
    instead, which scales the row to sum to 1, as networkx's PageRank does. With fixed degrees
    nothing is scaled: the walk leaks at every node.

    >>> walk = Walk.of(GraphView.from_edges("directed", "a", "b"), damping=0.5)
    >>> walk.forward(np.array([1.0, 0.0])).round(6).tolist()
    [0.5, 0.25]
    >>> walk.proximity(0).round(6).tolist()
    [0.666667, 0.333333]
    """

    def __init__(
        self,
        graph: GraphView,
        damping: float,
        fixed: Floats | None = None,
        core: Core | None = None,
    ) -> None:
        """`fixed` degrees must be no smaller than the live ones. Work waits for the first solve."""
        check_damping(damping)
        self.graph, self.damping = graph, damping
        self._fixed, self._core = fixed, core

    @classmethod
    def of(cls, graph: GraphView, damping: float = 0.95) -> Self:
        """A walk with live degrees on any graph."""
        return cls(graph, damping)

    @cached_property
    def degrees(self) -> Floats:
        """The diagonal of D: each node's outgoing weight, or its fixed degree. 0 at a dead end."""
        if self._fixed is not None:
            return self._fixed
        ends = (SOURCE, TARGET) if self.graph.kind == "bipartite" else (SOURCE,)
        return np.concatenate([self._edges.degrees(end) for end in ends])

    @cached_property
    def transition(self) -> csr_array:
        """P = D⁻¹W."""
        shares = self.graph.adjacency.astype(np.float64)
        shares.data /= np.repeat(self.degrees, np.diff(shares.indptr))
        return shares

    def proximity(self, index: int, tolerance: float = TOLERANCE) -> Floats:
        """From one node to every node: personalised PageRank."""
        scores: Floats = self.proximities([index], tolerance)[0]
        return scores

    def proximities(self, indices: Sequence[int], tolerance: float = TOLERANCE) -> Floats:
        """A row for each of several nodes, which together cost little more than one."""
        starts = np.zeros((len(self.graph), len(indices)))
        starts[indices, np.arange(len(indices))] = 1
        return self._scores(starts, tolerance)

    def centrality(self, tolerance: float = TOLERANCE) -> Floats:
        """Proximity from a start that is spread evenly over all nodes: PageRank."""
        return self._scores(np.ones(len(self.graph)) / len(self.graph), tolerance)

    def forward(
        self, starts: Floats, tolerance: float = TOLERANCE, guess: Floats | None = None
    ) -> Floats:
        """starts′Q, for a vector or for each column of an (n, k) array. eₛ gives row s of Q.

        A column's errors add up to at most `tolerance` times the 1-norm of its start.
        A `guess` at the answer saves time if it is close.
        """
        return self._solver.forward(self._block(starts), tolerance, self._known(guess)).reshape(
            np.shape(starts)
        )

    def backward(
        self, values: Floats, tolerance: float = TOLERANCE, guess: Floats | None = None
    ) -> Floats:
        """Q values, for a vector or for each column of an (n, k) array. eₜ gives column t of Q.

        No entry is off by more than `tolerance` times the largest of its column's values.
        """
        return self._solver.backward(self._block(values), tolerance, self._known(guess)).reshape(
            np.shape(values)
        )

    @cached_property
    def _edges(self) -> Edges:
        """In a bipartite graph, only those from the sources."""
        graph = self.graph
        if graph.kind != "bipartite":
            return Edges.of_matrix(graph.adjacency)
        return Edges.of_corner(graph.adjacency, graph.source_count, graph.source_count)

    @cached_property
    def _solver(self) -> Solver:
        if self.graph.kind != "bipartite":
            return GeneralSolver(self._edges, self.damping, self.degrees)
        return BipartiteSolver(self._edges, self.damping, self.degrees, self._core)

    def _known(self, guess: Floats | None) -> Floats | None:
        return None if guess is None else self._block(guess)[self._solver.unknowns]

    def _scores(self, start: Floats, tolerance: float) -> Floats:
        scores = np.maximum(self.forward(start, tolerance).T, 0, order="C")
        return scores / scores.sum(axis=-1, keepdims=True) if self._fixed is None else scores

    def _block(self, vectors: Floats) -> Floats:
        block = np.asarray(vectors, dtype=np.float64)
        if block.ndim > 2 or len(block) != len(self.graph):
            raise ValueError(f"expected a row for each of {len(self.graph)} nodes: {block.shape}")
        return block[:, None] if block.ndim == 1 else block
