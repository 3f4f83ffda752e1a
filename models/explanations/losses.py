"""The summaries of a ranking that an audit can explain.

Kang, Wang, Cao, Xia, Fan and Tong, "AURORA: Auditing PageRank on Large Graphs" (2018), table II.

>>> value, gradient = norm(2).evaluate(np.array([0.6, 0.8]))
>>> value, gradient.round(6).tolist()
(1.0, [0.6, 0.8])
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array

from graphtide.models.arrays import Floats
from graphtide.models.explanations.matrices import indicator, with_values
from graphtide.models.graph.view import GraphView


@dataclass(frozen=True)
class Loss:
    evaluate: Callable[[Floats], tuple[float, Floats]]  # f(r) less the constant, and ∂f/∂r
    constant: float = 0.0  # kept apart so that it does not swamp small changes


def squared() -> Loss:
    """Σ r², which is high when few nodes hold most of the score."""
    return Loss(lambda r: (float(r @ r), 2 * r))


def norm(p: float) -> Loss:
    """The Lp norm."""
    if not 1 <= p < math.inf:
        raise ValueError(f"p must be at least 1 and finite, not {p}")

    def evaluate(r: Floats) -> tuple[float, Floats]:
        relative = np.abs(r) / r.max()  # a high power of the scores themselves would underflow
        length = float((relative**p).sum() ** (1 / p))
        return length * float(r.max()), (relative / length) ** (p - 1)

    return Loss(evaluate)


def soft_maximum(size: int) -> Loss:
    """log Σ exp r, over `size` nodes."""

    def evaluate(r: Floats) -> tuple[float, Floats]:
        excess = np.expm1(r)
        return math.log1p(excess.mean()), (1 + excess) / (size + excess.sum())

    return Loss(evaluate, constant=math.log(size))


def energy(M: csr_array) -> Loss:
    """r′Mr."""
    doubled = csr_array(M + M.T)

    def evaluate(r: Floats) -> tuple[float, Floats]:
        gradient = doubled @ r
        return float(r @ gradient) / 2, gradient

    return Loss(evaluate)


def roughness(graph: GraphView) -> Loss:
    """The energy norm with M = I + L: Σ r², plus the squared difference across each edge."""
    links = with_values(graph.symmetric, np.ones(graph.symmetric.nnz))
    return energy(csr_array(diags_array(1 + links.sum(axis=1)) - links))


def score(size: int, node: int) -> Loss:
    """One node's own score."""
    gradient = indicator(size, [node])
    return Loss(lambda r: (float(r[node]), gradient))
