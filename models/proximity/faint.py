"""Proximities so small that the usual solvers' errors, which are absolute, would swamp them."""

import math

import numpy as np
from scipy.sparse import sparray

from graphtide.models.arrays import Floats
from graphtide.models.proximity.solvers.base import TOLERANCE
from graphtide.models.proximity.walk import Walk


class FaintWalk(Walk):
    """Sums the walks hop by hop. No term is negative, so no digits are lost to cancellation.

    Each tolerance is relative to `scale`. It takes about a thousand passes over the edges.
    """

    def __init__(self, walk: Walk, scale: float) -> None:
        super().__init__(walk.graph, walk.damping, walk.degrees)
        self._scale = scale

    def forward(
        self, starts: Floats, tolerance: float = TOLERANCE, guess: Floats | None = None
    ) -> Floats:
        return self._summed(self.transition.T.tocsr(), starts, tolerance)

    def backward(
        self, values: Floats, tolerance: float = TOLERANCE, guess: Floats | None = None
    ) -> Floats:
        return self._summed(self.transition, values, tolerance)

    def _summed(self, step: sparray, first: Floats, tolerance: float) -> Floats:
        term = (1 - self.damping) * np.asarray(first, np.float64)
        total = term.copy()
        for _ in range(math.ceil(math.log(tolerance * self._scale, self.damping))):
            term = self.damping * (step @ term)
            total += term
        return total
