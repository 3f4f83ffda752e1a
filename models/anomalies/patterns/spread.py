"""A scan that is spread over so many sources that each does next to nothing."""

import math
from functools import partial

import numpy as np

from graphtide.models.anomalies import summaries
from graphtide.models.anomalies.age import LONG, SPAN_STEPS, retained
from graphtide.models.anomalies.history import Activity, History
from graphtide.models.anomalies.patterns.pattern import ByFeature, Pattern
from graphtide.models.anomalies.scale import LEAST_RATIO
from graphtide.models.anomalies.signals import Findings, Signal
from graphtide.models.anomalies.slots import SOURCE, Rows
from graphtide.models.anomalies.thresholds import Thresholds
from graphtide.models.arrays import Bools, Floats, Ints
from graphtide.models.compiling import Matrix, Written, kernel
from graphtide.models.state import Stored

ANY, NEWCOMERS = 0, 1  # which sources a measure counts
FLOORS = np.array([40.0, 80, 160, 20, 30, 60])  # by measure, and then by span
MAX_NAMED = 64
_SPANS = len(SPAN_STEPS)


class Spread(Pattern):
    """Counts the graph's first contacts: a source each, and a never-seen target each."""

    _thresholds: Stored[Thresholds]
    _sums: Stored[Floats]
    _step: Stored[int] = 0

    def __init__(self, history: History) -> None:
        super().__init__(history)
        self._thresholds = Thresholds(history.age, len(FLOORS), FLOORS, of_novelty=True)
        self._sums = np.zeros(len(FLOORS))

    def find(self, activity: Activity, scores: ByFeature, floor: float) -> Findings | None:
        step, thresholds = activity.edges.step, self._thresholds
        rows, strengths = np.empty((2, len(activity.pairs)), np.bool_), np.empty(len(FLOORS))
        taken = np.zeros(len(activity.ends), np.bool_)
        _mark_first_contacts(activity.ends, activity.ends_of, taken, rows)
        strength = _advance(
            rows, float(step - self._step), activity.factors, thresholds.now(), self._sums,
            thresholds.current, strengths,
        )  # fmt: skip
        self._step = max(step, self._step)
        if strength < min(floor, 1):
            return None
        group = int(np.argmax(strengths >= min(strength, 1.0)))
        measure, span = divmod(group, _SPANS)
        contacts = np.flatnonzero(rows[measure])
        observed, usual = max(self._sums.item(group), len(contacts)), thresholds.tails.item(group)
        if strength >= 1 and math.isfinite(floor):
            thresholds.alarm()
            self._spend(span)
        if strength < floor or observed <= LEAST_RATIO * usual:
            return None
        figures = observed, usual, int(SPAN_STEPS[span])
        describe = partial(
            summaries.of_spread, activity, contacts.item(0), measure == NEWCOMERS, *figures
        )
        senders = tuple(map(activity.node_at, activity.ends_of[SOURCE, contacts[:MAX_NAMED]]))
        signal = Signal(
            "spread", None, strength, *figures, describe, others=senders, is_slow=span == LONG
        )
        return Findings([signal], by_pair={"spread": rows[measure] * strength})

    def _spend(self, span: int) -> None:
        """What has been caught leaves the sums, or the next harmless pair would revive it."""
        spans = np.arange(len(FLOORS)) % _SPANS
        most = np.where(spans > span, self._thresholds.tails, self._thresholds.now() / 2)
        np.minimum(self._sums, most, out=self._sums)


@kernel
def _mark_first_contacts(
    ends: Rows, ends_of: Matrix[Ints], taken: Written[Bools], rows: Written[Matrix[Bools]]
) -> None:
    """Pairs with a never-seen target, no two of which share an end. `taken` starts as False."""
    for row in range(ends_of.shape[1]):
        source, target = ends_of[0, row], ends_of[1, row]
        is_first = ends[target]["elapsed"] == math.inf and not (taken[source] or taken[target])
        if is_first:
            taken[source] = taken[target] = True
        rows[ANY, row] = is_first
        rows[NEWCOMERS, row] = is_first and ends[source]["experience"] == 0


@kernel
def _advance(
    rows: Matrix[Bools], elapsed: float, factors: Floats, thresholds: Floats,
    sums: Written[Floats], highs: Written[Floats], strengths: Written[Floats],
) -> float:  # fmt: skip
    """Returns the highest strength."""
    highest = 0.0
    for measure in range(len(rows)):
        count = rows[measure].sum()
        for span in range(_SPANS):
            group = measure * _SPANS + span
            sums[group] *= retained(span, max(elapsed, 0.0))
            sums[group] += count * retained(span, max(-elapsed, 0.0))
            level = max(sums[group], count) / factors[span]
            highs[group] = max(highs[group], level)
            # A long span remembers what has ended.
            strengths[group] = level / thresholds[group] if count else 0.0
            highest = max(highest, strengths[group])
    return highest
