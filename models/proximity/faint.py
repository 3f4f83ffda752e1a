"""Proximities so small that the usual solvers' errors, which are absolute, would swamp them."""

import math

import numpy as np

from graphtide.models.arrays import Floats
from graphtide.models.proximity.solvers.base import TOLERANCE
from graphtide.models.proximity.solvers.general import GeneralSolver
from graphtide.models.proximity.solvers.layout import Edges
from graphtide.models.proximity.walk import Walk


class FaintWalk(Walk):
    """Sums the walks hop by hop. No term is negative, so no digits are lost to cancellation.

    Each tolerance is relative to `scale`. It takes about a thousand passes over the edges.
    """

    def __init__(self, walk: Walk, scale: float) -> None:
        super().__init__(walk.graph, walk.damping, walk.degrees)
        self._scale = scale
        self._hops = GeneralSolver(
            Edges.of_matrix(walk.graph.adjacency), walk.damping, walk.degrees
        )

    def forward(
        self, starts: Floats, tolerance: float = TOLERANCE, guess: Floats | None = None
    ) -> Floats:
        return self._summed(starts, tolerance, forward=True)

    def backward(
        self, values: Floats, tolerance: float = TOLERANCE, guess: Floats | None = None
    ) -> Floats:
        return self._summed(values, tolerance, forward=False)

    def _summed(self, given: Floats, tolerance: float, *, forward: bool) -> Floats:
        hops = math.ceil(math.log(tolerance * self._scale, self.damping))
        return self._hops.summed(self._block(given), hops, forward=forward).reshape(np.shape(given))
