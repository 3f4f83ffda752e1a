"""NetShield: the nodes whose removal most lowers the graph's vulnerability λ.

Tong, "Fast Algorithms for Querying and Mining Large Graphs" (CMU-ML-09-112), algorithm 13, whose
step 4 should read 2λ, as equation 7.3 does, and not 2λ². Direction is ignored.

>>> from graphtide.models.explanations.example import bowtie
>>> graph = bowtie()
>>> found = shield(graph, k=2)
>>> graph.ids[found.nodes].tolist(), round(found.eigen_drop, 4)
(['c', 'e'], 1.3429)
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.arrays import Floats
from graphtide.models.explanations.matrices import eligible, without_nodes
from graphtide.models.explanations.ties import leaders
from graphtide.models.explanations.vulnerability import largest_eigenvalue, leading_eigenpair
from graphtide.models.graph.view import GraphView, Side

_NO_GAIN = 1e-10  # relative to λ; the eigenvector is not known well enough to rank smaller gains


@dataclass(frozen=True)
class Shield:
    nodes: list[int]  # in the order chosen
    gains: list[float]  # what each adds to the score, given those before it
    vulnerability: float  # λ of the whole graph
    eigen_drop: float  # how far λ really falls without the nodes

    @property
    def score(self) -> float:
        """Equation 7.3, a first-order estimate of the eigen-drop."""
        return sum(self.gains)


def shield(graph: GraphView, k: int, side: Side | None = None, batch: int | None = None) -> Shield:
    """Choose `k` nodes, from `side` if given; fewer if they leave no edge.

    The eigenvector sees only the most vulnerable component. It is computed again, on what is left,
    when it has no more to say, and also after every `batch` nodes if that is given.
    """
    if k < 1 or (batch is not None and batch < 1):
        raise ValueError("k and batch must be at least 1")
    allowed = eligible(graph, side)
    remaining = graph.symmetric
    whole = pair = leading_eigenpair(remaining)
    chosen: list[int] = []
    while pair[0] > 0:
        gains = _Gains(remaining, *pair)
        for _ in range(min(batch or k, k - len(chosen))):
            useful = allowed & (gains.values > _NO_GAIN * pair[0])
            if not useful.any():
                break
            (best,) = leaders(np.where(useful, gains.values, -np.inf), 1, graph.node)
            gains.take(best)
            allowed[best] = False
            chosen.append(best)
        if len(chosen) == k:
            break
        remaining = without_nodes(graph.symmetric, chosen)
        pair = leading_eigenpair(remaining)
    return _assess(graph, chosen, *whole)


def assess(graph: GraphView, nodes: Sequence[int]) -> Shield:
    """The score and the eigen-drop of a given set."""
    return _assess(graph, list(dict.fromkeys(nodes)), *leading_eigenpair(graph.symmetric))


def _assess(graph: GraphView, nodes: list[int], value: float, vector: Floats) -> Shield:
    gains = _Gains(graph.symmetric, value, vector)
    left = largest_eigenvalue(without_nodes(graph.symmetric, nodes))
    return Shield(nodes, [gains.take(node) for node in nodes], value, max(value - left, 0.0))


class _Gains:
    """What each node would add to Σ 2λu(i)² − Σ A(i, j)u(i)u(j) over the nodes taken so far."""

    def __init__(self, A: csr_array, value: float, u: Floats) -> None:
        self._A, self._u = A, u
        self.values: Floats = (2 * value - A.diagonal()) * u**2

    def take(self, node: int) -> float:
        gain = max(float(self.values[node]), 0.0)
        row = slice(self._A.indptr[node], self._A.indptr[node + 1])
        neighbours = self._A.indices[row]
        self.values[neighbours] -= 2 * self._A.data[row] * self._u[node] * self._u[neighbours]
        return gain
