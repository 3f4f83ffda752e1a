"""What a gauge saw and would not learn. It serves words and queries, and never a score."""

import copy
from typing import Self

import numpy as np

from graphtide.models.anomalies.baselines.clock import GAUGE_SPANS
from graphtide.models.anomalies.baselines.kernels.gauge import Measured
from graphtide.models.anomalies.baselines.roster import Roster, Visit
from graphtide.models.arrays import Bools, Floats

# The columns: a step, and by span what was kept out of the sum as of then. Then by span the
# highest sum that ever stood out, and the highest before the member's last run of such steps.
_STEP = 0
_SUMS, _HIGHS, _EARLIER = (slice(1 + n * GAUGE_SPANS, 1 + (n + 1) * GAUGE_SPANS) for n in range(3))


class Withheld:
    """Its table is touched only when something stands out, so may be shorter than the roster."""

    def __init__(self, roster: Roster) -> None:
        self._clock = roster.clock
        self._table = roster.new_table(_EARLIER.stop)

    def add(self, visit: Visit, measured: Measured, which: Bools) -> None:
        members, measured = visit.members[which], measured[which]
        table = self._table.for_size(visit.size)
        rows, steps = table[members["slot"]], visit.step - np.minimum(members["elapsed"], 0)
        left = self._left(rows, steps)
        rows[:, _EARLIER] = self._earlier(rows, steps)
        rows[:, _HIGHS] = np.maximum(rows[:, _HIGHS], measured["observed"] + left)
        rows[:, _STEP], rows[:, _SUMS] = steps, left + measured["withheld"]
        table[members["slot"]] = rows

    def left(self, slot: int, step: int) -> Floats:
        """By span, what has not leaked away by `step`."""
        left: Floats = self._left(self._row(slot), np.array([step]))[0]
        return left

    def earlier_highs(self, slot: int, step: int) -> Floats:
        """By span, the highest sum that stood out, apart from what goes on at `step`."""
        highs: Floats = self._earlier(self._row(slot), np.array([step]))[0]
        return highs

    def freeze(self) -> Self:
        frozen = copy.copy(self)
        frozen._table, frozen._clock = self._table.copy(), copy.copy(self._clock)
        return frozen

    def state(self) -> Floats:
        return self._table.rows

    def restore(self, rows: Floats | None) -> None:
        if rows is not None:  # format 1 has none
            self._table.restore(rows)

    def _row(self, slot: int) -> Floats:
        rows = self._table.rows
        return rows[slot : slot + 1] if slot < len(rows) else np.zeros((1, _EARLIER.stop))

    def _left(self, rows: Floats, steps: Floats) -> Floats:
        elapsed = np.maximum(steps - rows[:, _STEP], 0)[:, np.newaxis]
        left: Floats = rows[:, _SUMS] * (1 - 1 / self._clock.spans[:, 0]) ** elapsed
        return left

    def _earlier(self, rows: Floats, steps: Floats) -> Floats:
        is_over = steps - rows[:, _STEP] > self._clock.period_steps
        return np.where(is_over[:, np.newaxis], rows[:, _HIGHS], rows[:, _EARLIER])
