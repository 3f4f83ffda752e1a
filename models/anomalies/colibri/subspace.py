"""The span of a sample of columns that follows a stream, kept by Colibri-D."""

import numpy as np

from graphtide.models.anomalies.colibri.columns import Columns, normalise, take
from graphtide.models.anomalies.colibri.core import Core
from graphtide.models.anomalies.colibri.projection import Basis
from graphtide.models.anomalies.colibri.reservoir import EMPTY, Reservoir
from graphtide.models.anomalies.colibri.traffic import Numbering, Traffic
from graphtide.models.anomalies.scale import for_ranking
from graphtide.models.arrays import Bools, Floats, Ints
from graphtide.models.state import State

TOLERANCE = 0.05  # a column this near to the span adds noise, not a pattern
PROBE_EVERY = 16  # updates; with so wide a tolerance, drift takes hundreds to matter
MAX_ROWS = 5120
ROWS_KEPT = 0.8  # of those, when they overflow; so that it does not happen in every period
FAINT = 1e-3  # a row under this in every unit column is forgotten, as is a column faded this far
SLOTS_PER_RENEWAL = 32
LEAST_RENEWALS = 4


class Subspace:
    """What the columns of recent traffic looked like, in bounded memory.

    Nearly every sampled column gains some traffic in a period, and Colibri-D is quick only if few
    change. So the core works on copies, and each period renews the few that are most out of date.
    """

    def __init__(self, slots: int) -> None:
        self.reservoir = Reservoir(slots)
        self.columns = Columns.empty()
        self._lengths = np.zeros(0)  # kept apart from the columns, so that fading changes none
        self.core = Core(0, TOLERANCE, PROBE_EVERY)
        self.basis = Basis.of(self.columns, self.core)

    def learn(self, traffic: Traffic, fade: float, random: np.random.Generator) -> None:
        """Multiply the past by `fade`, resample, and add one period's traffic."""
        self._add(self._resample(traffic, fade, random))
        strengths, moves = normalise(self.columns, self._lengths)
        cut = np.zeros(len(moves), dtype=bool)
        if len(strengths) > MAX_ROWS or ((strengths > 0) & (strengths < FAINT)).any():
            cut = self._forget_rows(strengths)
            _, moves = normalise(self.columns, self._lengths)
        renewed = self._due(moves, cut)
        self.core.update(renewed, take(self.columns, renewed, len(moves)))
        self.basis = Basis.of(self.columns, self.core)

    def forget(self, node: int) -> None:
        """Its row, and its column if that is in the sample."""
        columns, reservoir, width = self.columns, self.reservoir, len(self._lengths)
        is_its = reservoir.nodes == node
        reservoir.nodes[is_its], reservoir.priorities[is_its] = EMPTY, 0
        entries = columns.by_entry(columns.nodes == node) | is_its[columns.slots]
        if len(changed := np.unique(columns.slots[entries])):
            columns.current[entries] = columns.taken[entries] = 0
            self.columns = columns.without_zeros(width)
            normalise(self.columns, self._lengths)
            self.core.update(changed, take(self.columns, changed, width))
            self.basis = Basis.of(self.columns, self.core)

    def _resample(self, traffic: Traffic, fade: float, random: np.random.Generator) -> Traffic:
        """Returns the entries of the sampled columns, by slot."""
        reservoir = self.reservoir
        reservoir.fade(fade)
        slots, freed = reservoir.offer(traffic.columns, traffic.values, random)
        (sampled,) = ((slots != EMPTY) & (traffic.values > 0)).nonzero()
        slots = slots[sampled]
        reservoir.freshness[slots] = 1
        if more := len(reservoir) - len(self._lengths):
            self.core.widen(more)
            self._lengths = np.pad(self._lengths, (0, more))
        self._lengths *= fade
        self._lengths[freed] = self._lengths[reservoir.expire(FAINT)] = 0
        return Traffic(traffic.rows[sampled], slots, traffic.values[sampled])

    def _add(self, sampled: Traffic) -> None:
        rows, slots, values = sampled
        # Dividing by a bound on the new length keeps the squares of any weights in range.
        bounds = self._lengths + np.bincount(slots, values, len(self._lengths))
        retained = self._lengths / np.where(bounds > 0, bounds, 1)
        self.columns = self.columns.plus(retained, rows, slots, values / bounds[slots])
        self._lengths = bounds

    def _forget_rows(self, strengths: Floats) -> Bools:
        """Those that are faint, or too many. Returns which copies lost an entry to the latter."""
        columns, cut = self.columns, np.zeros(len(self._lengths), dtype=bool)
        columns.current[columns.by_entry(strengths < FAINT)] = 0
        if len(strengths) > MAX_ROWS:
            surplus = np.ones(len(strengths), dtype=bool)
            surplus[_highest(strengths, int(ROWS_KEPT * MAX_ROWS))] = False
            entries = columns.by_entry(surplus)
            cut[columns.slots[entries & (columns.taken > 0)]] = True
            columns.current[entries] = columns.taken[entries] = 0
        self.columns = columns.without_zeros(len(cut))
        return cut

    def _due(self, moves: Floats, cut: Bools) -> Ints:
        """The slots to renew. Those that were cut, filled or emptied cannot wait."""
        due: Bools = cut | ((self.core.cosines.diagonal() > 0) != (self._lengths > 0))
        (moved,) = ((moves > TOLERANCE) & ~due).nonzero()
        most = max(self.reservoir.most_slots // SLOTS_PER_RENEWAL, LEAST_RENEWALS)
        if len(moved) > most:
            moved = moved[_highest(moves[moved] * self._lengths[moved], most)]
        due[moved] = True
        return due.nonzero()[0]

    def state(self, numbering: Numbering) -> State:
        columns = self.columns
        return self.reservoir.state(numbering) | {
            "core": self.core.state(),
            "lengths": self._lengths,
            "row_ids": numbering.ids_of(columns.nodes),
            "entries": {
                "rows": columns.by_entry(np.arange(len(columns.nodes))),
                "slots": columns.slots,
                "values": columns.current,
                "taken": columns.taken,
            },
        }

    def restore(self, state: State, numbering: Numbering) -> None:
        self.reservoir.restore(state, numbering)
        self.core.restore(state["core"])
        self._lengths, entries = state["lengths"], state["entries"]
        rows = numbering.add(state["row_ids"])
        starts = np.searchsorted(entries["rows"], np.arange(len(rows) + 1))
        self.columns = Columns(
            rows, starts, entries["slots"].copy(), entries["values"].copy(), entries["taken"].copy()
        )
        if len(self.reservoir) > self.reservoir.most_slots:
            self._narrow_to(self.reservoir.narrow())
        self.basis = Basis.of(self.columns, self.core)

    def _narrow_to(self, slots: Ints) -> None:
        cosines = self.core.cosines[np.ix_(slots, slots)]
        self.columns = self.columns.only(slots, len(self._lengths))
        self._lengths = self._lengths[slots]
        self.core = Core(len(slots), TOLERANCE, PROBE_EVERY)
        self.core.rebuild(cosines)


def _highest(values: Floats, count: int) -> Ints:
    """Their places. Of those that differ only by rounding, the earliest comes first."""
    return np.argsort(-for_ranking(values), kind="stable")[:count]
