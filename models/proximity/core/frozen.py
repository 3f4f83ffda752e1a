"""A core matrix as a solver uses it: unchanging, and possibly behind the graph."""

from dataclasses import dataclass

import numpy as np

from graphtide.models.arrays import Floats, Ints
from graphtide.models.proximity.core.inverse import Factors
from graphtide.models.proximity.core.stale import Done, perturbed_gradients
from graphtide.models.proximity.solvers.base import Operator


@dataclass(frozen=True, eq=False)
class FrozenCore:
    factors: Factors
    on_sources: bool
    difference: Operator | None  # multiplies by what S has gained since G was exact
    slots: Ints | slice  # the core's columns that the solver numbers
    scale: float  # of the solver's weights to the core's

    def multiply(self, values: Floats) -> Floats:
        """G values."""
        return self.factors.multiply(self._spread(values))[self.slots] / self.scale

    def solve(self, rhs: Floats, done: Done) -> Floats:
        """S⁻¹ rhs: one product by an exact G, or a few by a stale one."""
        if self.difference is None:
            return self.multiply(rhs)
        solution = perturbed_gradients(
            self.factors.multiply,
            self.difference,
            self._spread(rhs),
            lambda residual: done(residual[self.slots]),
        )
        return solution[self.slots] / self.scale

    def _spread(self, values: Floats) -> Floats:
        spread = np.zeros((len(self.factors.base), values.shape[1]))
        spread[self.slots] = values
        return spread
