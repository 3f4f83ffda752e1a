"""The reconstruction errors of one step."""

from typing import NamedTuple

import numpy as np

from graphtide.models.anomalies.scale import for_ranking
from graphtide.models.arrays import Floats, Ints, Texts
from graphtide.models.graph.ids import Ids
from graphtide.models.state import State


class NodeErrors(NamedTuple):
    """The nodes of one side that were active in a step."""

    mentions: tuple[tuple[Ids, Ints], ...]  # ids, perhaps repeated, with their places here
    errors: Floats  # the squared residual of the node's log-weights
    energies: Floats  # their squared length, which is the most that the error can be
    error: float  # the totals of those two
    energy: float

    @property
    def ids(self) -> Texts:
        return self.ids_at(np.arange(len(self.errors)))

    def ids_at(self, nodes: Ints) -> Texts:
        ids = np.empty(len(nodes), dtype=object)
        for mentioned, places in self.mentions:
            rows = np.full(len(self.errors), -1)
            rows[places] = np.arange(len(places))
            rows = rows[nodes]
            ids[rows >= 0] = mentioned[rows[rows >= 0]].texts()
        return ids

    def top(self, k: int) -> list[tuple[str, float]]:
        """Up to k nodes with an error, the largest first and ties by id."""
        sizes = for_ranking(self.errors)
        floor = np.partition(sizes, -k)[-k] if 0 < k < len(sizes) else 0.0
        leading = np.flatnonzero((sizes >= floor) & (sizes > 0))
        columns = -sizes[leading], self.ids_at(leading), self.errors[leading]
        ranked = sorted(zip(*(column.tolist() for column in columns), strict=True))
        return [(name, error) for _, name, error in ranked[:k]]

    def state(self) -> State:
        return {"ids": self.ids} | {name: getattr(self, name) for name in self._fields[1:]}

    @classmethod
    def restored(cls, state: State) -> "NodeErrors":
        errors, energies = state["errors"], state["energies"]
        totals = state.get("error", errors.sum()), state.get("energy", energies.sum())
        mention = Ids.of(state["ids"]), np.arange(len(errors))
        return cls((mention,), errors, energies, *map(float, totals))


class StepErrors(NamedTuple):
    """How badly the past explains one step. In an undirected graph the two sides are the same."""

    step: int
    sources: NodeErrors
    targets: NodeErrors
    source_of: Ints  # for each of the step's pairs, its place in `sources`
    target_of: Ints

    @property
    def error(self) -> float:
        """The squared error of the whole graph: the mean of the two sides' totals."""
        return (self.sources.error + self.targets.error) / 2

    @property
    def accuracy(self) -> float:
        """Eq. 8.6, from 0 to 1."""
        energy = self.targets.energy
        return max(0.0, 1 - self.error / energy) if energy else 1.0

    def state(self) -> State:
        return self._asdict() | {"sources": self.sources.state(), "targets": self.targets.state()}

    @classmethod
    def restored(cls, state: State) -> "StepErrors":
        sources, targets = map(NodeErrors.restored, (state["sources"], state["targets"]))
        return cls(state["step"], sources, targets, state["source_of"], state["target_of"])
