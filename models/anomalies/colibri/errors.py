"""The reconstruction errors of one step."""

from typing import NamedTuple

import numpy as np

from graphtide.models.anomalies.colibri.traffic import distinct
from graphtide.models.anomalies.scale import for_ranking
from graphtide.models.arrays import Floats, Ints
from graphtide.models.graph.id_table import among
from graphtide.models.graph.ids import Ids
from graphtide.models.state import State


class NodeErrors(NamedTuple):
    """The nodes of one side that were active in a step."""

    ids: Ids
    errors: Floats  # the squared residual of the node's log-weights

    def top(self, k: int) -> list[tuple[str, float]]:
        """Up to k nodes with an error, the largest first and ties by id."""
        sizes = for_ranking(self.errors)
        floor = np.partition(sizes, -k)[-k] if 0 < k < len(sizes) else 0.0
        (leading,) = ((sizes >= floor) & (sizes > 0)).nonzero()
        columns = (-sizes[leading]).tolist(), self.ids[leading], self.errors[leading].tolist()
        return [(name, error) for _, name, error in sorted(zip(*columns, strict=True))[:k]]


class StepErrors(NamedTuple):
    """How badly the past explains one step. Its nodes are listed only for someone who asks."""

    step: int
    ids: tuple[Ids, Ids]  # of each pair's source, and of its target
    numbers: tuple[Ints, Ints]  # equal where the ids are
    by_pair: Floats  # 2 x pairs: the errors of those nodes
    error: float  # the squared error of the whole graph: the mean of the two sides' totals
    energy: float  # the sum of the squared entries, which is the most that the error can be
    undirected: bool  # then the two sides are the same

    @property
    def accuracy(self) -> float:
        """Eq. 8.6, from 0 to 1."""
        return max(0.0, 1 - self.error / self.energy) if self.energy else 1.0

    @property
    def sources(self) -> NodeErrors:
        return self._side(0)[0]

    @property
    def targets(self) -> NodeErrors:
        return self._side(1)[0]

    def without(self, name: str) -> "StepErrors | None":
        (sources, targets), (rows, columns) = self.ids, self.numbers
        if not (kept := ~among(sources, [name]) & ~among(targets, [name])).any():
            return None
        ids, numbers = (sources[kept], targets[kept]), (rows[kept], columns[kept])
        return self._replace(ids=ids, numbers=numbers, by_pair=self.by_pair[:, kept])

    def _side(self, end: int) -> tuple[NodeErrors, Ints]:
        """Also where each pair's node is among them."""
        ids, numbers, errors = self.ids[end], self.numbers[end], self.by_pair[end]
        if self.undirected:
            ids = Ids.joined([each.packed() for each in self.ids])
            numbers, errors = np.concatenate(self.numbers), self.by_pair.ravel()
        nodes, places = distinct(numbers)
        mentions = np.empty_like(nodes)
        mentions[places] = np.arange(len(places))
        own = places.reshape(2, -1)[end] if self.undirected else places
        return NodeErrors(ids[mentions], errors[mentions]), own

    def state(self) -> State:
        state: State = {"step": self.step, "error": self.error, "energy": self.energy}
        for end, name in enumerate(("source", "target")):
            side, state[f"{name}_of"] = self._side(end)
            state[f"{name}s"] = {"ids": side.ids.texts(), "errors": side.errors}
        return state

    @classmethod
    def restored(cls, state: State, undirected: bool) -> "StepErrors":
        sources, targets = state["sources"], state["targets"]
        source_of, target_of = numbers = state["source_of"].copy(), state["target_of"].copy()
        ids = Ids.of(sources["ids"])[source_of], Ids.of(targets["ids"])[target_of]
        by_pair = np.array([sources["errors"][source_of], targets["errors"][target_of]])
        return cls(
            state["step"], ids, numbers, by_pair, state["error"], state["energy"], undirected
        )
