"""When each pair was last removed, so that an older edge that comes late does not bring it back."""

import numpy as np

from graphtide.models.arrays import Bools, Ints
from graphtide.models.graph.edges import LONG_AGO, StepEdges
from graphtide.models.graph.growth import grown
from graphtide.models.graph.id_table import IdTable, among
from graphtide.models.graph.ids import Ids
from graphtide.models.graph.keys import KeyTable
from graphtide.models.graph.pairs import pack, unpack
from graphtide.models.state import State

_FEW_PAIRS = 64
_END_OF_STEP = np.iinfo(np.int64).max


class Tombstones:
    """They go by ids, since the nodes of a removed pair may have left the graph, or never come."""

    def __init__(self) -> None:
        self.kept_from = LONG_AGO  # the first step whose removals count
        self._latest = LONG_AGO
        self._names, self._keys = IdTable(), KeyTable()
        self._moments: Ints = np.zeros((0, 2), np.int64)  # by row: the step, and the time in it
        self._prune_at = _FEW_PAIRS

    def note(self, step: int, sources: Ids, targets: Ids, times: Ints) -> None:
        if self._keys.size > self._prune_at:
            self.restore(self.state())
        rows = self._rows(sources, targets)
        steps, earlier = self._moments[rows].T
        is_later = (step > steps) | ((step == steps) & (times > earlier))
        self._moments[rows[is_later]] = np.column_stack((np.full(len(rows), step), times))[is_later]
        self._latest = max(self._latest, step)

    def first_times(self, edges: StepEdges) -> Ints | None:
        """By row, the time in the step from which its events count; None if all of them do."""
        first_step = max(edges.step, self.kept_from)
        if self._latest < first_step or not self._keys.size:
            return None
        keys = pack(self._names.find(edges.sources), self._names.find(edges.targets))
        rows = self._keys.find(keys)
        steps, times = self._moments[rows].T
        if not (counts := (rows >= 0) & (steps >= first_step)).any():
            return None
        return np.where(counts, np.where(steps > edges.step, _END_OF_STEP, times), 0)

    def forget(self, name: str) -> None:
        sources, targets = self._ends(np.ones(self._keys.size, bool))
        self._moments[: self._keys.size][among(sources, [name]) | among(targets, [name])] = LONG_AGO

    def state(self) -> State:
        moments = self._moments[: self._keys.size]
        kept = moments[:, 0] >= max(self.kept_from, LONG_AGO + 1)
        sources, targets = self._ends(kept)
        return {
            "kept_from": self.kept_from,
            "sources": sources.texts(),
            "targets": targets.texts(),
            "moments": moments[kept],
        }

    def restore(self, state: State) -> None:
        self._names, self._keys, moments = IdTable(), KeyTable(), state["moments"]
        self._moments = np.zeros((0, 2), np.int64)
        rows = self._rows(Ids.of(state["sources"]), Ids.of(state["targets"]))
        self._moments[rows] = moments
        self.kept_from, self._latest = state["kept_from"], int(moments[:, 0].max(initial=LONG_AGO))
        self._prune_at = 2 * len(rows) + _FEW_PAIRS

    def _rows(self, sources: Ids, targets: Ids) -> Ints:
        known = self._keys.size
        rows = self._keys.add(pack(self._names.add(sources), self._names.add(targets)))
        self._moments = grown(self._moments, self._keys.size)
        self._moments[known : self._keys.size] = LONG_AGO
        return rows

    def _ends(self, rows: Bools) -> tuple[Ids, Ids]:
        sources, targets = unpack(self._keys.keys[: self._keys.size][rows])
        return self._names.ids[sources], self._names.ids[targets]
