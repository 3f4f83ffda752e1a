"""Which columns of a stream are sampled."""

import numpy as np

from graphtide.models.anomalies.colibri.nodes import Nodes
from graphtide.models.arrays import Floats, Ints
from graphtide.models.state import State

EMPTY = -1


class Reservoir:
    """Numbered slots, each held by a node.

    The thesis leaves resampling open. Here each column draws the priority energy / Exp(1) in each
    period, priorities fade, and the highest hold the slots. The largest of such draws is
    distributed like one draw for their sum, so this samples without replacement in proportion to
    faded energy, yet remembers nothing about the columns outside the sample.
    """

    def __init__(self, slots: int) -> None:
        self.most_slots = slots  # they are made as columns come, so a tiny graph stays cheap
        self.nodes: Ints = np.zeros(0, dtype=np.int64)
        self.priorities = np.zeros(0)  # 0 in an empty slot
        self.freshness = np.zeros(0)  # how far a column has faded since it was last active

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def held(self) -> Ints:
        return self.nodes.compress(self.nodes != EMPTY)

    def fade(self, factor: float) -> None:
        self.priorities *= factor
        self.freshness *= factor

    def offer(self, nodes: Ints, energies: Floats, random: np.random.Generator) -> Ints:
        """Draw for these distinct nodes. Returns the slots that changed hands."""
        draws = energies / random.standard_exponential(len(nodes))
        slots = self.slots_of(nodes)
        inside = slots != EMPTY
        np.maximum.at(self.priorities, slots[inside], draws[inside])
        self._widen_to(len(self.held) + len(nodes) - int(inside.sum()))
        outside = np.flatnonzero(~inside & (draws > self.priorities.min()))
        ranking = np.argsort(-np.concatenate([self.priorities, draws[outside]]), kind="stable")
        winners, losers = ranking[: len(self)], ranking[len(self) :]
        entering, freed = (
            outside[winners[winners >= len(self)] - len(self)],
            losers[losers < len(self)],
        )
        self.nodes[freed], self.priorities[freed] = nodes[entering], draws[entering]
        return freed

    def slots_of(self, nodes: Ints) -> Ints:
        """EMPTY for a node that holds none."""
        by_node = np.full(max(nodes.max(), self.nodes.max(initial=0)) + 2, EMPTY)
        by_node[self.nodes] = np.arange(len(self))  # empty slots land in the spare last cell
        return by_node[nodes]

    def expire(self, faded: float) -> Ints:
        """Empty the slots of columns that have faded this far in silence. Returns which."""
        expired = np.flatnonzero((self.freshness < faded) & (self.nodes != EMPTY))
        self.nodes[expired], self.priorities[expired] = EMPTY, 0
        return expired

    def narrow(self) -> Ints:
        """Give up the slots beyond the most, from the lowest priority. Returns those that stay."""
        kept = np.argsort(-self.priorities, kind="stable")[: self.most_slots]
        self.nodes, self.priorities = self.nodes[kept], self.priorities[kept]
        self.freshness = self.freshness[kept]
        return kept

    def _widen_to(self, wanted: int) -> None:
        if (more := min(wanted, self.most_slots) - len(self)) > 0:
            self.nodes = np.pad(self.nodes, (0, more), constant_values=EMPTY)
            self.priorities = np.pad(self.priorities, (0, more))
            self.freshness = np.pad(self.freshness, (0, more))

    def state(self, nodes: Nodes) -> State:
        ids = np.full(len(self), "", dtype=object)
        ids[self.nodes != EMPTY] = nodes.ids_of(self.held)
        return {"column_ids": ids, "priorities": self.priorities, "freshness": self.freshness}

    def restore(self, state: State, nodes: Nodes) -> None:
        self.priorities, self.freshness = state["priorities"], state["freshness"]
        ids = state["column_ids"]
        self.nodes = np.full(len(ids), EMPTY)
        self.nodes[ids != ""] = nodes.add(ids[ids != ""])
