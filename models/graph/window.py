"""A sliding window: a pair weighs what was added to it in the last few steps."""

import math
from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np
from numpy.typing import DTypeLike

from graphtide.models.arrays import Floats, Ints, Ints16, Ints32
from graphtide.models.compiling import Written, kernel, subroutine
from graphtide.models.graph.additions import Additions, Batch
from graphtide.models.graph.edges import LONG_AGO
from graphtide.models.graph.totals import Change, Totals
from graphtide.models.state import Later, State

# A sum of two floats holds 106 bits. Once it falls this many below its peak it is summed afresh.
_CANCELLED_BITS = 56


class Window(Totals):
    """Keeps each batch of additions until it expires, and then subtracts it.

    A pair goes by its count of additions, since subtracting floats leaves ghosts. Sums carry
    their rounding error along, so a light addition outlives a heavy one unharmed.
    """

    COLUMNS: ClassVar[Mapping[str, DTypeLike]] = {
        "additions": np.int32,
        "rounding": np.float64,
        "peak": np.int16,  # the highest binary exponent that the weight has had
    }

    def __init__(self, steps: int) -> None:
        super().__init__(reach=steps)
        self._expired = LONG_AGO  # the newest step that has left

    def keeps(self, step: int) -> bool:
        return step > self._expired

    def advance(self, step: int) -> Iterator[Change]:
        self._expired = step - self.reach
        for batch in self.additions.take_before(self._expired + 1):
            if len(batch.keys):
                yield self._subtract(batch)

    def limit_events(self, most: int) -> None:
        self.additions.limit_events(most)

    def change_span(self, span: float, step: int | None) -> Iterator[Change]:
        self.reach = int(span)
        if step is not None:
            yield from self.advance(step)

    def add(self, batch: Batch) -> Change:
        self.additions.add(batch)
        return self._sum_in(batch)

    def state(self) -> tuple[Later, State]:
        return self.additions.state()

    def restore(self, keys: Ints, state: State) -> None:
        self.pairs, self.additions = self._new_table(), Additions()
        self.additions.restore(keys, state)
        for batch in self.additions.since():
            self._sum_in(batch)
            self.pairs.tidy(alive=self.pairs.size)

    def _sum_in(self, batch: Batch) -> Change:
        rows, before = self._enter(batch.keys, batch.step)
        columns, after = self.pairs.columns, np.empty(len(rows))
        add_to_window(
            rows, np.asarray(batch.weights, np.float64), self.pairs.weights, columns["rounding"],
            columns["additions"], columns["peak"], after,
        )  # fmt: skip
        return Change(batch.keys, before, after)

    def _subtract(self, batch: Batch) -> Change:
        pairs, columns = self.pairs, self.pairs.columns
        rows, weights = pairs.find(batch.keys), np.asarray(batch.weights, np.float64)
        before, after = np.empty(len(rows)), np.empty(len(rows))
        any_lost = subtract_from_window(
            rows, weights, pairs.weights, columns["rounding"], columns["additions"],
            columns["peak"], before, after,
        )  # fmt: skip
        if any_lost:  # to cancellation, so they are summed afresh
            lost = np.isnan(after)
            left = list(self.additions.since())
            all_rows = pairs.find(np.concatenate([each.keys for each in left]))
            all_weights = np.concatenate([each.weights for each in left])
            after[lost] = pairs.weights[rows[lost]] = np.bincount(all_rows, all_weights)[rows[lost]]
            columns["rounding"][rows[lost]] = 0
            columns["peak"][rows[lost]] = np.frexp(after[lost])[1]
        return Change(pairs.keys[rows], before, after)


@kernel
def add_to_window(
    rows: Ints, added: Floats, weights: Written[Floats], rounding: Written[Floats],
    additions: Written[Ints32], peak: Written[Ints16], after: Written[Floats],
) -> None:  # fmt: skip
    for at, row in enumerate(rows):
        if weights[row] == 0:
            peak[row] = -1024
        weights[row], rounding[row] = _sum(weights[row], rounding[row], added[at])
        additions[row] += 1
        peak[row] = max(peak[row], math.frexp(weights[row])[1])
        after[at] = weights[row]


@kernel
def subtract_from_window(
    rows: Ints, expired: Floats, weights: Written[Floats], rounding: Written[Floats],
    additions: Written[Ints32], peak: Ints16, before: Written[Floats], after: Written[Floats],
) -> bool:  # fmt: skip
    """Returns whether too few bits are left of some weight. Those are NaN in `after`."""
    any_lost = False
    for at, row in enumerate(rows):
        before[at] = weights[row]
        additions[row] -= 1
        if not additions[row]:
            weights[row] = rounding[row] = after[at] = 0
            continue
        weights[row], rounding[row] = _sum(weights[row], rounding[row], -expired[at])
        after[at] = weights[row]
        if weights[row] < math.ldexp(2.0**-_CANCELLED_BITS, peak[row]):
            after[at], any_lost = math.nan, True
    return any_lost


@subroutine
def _sum(total: float, rounding: float, term: float) -> tuple[float, float]:
    """`total + rounding + term`, as the nearest float and what that leaves out (two-sum)."""
    rough = total + term
    taken = rough - total
    rounding += (total - (rough - taken)) + (term - taken)
    nearest = rough + rounding
    return nearest, rounding - (nearest - rough)
