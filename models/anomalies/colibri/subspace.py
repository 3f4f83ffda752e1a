"""The span of a sample of columns that follows a stream, kept by Colibri-D."""

from itertools import repeat

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.anomalies.colibri.core import Core
from graphtide.models.anomalies.colibri.traffic import Traffic
from graphtide.models.anomalies.scale import for_ranking
from graphtide.models.arrays import Floats, Ints, Texts
from graphtide.models.state import State

TOLERANCE = 0.05  # a column this near to the span adds noise, not a pattern
MAX_ROWS = 4096
FAINT = 1e-3  # a row under this in every unit column is forgotten, as is a column faded this far
DENSE_CELLS = 20_000  # up to here a dense product is quicker than setting up a sparse one
CHUNK = 4096


class Subspace:
    """What the columns of recent traffic looked like, in bounded memory.

    The thesis leaves resampling open. Here each column draws the priority energy / Exp(1) in each
    period, priorities fade, and the highest hold the slots. The largest of such draws is
    distributed like one draw for their sum, so this samples without replacement in proportion to
    faded energy, yet remembers nothing about the columns outside the sample.
    """

    def __init__(self, slots: int) -> None:
        self._most_slots = slots  # they are made as columns come, so a tiny graph stays cheap
        self.core = Core(0, TOLERANCE)
        self.column_ids: Texts = np.empty(0, dtype=object)
        self._priorities = np.zeros(0)  # 0 in an empty slot
        self._lengths = np.zeros(0)
        self._freshness = np.zeros(0)  # how far a column has faded since it was last active
        self.row_ids: Texts = np.empty(0, dtype=object)
        self.columns = np.zeros((0, 0))  # of unit length: fading alone changes none
        self._prepare()

    def explained(self, traffic: Traffic) -> Floats:
        """The squared length of each column's projection on the span. No entry may repeat."""
        height, width = len(traffic.row_ids), len(traffic.column_ids)
        rows = _find(self._row_of, traffic.row_ids)
        if height * max(width, len(self._lengths)) <= DENSE_CELLS:
            matrix = np.zeros((width, height))
            matrix[traffic.columns, traffic.rows] = traffic.values
            projections = matrix @ self._orthonormal[rows]
            return np.asarray(np.vecdot(projections, projections))
        rows = rows[traffic.rows]
        known = rows >= 0
        sparse = csr_array(
            (traffic.values[known], (traffic.columns[known], rows[known])),
            shape=(width, len(self._orthonormal)),
        )
        result = np.zeros(width)
        reached = np.flatnonzero(np.diff(sparse.indptr))
        for start in range(0, len(reached), CHUNK):
            chunk = reached[start : start + CHUNK]
            projections = (sparse if len(chunk) == width else sparse[chunk]) @ self._orthonormal
            result[chunk] = np.vecdot(projections, projections)
        return result

    def learn(self, traffic: Traffic, fade: float, random: np.random.Generator) -> None:
        """Multiply the past by `fade`, resample, and add one period's traffic."""
        self._priorities *= fade
        self._lengths *= fade
        self._freshness *= fade
        slots = self._resample(traffic, random)[traffic.columns]
        sampled = (slots >= 0) & (traffic.values > 0)
        changed = self._add(traffic, sampled.nonzero()[0], slots[sampled])
        self._freshness[changed] = 1
        changed = np.union1d(changed, self._expire_columns())
        changed = np.union1d(changed, self._forget_faint_rows())
        self.core.update(changed, self._normalise(changed).T @ self.columns)
        self._prepare()

    def _resample(self, traffic: Traffic, random: np.random.Generator) -> Ints:
        """The slot of each of the traffic's columns, or -1. A column keeps the slot it has."""
        held = np.flatnonzero(self._priorities).tolist()
        slots = _find(dict(zip(self.column_ids[held], held, strict=True)), traffic.column_ids)
        size = self._widen_to(len(held) + int((slots < 0).sum()))
        draws = traffic.column_energies() / random.standard_exponential(len(slots))
        inside = slots >= 0
        np.maximum.at(self._priorities, slots[inside], draws[inside])
        outside = np.flatnonzero(~inside & (draws > self._priorities.min()))
        ranking = np.argsort(-np.concatenate([self._priorities, draws[outside]]), kind="stable")
        entering = outside[ranking[:size][ranking[:size] >= size] - size]
        freed = ranking[size:][ranking[size:] < size]
        slots[np.isin(slots, freed)] = -1
        slots[entering] = freed
        self.column_ids[freed] = traffic.column_ids[entering]
        self._priorities[freed] = draws[entering]
        self._lengths[freed] = 0
        return slots

    def _widen_to(self, wanted: int) -> int:
        """Returns how many slots there then are."""
        if (more := min(wanted, self._most_slots) - len(self.column_ids)) > 0:
            self.core.widen(more)
            self.column_ids = np.append(self.column_ids, np.full(more, "", dtype=object))
            self._priorities = np.pad(self._priorities, (0, more))
            self._lengths = np.pad(self._lengths, (0, more))
            self._freshness = np.pad(self._freshness, (0, more))
            self.columns = np.pad(self.columns, ((0, 0), (0, more)))
        return len(self.column_ids)

    def _add(self, traffic: Traffic, entries: Ints, slots: Ints) -> Ints:
        """Add these entries to the columns in their slots. Returns the slots that changed."""
        changed = np.unique(slots)
        values, rows = traffic.values[entries], traffic.rows[entries]
        mass = np.bincount(rows, values, len(traffic.row_ids)).astype(float, copy=False)
        present = np.flatnonzero(mass)
        places = np.full(len(mass), -1)
        places[present] = _find(self._row_of, traffic.row_ids[present])
        new = present[places[present] < 0]
        new = new[np.argsort(-for_ranking(mass[new]), kind="stable")[:MAX_ROWS]]
        places[new] = len(self.row_ids) + np.arange(len(new))
        self.row_ids = np.concatenate([self.row_ids, traffic.row_ids[new]])
        self.columns = np.vstack([self.columns, np.zeros((len(new), len(self._lengths)))])

        kept = places[rows] >= 0
        scales = self._lengths + np.bincount(slots, values, len(self._lengths))
        self.columns[:, changed] *= self._lengths[changed] / scales[changed]
        self._lengths[changed] = scales[changed]
        np.add.at(self.columns, (places[rows[kept]], slots[kept]), (values / scales[slots])[kept])
        self._normalise(changed)
        return changed

    def _normalise(self, slots: Ints) -> Floats:
        columns = self.columns[:, slots]
        lengths = np.linalg.norm(columns, axis=0)
        columns /= np.where(lengths > 0, lengths, 1)
        self.columns[:, slots] = columns
        self._lengths[slots] *= lengths
        return columns

    def _expire_columns(self) -> Ints:
        """Empty the slots of columns that have long been silent. Returns which."""
        expired = np.flatnonzero((self._freshness < FAINT) & (self._priorities > 0))
        self.columns[:, expired] = self._priorities[expired] = 0
        self.column_ids[expired] = ""
        return expired

    def _forget_faint_rows(self) -> Ints:
        """Returns the slots whose columns lost an entry."""
        strength = self.columns.max(axis=1)
        keep = strength >= FAINT
        keep[np.argsort(-for_ranking(strength), kind="stable")[MAX_ROWS:]] = False
        changed = np.flatnonzero(self.columns[~keep].any(axis=0))
        self.row_ids, self.columns = self.row_ids[keep], self.columns[keep]
        return changed

    def _prepare(self) -> None:
        self._row_of = dict(zip(self.row_ids.tolist(), range(len(self.row_ids)), strict=True))
        whitening = self.core.whitening()
        # An unknown id is row -1, which is zero.
        self._orthonormal = np.vstack([self.columns @ whitening, np.zeros(whitening.shape[1])])

    def state(self) -> State:
        rows, slots = self.columns.nonzero()
        return {
            "core": self.core.state(),
            "column_ids": self.column_ids,
            "priorities": self._priorities,
            "lengths": self._lengths,
            "freshness": self._freshness,
            "row_ids": self.row_ids,
            "entries": {"rows": rows, "slots": slots, "values": self.columns[rows, slots]},
        }

    def restore(self, state: State) -> None:
        self.core.restore(state["core"])
        self.column_ids, self.row_ids = state["column_ids"], state["row_ids"]
        self._priorities, self._lengths = state["priorities"], state["lengths"]
        self._freshness = state["freshness"]
        entries = state["entries"]
        self.columns = np.zeros((len(self.row_ids), len(self.column_ids)))
        self.columns[entries["rows"], entries["slots"]] = entries["values"]
        self._prepare()


def _find(places: dict[str, int], ids: Texts) -> Ints:
    return np.fromiter(map(places.get, ids.tolist(), repeat(-1)), np.int64, len(ids))
