"""How a summary of the ranking depends on each edge.

Kang et al., "AURORA: Auditing PageRank on Large Graphs" (2018), equations 12 and 13. The gradient
has rank one, so two solves give it for every edge. The paper differentiates by an entry of the
normalised matrix, which is the case of fixed degrees. With live degrees, what one edge gains its
node's other edges lose, and that adds one term.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.arrays import Bools, Floats, Ints, ratio
from graphtide.models.explanations.losses import Loss
from graphtide.models.explanations.matrices import pruned, with_values
from graphtide.models.proximity.walk import Walk
from graphtide.models.stopping import check_stop


@dataclass(frozen=True)
class Subject:
    """The ranking that is audited, and its summary."""

    start: Floats  # where the walk restarts
    loss: Loss
    ranked: int  # only this many nodes, the first, are in the ranking
    normalised: bool  # the scores are scaled to sum to 1, which is a restart at each dead end
    fixed_degrees: Floats | None


@dataclass(frozen=True)
class Ranking:
    """The subject on one graph. Arrays by entry follow the stored entries of `weights`."""

    subject: Subject
    walk: Walk
    weights: csr_array  # the walk's, with a stored 0 for each entry that was removed
    rows: Ints  # of each entry
    mass: Floats  # start′Q

    @property
    def value(self) -> float:
        return self._loss[0]

    @property
    def noise(self) -> float:
        """A change of the loss that is no larger may be the solver's."""
        return 1e-11 * float(np.abs(self._loss[1]) @ self.mass) + 1e-14 * abs(self.value)

    def without(self, entries: Bools, tolerance: float) -> Self:
        """With those entries gone. Only the difference is solved for, to its own `tolerance`."""
        graph, c = self.walk.graph, self.walk.damping
        weights = with_values(self.weights, self.weights.data * ~entries)
        walk = Walk(replace(graph, adjacency=pruned(weights)), c, self.subject.fixed_degrees)
        moved = ratio(self.mass, walk.degrees) @ weights
        residual = self.subject.start - (self.mass - c * moved) / (1 - c)
        mass = self.mass + walk.forward(residual, tolerance)
        return replace(self, walk=walk, weights=weights, mass=mass)

    def slopes(self, tolerance: float) -> "Slopes":
        c, weights = self.walk.damping, self.weights
        worth = self.walk.backward(self._loss[1], tolerance) * c / (1 - c)
        onward = ratio(weights @ worth, self.walk.degrees)
        chances = weights.data * ratio(1.0, self.walk.degrees)[self.rows]
        flows = self.mass[self.rows] * chances
        if self.subject.fixed_degrees is None:
            influence = flows * (worth[weights.indices] - onward[self.rows])
            # A node's other edges take up the walkers, unless it has none.
            removal = -influence / np.maximum(1 - chances, 1e-9)
            only = np.flatnonzero(chances > 1 - 1e-9)
            removal[only] = -flows[only] * worth[weights.indices[only]]
        else:
            influence = flows * worth[weights.indices]
            removal = -influence
        # Walkers that would have arrived are counted on the way in, and not again on the way out.
        arriving = np.bincount(weights.indices, removal, len(self.mass))
        stranding = -(1 - c) * self.subject.start * onward
        return Slopes(influence, removal, arriving + stranding, self)

    def without_each_node(self) -> Floats:
        """The loss's exact change, by Woodbury's identity on the rows that lead to the node.

        It inverts a dense matrix, so it is for small graphs.
        """
        c, steps = self.walk.damping, self.walk.transition.toarray()
        visits = np.linalg.inv(np.eye(len(steps)) - c * steps)
        onward = steps @ visits
        changes = np.zeros(len(steps))
        for node in np.flatnonzero(steps.any(axis=0) | steps.any(axis=1)).tolist():
            check_stop()
            rows = np.union1d(np.flatnonzero(steps[:, node]), [node])
            chances = steps[rows, node][:, None]
            after = onward[rows] - chances * visits[node]
            if self.subject.fixed_degrees is None:
                after *= np.where(chances < 1 - 1e-9, 1 / np.maximum(1 - chances, 1e-9), 0)
            after[rows == node] = 0
            shift = c * (after - onward[rows])
            amounts = np.linalg.solve((np.eye(len(rows)) - shift[:, rows]).T, self.mass[rows])
            changes[node] = replace(self, mass=self.mass + amounts @ shift).value - self.value
        return changes

    @cached_property
    def _loss(self) -> tuple[float, Floats]:
        """The loss, and its gradient by the mass."""
        scores = self.mass[: self.subject.ranked]
        total = scores.sum() if self.subject.normalised else 1.0
        value, gradient = self.subject.loss.evaluate(scores / total)
        if self.subject.normalised:  # equation 13, which mixes up r and r/S as printed
            gradient = (gradient - gradient @ scores / total) / total
        return value, np.pad(gradient, (0, len(self.mass) - len(scores)))


@dataclass(frozen=True)
class Slopes:
    influence: Floats  # by entry: w·∂f/∂w
    removal: Floats  # by entry: the change of f without it, to first order in the step's chances
    node_removal: Floats  # by node: the same, without all its edges
    ranking: Ranking
