"""Which columns of a stream are sampled."""

import numpy as np

from graphtide.models.anomalies.colibri.traffic import Numbering, distinct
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

    def offer(
        self, columns: Ints, values: Floats, random: np.random.Generator
    ) -> tuple[Ints, Ints]:
        """Draw for the columns of one period's entries.

        Returns each entry's slot or EMPTY, and the slots that changed hands.
        """
        nodes, places = distinct(np.concatenate([columns, self.nodes]))
        places, holders = places[: len(columns)], places[len(columns) :]
        draws = np.bincount(places, values * values).astype(float, copy=False)
        draws /= random.standard_exponential(len(draws))
        (active,) = (holders < len(draws)).nonzero()
        insiders, slots = holders[active], np.full(len(draws), EMPTY)
        slots[insiders] = active
        self.priorities[active] = np.maximum(self.priorities[active], draws[insiders])
        if len(self) < self.most_slots:
            self._widen_to(len(self.held) + len(draws) - len(active))
        (rivals,) = ((slots == EMPTY) & (draws > self.priorities.min())).nonzero()
        if not len(rivals):
            return slots[places], rivals
        ranking = (-np.concatenate([self.priorities, draws[rivals]])).argsort(kind="stable")
        winners, losers = ranking[: len(self)], ranking[len(self) :]
        entering = rivals[winners[winners >= len(self)] - len(self)]
        freed = losers[losers < len(self)]
        self.nodes[freed], self.priorities[freed] = nodes[entering], draws[entering]
        slots[entering] = freed
        slots[insiders[self.nodes[active] != nodes[insiders]]] = EMPTY  # those that lost theirs
        return slots[places], freed

    def expire(self, faded: float) -> Ints:
        """Empty the slots of columns that have faded this far in silence. Returns which."""
        expired: Ints = ((self.freshness < faded) & (self.nodes != EMPTY)).nonzero()[0]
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

    def state(self, numbering: Numbering) -> State:
        ids = np.full(len(self), "", dtype=object)
        ids[self.nodes != EMPTY] = numbering.ids_of(self.held)
        return {"column_ids": ids, "priorities": self.priorities, "freshness": self.freshness}

    def restore(self, state: State, numbering: Numbering) -> None:
        self.priorities, self.freshness = state["priorities"], state["freshness"]
        ids = state["column_ids"]
        self.nodes = np.full(len(ids), EMPTY)
        self.nodes[ids != ""] = numbering.add(ids[ids != ""])
