"""A graph's edges as a plain list, which is far quicker to take than a view."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from graphtide.models.arrays import Floats, Ints, Texts
from graphtide.models.graph.id_table import among
from graphtide.models.graph.ids import Ids
from graphtide.models.graph.pairs import unpack
from graphtide.models.graph.view import Kind, Node, Side

Direction = Literal["out", "in"]


class Partners(NamedTuple):
    """The other ends of one node's edges, in no order."""

    direction: Direction | None  # None in an undirected graph
    side: Side | None
    ids: Texts
    weights: Floats
    first_steps: Ints


@dataclass(frozen=True, eq=False)
class FrozenEdges:
    """A copy of the table of pairs as it lay, dead rows and all. Safe to share by threads."""

    kind: Kind
    stored_ids: dict[Side | None, Ids]  # by side and slot; "" in a free slot
    keys: Ints
    stored_weights: Floats
    scale: float  # a true weight is the stored one times this
    first_steps: Ints

    def __contains__(self, node: Node) -> bool:
        return self._slot(node) is not None

    def partners(self, node: Node) -> list[Partners]:
        """One entry for each direction that such a node can have, even if it has no edge."""
        slot = self._slot(node)
        sources, targets = self._ends
        leaving, arriving = (self._rows(ends, slot) for ends in (sources, targets))
        if self.kind == "undirected":
            arriving = arriving[sources[arriving] != slot]  # a self-loop counts once
            others = np.concatenate([targets[leaving], sources[arriving]])
            return [self._listed(None, None, others, np.concatenate([leaving, arriving]))]
        if node.side == "source":
            return [self._listed("out", "target", targets[leaving], leaving)]
        if node.side == "target":
            return [self._listed("in", "source", sources[arriving], arriving)]
        return [
            self._listed("out", None, targets[leaving], leaving),
            self._listed("in", None, sources[arriving], arriving),
        ]

    @cached_property
    def ids(self) -> dict[Side | None, Texts]:
        return {side: ids.texts() for side, ids in self.stored_ids.items()}

    @cached_property
    def node_weights(self) -> dict[Side | None, Floats]:
        """By side and slot, the weight of a node's edges, each counted once. 0 in a free slot."""
        (sources, targets), weights = self._ends, self.stored_weights

        def summed(slots: Ints, values: Floats, side: Side | None) -> Floats:
            return np.bincount(slots, values, len(self.stored_ids[side])) * np.float64(self.scale)

        if self.kind == "bipartite":
            return {
                "source": summed(sources, weights, "source"),
                "target": summed(targets, weights, "target"),
            }
        arriving = summed(targets, weights * (sources != targets), None)
        return {None: summed(sources, weights, None) + arriving}

    @cached_property
    def _ends(self) -> tuple[Ints, Ints]:
        return unpack(self.keys)

    def _slot(self, node: Node) -> int | None:
        found = np.flatnonzero(among(self.stored_ids[node.side], [node.id]))
        return int(found[0]) if node.id and len(found) else None

    def _rows(self, ends: Ints, slot: int | None) -> Ints:
        rows = np.zeros(0, np.int64) if slot is None else np.flatnonzero(ends == slot)
        return rows[self.stored_weights[rows] > 0]

    def _listed(
        self, direction: Direction | None, side: Side | None, others: Ints, rows: Ints
    ) -> Partners:
        weights = self.stored_weights[rows] * self.scale
        ids = self.stored_ids[side][others].texts()
        return Partners(direction, side, ids, weights, self.first_steps[rows])
