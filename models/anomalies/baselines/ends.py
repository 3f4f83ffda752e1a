"""The roster of ends: nodes as sources, and nodes as targets."""

import numpy as np

from graphtide.models.anomalies.baselines.clock import Clock
from graphtide.models.anomalies.baselines.kernels.history import fill_end_keys
from graphtide.models.anomalies.baselines.kernels.roster import ROLE
from graphtide.models.anomalies.baselines.roster import Roster, Visit
from graphtide.models.arrays import Ints
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.id_table import IdTable
from graphtide.models.graph.ids import Ids
from graphtide.models.state import State

SOURCE, TARGET = 0, 1


class Ends(Roster):
    """An end's key is twice the number of its id, plus its role."""

    ROLES = 2

    def __init__(self, clock: Clock) -> None:
        super().__init__(clock)
        self.names = IdTable()

    def visit_edges(self, edges: StepEdges, target_role: int) -> Visit:
        """Its `places` are those of all sources, and then of all targets."""
        sources, targets = self.names.add(edges.sources), self.names.add(edges.targets)
        keys = np.empty(2 * len(sources), np.int64)
        fill_end_keys(sources, targets, target_role, keys)
        return self.visit(keys, edges.step)

    def ids(self, slots: Ints) -> Ids:
        return self.names.ids[self._keys.keys[slots] // 2]

    def id(self, slot: int) -> str:
        return self.names.ids[int(self._keys.keys[slot]) // 2]

    def role(self, slot: int) -> int:
        return int(self._keys.keys[slot]) % 2

    def twins(self, slots: Ints) -> Ints:
        """The slots of the same nodes in their other role, or -1."""
        return self.find(self._keys.keys[slots] ^ 1)

    def state(self) -> State:
        return super().state() | {"keys": self.ids(np.arange(self._keys.size)).texts()}

    def restore(self, state: State) -> None:
        roles = state["facts"][:, ROLE].astype(np.int64)
        super().restore(state | {"keys": 2 * self.names.add(state["keys"]) + roles})

    def _keep(self, slots: Ints) -> None:
        ids, self.names = self.ids(slots), IdTable()
        self._fill(2 * self.names.add(ids) + self._keys.keys[slots] % 2, self._facts.rows[slots])
