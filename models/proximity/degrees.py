"""Fixed degrees, under which proximity never falls as edges are added (Tong's thesis, 6.3)."""

import numpy as np

from graphtide.models.arrays import Bools, Floats, Ints
from graphtide.models.graph.graph import Graph
from graphtide.models.graph.growth import grown
from graphtide.models.graph.pairs import unpack
from graphtide.models.graph.totals import Change
from graphtide.models.state import State

HEADROOM = 1000.0


class FixedDegrees:
    """Fixes a node's degree at `HEADROOM` times its first, and again whenever it outgrows that.

    It follows every change at once, so that no degree depends on when scores were asked for.
    Fixed degrees are true weights, which do not decay. A node that leaves forgets its degree.
    """

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self.raised = 0
        self._loads = self._live_degrees()  # in the graph's stored units
        self._fixed = [HEADROOM * graph.totals.scale * loads for loads in self._loads]

    def of(self, side: int) -> Floats:
        """The degree of each slot of a side; 0 for a free slot or a dead end."""
        return self._fixed[side][: self._graph.sides[side].size]

    def of_all(self) -> Floats:
        """The same for all sides, one after the other."""
        return np.concatenate([self.of(side) for side in range(len(self._fixed))])

    def changed(self, change: Change) -> None:
        graph = self._graph
        sources, targets = unpack(change.keys)
        gains = change.after - change.before
        if graph.kind == "bipartite":
            self._load(0, sources, gains)
            self._load(1, targets, gains)
        else:
            back = gains * (sources != targets) * (graph.kind == "undirected")
            self._load(0, np.concatenate([sources, targets]), np.concatenate([gains, back]))

    def rebased(self, kept: list[Bools] | None) -> None:
        if kept is None:
            self._loads = self._live_degrees()
        else:
            self._loads, self._fixed = _select(self._loads, kept), _select(self._fixed, kept)

    def state(self) -> State:
        kept = [side.present() for side in self._graph.sides]
        return {"loads": _select(self._loads, kept), "fixed": _select(self._fixed, kept)}

    def restore(self, state: State) -> None:
        self._loads = [loads.copy() for loads in state["loads"]]
        self._fixed = [fixed.copy() for fixed in state["fixed"]]

    def _load(self, side: int, slots: Ints, gains: Floats) -> None:
        nodes = self._graph.sides[side]
        loads = self._loads[side] = grown(self._loads[side], nodes.size)
        fixed = self._fixed[side] = grown(self._fixed[side], nodes.size)
        np.add.at(loads, slots, gains)
        gone = slots[~nodes.present(slots)]
        loads[gone] = fixed[gone] = 0
        scale = self._graph.totals.scale
        outgrown = slots[loads[slots] * scale > fixed[slots]]
        if len(outgrown):
            outgrown = np.unique(outgrown)
            self.raised += int(np.count_nonzero(fixed[outgrown]))
            fixed[outgrown] = HEADROOM * scale * loads[outgrown]

    def _live_degrees(self) -> list[Floats]:
        matrix = self._graph.matrix()
        outgoing, incoming = matrix @ np.ones(matrix.shape[1]), np.ones(matrix.shape[0]) @ matrix
        if self._graph.kind == "undirected":
            return [outgoing + incoming - matrix.diagonal()]
        return [outgoing, incoming][: len(self._graph.sides)]


def _select(arrays: list[Floats], kept: list[Bools]) -> list[Floats]:
    return [array[: len(mask)][mask] for array, mask in zip(arrays, kept, strict=True)]
