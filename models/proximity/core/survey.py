"""Exact lists and ranks on the outer side, from scoring only the nodes that may matter.

A node's score is its restart plus one hop from the inner side. A survey holds every node's hop at
some earlier time. Unless the node's own edges have changed, its hop has since moved by no larger a
ratio than some inner node's score has. That alone puts most nodes above or below a given score.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphtide.models.arrays import Floats, Ints, Ints32
from graphtide.models.compiling import Written, kernel
from graphtide.models.proximity import ranking
from graphtide.models.proximity.scores import Listed
from graphtide.models.proximity.solvers.sums import Rows, product_and_sum

_COARSE, _TINY = 1e-6, 1e-30  # more than single precision loses, relatively and absolutely
_FEW_EDGES = 5_000  # are quicker to score than to screen
_FAINT = 1e-13  # a score too near the solver's noise for its ratio to mean anything
_STRETCH = 128  # rows that are screened at once

Singles = NDArray[np.float32]


class Hop(NamedTuple):
    """From the inner side to the outer, as things stand."""

    rows: Rows
    row_count: int
    values: Floats  # c y, none of them negative
    degrees: Floats  # of the columns

    def to(self, slots: Ints32 | None = None) -> Floats:
        """For these rows, or for all. -inf in a free slot."""
        slots = np.arange(self.row_count, dtype=np.int32) if slots is None else slots
        hops = np.empty(len(slots))
        find_hops(self.rows, slots, self.values, hops)
        return hops


class Survey:
    def __init__(self, hop: Hop, origin: int) -> None:
        """The row of the `origin`, if it is not -1, will be a candidate for everything."""
        self._values, self._degrees = hop.values, hop.degrees
        self._hops = hop.to().astype(np.float32)  # NaN where a row has changed since
        self._best: Ints32 = np.zeros(0, dtype=np.int32)
        self._found = 0
        if origin >= 0:
            self._hops[origin] = np.nan

    @property
    def is_spent(self) -> bool:
        """Whether scoring its candidates has cost as much as a new survey would."""
        return 2 * self._found > len(self._hops)

    def forget(self, rows: Ints) -> None:
        """These rows, which are in ascending order, have changed."""
        if (missing := rows[-1] + 1 - len(self._hops)) > 0:
            room = np.full(missing + len(self._hops) // 64, -np.inf, dtype=np.float32)
            self._hops = np.concatenate([self._hops, room])
        self._hops[rows] = np.nan

    def best(self, count: int, rows: int) -> Ints32:
        """At least so many of the first `rows` rows, if there are, which had the highest hops."""
        if len(self._best) < (count := min(2 * count, rows)):
            known = np.fmax(self._hops[:rows], -1)
            self._best = np.argpartition(-known, count - 1)[:count].astype(np.int32)
        return self._best

    def candidates(self, hop: Hop, low: float, high: float) -> tuple[int, Ints32]:
        """How many hops are now sure to be above the range, and the rows that may be within it."""
        degrees = np.minimum(self._degrees, hop.degrees[: len(self._degrees)])
        low, high = earlier_bounds(self._values, hop.values, degrees, low, high)
        found = np.empty(len(self._hops) + 1, dtype=np.int32)
        widened = low * (1 - _COARSE) - _TINY, high * (1 + _COARSE) + _TINY
        above, count = screen(self._hops, *widened, found)
        self._found += count
        return above, found[:count]


class SurveyedScores:
    """One origin's scores on the outer side. It takes a survey if it needs one."""

    def __init__(
        self, hop: Hop, restart: float, origin: int | None, earlier: Survey | None
    ) -> None:
        """Walks restart at the row `origin`, at no row for -1, or at every row for None."""
        self._hop, self._earlier = hop, earlier
        self._common, self._own = (restart, 0.0) if origin is None else (0.0, restart)
        self._origin = -1 if origin is None else origin
        self._is_small = len(hop.rows.weights) < _FEW_EDGES
        self.survey: Survey | None = None  # the one that was used

    def of(self, slot: int) -> float:
        return float(self._scored(np.array([slot], dtype=np.int32)).scores[0])

    def leaders(self, count: int, least: float) -> Listed:
        if self._is_small:
            return self._everyone.leaders(count, least)
        known = np.sort(self._scored(self._surveyed().best(count, self._hop.row_count)).scores)
        low = known[-count] - 3 * ranking.margin(known[-count]) if len(known) >= count else least
        return self._between(max(low, least), np.inf)[1].leaders(count, least)

    def around(self, score: float) -> tuple[int, Listed]:
        if self._is_small:
            return self._everyone.around(score)
        reach = 2 * ranking.margin(score)
        above, near = self._between(score - reach, score + reach)
        also_above, tied = near.around(score)
        return above + also_above, tied

    def by_slot(self) -> Floats:
        scores = np.zeros(self._hop.row_count)
        present = self._everyone
        scores[present.slots] = present.scores
        return scores

    @cached_property
    def _everyone(self) -> Listed:
        return self._scored(np.arange(self._hop.row_count, dtype=np.int32))

    def _between(self, low: float, high: float) -> tuple[int, Listed]:
        hops = low - self._common, max(high - self._common, 0.0)
        above, slots = self._surveyed().candidates(self._hop, *hops)
        return above, self._scored(slots)

    def _scored(self, slots: Ints32) -> Listed:
        """Free slots are left out."""
        scores = self._hop.to(slots) + self._common
        scores[slots == self._origin] += self._own
        present = scores > -np.inf
        return Listed(slots, scores) if present.all() else Listed(slots[present], scores[present])

    def _surveyed(self) -> Survey:
        if self.survey is None:
            self.survey = self._earlier
        if self.survey is None or self.survey.is_spent:
            self.survey = Survey(self._hop, self._origin)
        return self.survey


@kernel
def find_hops(pool: Rows, rows: Ints32, values: Floats, hops: Written[Floats]) -> None:
    """Each row's product with the values; -inf for an empty one."""
    for at in range(len(rows)):
        product, degree = product_and_sum(pool, rows[at], values)
        hops[at] = product if degree else -math.inf


@kernel
def earlier_bounds(
    then: Floats, now: Floats, degrees: Floats, low: float, high: float
) -> tuple[float, float]:
    """Between what values m·`then` lay, for any row m with low ≤ m·`now` ≤ high.

    No number is negative, so m·now / m·then lies between the least and the largest ratio of two
    entries. Faint entries are bounded apart, as no weight exceeds its column's degree.
    """
    least, most, faint_then, faint_now = math.inf, 0.0, 0.0, 0.0
    for j in range(len(degrees)):
        if degrees[j] * then[j] > _FAINT:
            least, most = min(least, now[j] / then[j]), max(most, now[j] / then[j])
        else:
            faint_then += degrees[j] * then[j]
            faint_now += degrees[j] * now[j]
    lowest = (low - faint_now) / most if low > faint_now else 0.0
    return lowest, (high / least if high < math.inf else high) + faint_then


@kernel
def screen(hops: Singles, low: float, high: float, found: Written[Ints32]) -> tuple[int, int]:
    """Returns how many hops lie above the range, and how many within it or are NaN: the `found`."""
    above = count = 0
    for first in range(0, len(hops), _STRETCH):
        stretch, higher, lower = hops[first : first + _STRETCH], 0, 0
        for at in range(len(stretch)):  # without a branch, so that it is vectorised
            higher += stretch[at] > high
            lower += stretch[at] < low
        above += higher
        if higher + lower < len(stretch):
            for at in range(len(stretch)):
                found[count] = first + at
                count += 1 - (stretch[at] > high) - (stretch[at] < low)
    return above, count
