"""Drops: far fewer edges than this time of day and week brings, in the graph or at a busy node.

Series 0 is the graph's, and the others are those of the busiest ends.
"""

import math
from functools import partial

import numpy as np

from graphtide.models.anomalies import summaries
from graphtide.models.anomalies.age import LONG, SPAN_STEPS, WEEK_HOURS, retained
from graphtide.models.anomalies.history import Activity, History
from graphtide.models.anomalies.patterns.pattern import ByFeature, Pattern
from graphtide.models.anomalies.patterns.rhythm import TRUST_DAYS, TRUST_WEEK, TRUST_WEEKS, Rhythm
from graphtide.models.anomalies.seasons import DAY
from graphtide.models.anomalies.signals import Findings, Signal
from graphtide.models.anomalies.slots import ACCEPTED, ORDINARY, Rows, SlotArray
from graphtide.models.anomalies.thresholds import Thresholds
from graphtide.models.arrays import Bools, Floats, Ints
from graphtide.models.compiling import Matrix, Written, kernel, subroutine
from graphtide.models.state import Stored

NODES = 16
PRIOR = 15  # edges
FLOOR, NODE_FLOOR = 0.8, 4.0  # of the shortfall: what is missing over what is left
TRUST_RECENT = 0.1  # in the last hour's rate, which is all that a first day has
_BASES = TRUST_RECENT, TRUST_DAYS, TRUST_WEEK, TRUST_WEEKS
_SPANS = len(SPAN_STEPS)
_OBSERVED, _EXPECTED, _TRUSTED = range(0, 3 * _SPANS, _SPANS)  # rows of the sums, each by span


class Drops(Pattern):
    _is_resting: Stored[bool] = False  # on a holiday, or still quiet in the night after one
    _rhythm: Stored[Rhythm]
    _thresholds: Stored[Thresholds]
    _totals: Stored[SlotArray]  # each end's edges, fading
    _slots: Stored[Ints]  # of the followed ends
    _sums: Stored[Floats]
    _levels: Stored[Floats]  # observed and expected, over a day or more
    _recent: Stored[Floats]  # the last hour's rate, and this hour's count
    _expected: Stored[Floats]  # in each step of this bin
    _trust: Stored[Floats]
    _hour: Stored[int] = 0
    _hour_start: Stored[int] = 0
    _step: Stored[int] = 0
    _last_active: Stored[int] = 0

    def __init__(self, history: History) -> None:
        super().__init__(history)
        self._rhythm = Rhythm(self._calendar, 1 + NODES)
        floors = np.repeat([FLOOR, NODE_FLOOR], _SPANS)
        self._thresholds = Thresholds(self._age, len(floors), floors, bulk=0.9)
        self._totals = history.ends.new_array(np.float64)
        self._slots = np.full(NODES, -1)
        self._sums = np.zeros((3 * _SPANS, 1 + NODES))
        self._levels, self._recent = np.zeros((2, 2, 1 + NODES))
        self._expected = self._trust = np.zeros(1 + NODES)
        self._ahead: Floats | None = None
        self._longest_silence = max(self._calendar.steps_in(DAY), 3)

    def find(self, activity: Activity, scores: ByFeature, floor: float) -> Findings | None:
        if activity.is_late:  # what is on time is compared with what is usually on time
            return None
        self._last_active = step = activity.edges.step
        counts = self._by_series(activity.ends, activity.counts_by_end)
        return Findings(signals) if (signals := self._find(step, counts, floor)) else None

    def find_in_empty(self, step: int, floor: float) -> list[Signal]:
        if self._rhythm.bin is None or step - self._last_active > self._longest_silence:
            return []
        return self._find(step, np.zeros(1 + NODES), floor)

    def learn(self, activity: Activity) -> None:
        ends, counts = activity.ends, activity.counts_by_end
        if np.count_nonzero(ends["verdict"]) or np.count_nonzero(activity.pairs["verdict"]):
            caught = _caught(ends)[activity.ends_of].any(axis=0) | _caught(activity.pairs)
            ordinary = activity.by_end(activity.edges.counts * (1.0 - caught))
            if not activity.is_late:
                self._unlearn(self._by_series(ends, counts), self._by_series(ends, ordinary))
            counts = ordinary * (ends["verdict"] == ORDINARY)
        self._totals.rows[ends["slot"]] += counts

    def renumber(self, survivors: Ints) -> None:
        kept = np.isin(self._slots, survivors)
        self._slots = np.where(kept, survivors.searchsorted(self._slots), -1)

    def next_due(self) -> int | None:
        """The next step by which a silence could have become news. The waits grow with it."""
        rhythm, silent = self._rhythm, self._step - self._last_active
        if rhythm.bin is None:
            return None
        rate = self._expected.item(0) * self._trust.item(0)
        if rate * SPAN_STEPS[LONG] > PRIOR:
            due = self._step + max(math.ceil(PRIOR / rate), silent // 2)
        else:
            if self._ahead is None:
                bins = rhythm.bin + 1 + np.arange(self._calendar.days[0])
                self._ahead = np.multiply(*rhythm.expected(bins, slice(1)))[:, 0]
            busy = (self._ahead * SPAN_STEPS[LONG] > PRIOR).nonzero()[0]
            if not len(busy):
                return None
            due = self._calendar.first_step(rhythm.bin + 1 + int(busy[0]))
        return due if due - self._last_active <= self._longest_silence else None

    def _by_series(self, ends: Rows, counts: Floats) -> Floats:
        count_series(counts, ends, self._slots, totals := np.zeros(1 + NODES))
        return totals

    def _unlearn(self, counts: Floats, ordinary: Floats) -> None:
        """Unusual edges count only up to what was expected: a victim has ordinary ones too."""
        excess = np.maximum(counts - np.maximum(ordinary, np.ceil(self._expected)), 0)
        self._rhythm.current -= excess
        self._recent[1] -= excess

    def _find(self, step: int, counts: Floats, floor: float) -> list[Signal]:
        holiday = self._calendar.last_holiday(step)
        if self._is_resting or (holiday and self._step < holiday.end):
            self._is_resting = holiday is not None and step < holiday.morning
            if not self._is_resting:
                self._sums[:], self._step = 0, step - 1  # or the long spans would tell of it yet
        signals = self._measure(step, counts, floor)
        self.rested_in = step if holiday and self._is_resting else None
        if holiday and self._is_resting:
            self._rhythm.current[:] = np.nan
            if step >= holiday.end and self._is_near_usual():
                self._sums[:], self._is_resting = 0, False
        return signals

    def _is_near_usual(self) -> bool:
        """Over the shortest span that can tell."""
        for span in range(_SPANS):
            if (expected := self._sums.item(_EXPECTED + span, 0)) >= 2 * PRIOR:
                return 1.5 * self._sums.item(_OBSERVED + span, 0) >= expected
        return False

    def _slept_through(self, bin_: int) -> bool:
        """Whether a bin without edges is part of a holiday, or of the night after one."""
        calendar = self._calendar
        holiday = calendar.last_holiday(calendar.first_step(bin_ + 1) - 1)
        return holiday is not None and calendar.first_step(bin_) < holiday.morning

    def _measure(self, step: int, counts: Floats, floor: float) -> list[Signal]:
        rhythm, bin_ = self._rhythm, self._calendar.bin_of(step)
        gap = step - self._step if rhythm.bin is not None else 1
        if bin_ != rhythm.bin or self._hour != self._age.hour:
            self._turn(step, bin_)
        # Skipped steps held nothing. Those of this bin count; earlier ones are let off.
        elapsed = min(gap, step + 1 - self._calendar.first_step(bin_))
        rhythm.current += counts
        self._recent[1] += counts
        self._step = step

        thresholds, highs = self._thresholds.now(), self._thresholds.current
        worst = advance_sums(
            self._sums, counts, self._expected, self._trust, gap, elapsed, thresholds,
            highs.copy() if self._is_resting else highs,
        )  # fmt: skip
        if worst < floor:
            return []
        strengths = np.zeros((_SPANS, 1 + NODES))
        fill_strengths(self._sums, counts, self._expected, thresholds, strengths)
        strengths[:, 1:] *= self._slots >= 0
        low = np.flatnonzero(strengths.max(axis=0) >= floor)
        return [self._signal(int(series), strengths[:, series]) for series in low]

    def _turn(self, step: int, bin_: int) -> None:
        rhythm = self._rhythm
        if bin_ != rhythm.bin:
            if rhythm.bin is not None and not np.isnan(rhythm.current[0]):
                expected = rhythm.expected(np.array([rhythm.bin]), slice(None))[0][0]
                closed = np.array([rhythm.current, expected * self._calendar.bin_steps])
                self._levels *= 1 - 1 / max(self._calendar.days[0], 7)
                self._levels += np.where(np.isnan(closed).any(axis=0), 0, closed)
            rhythm.turn_to(bin_, self._slept_through)
        if self._hour != self._age.hour:
            self._recent[0], self._recent[1] = self._recent[1] / (step - self._hour_start), 0
            self._hour, self._hour_start = self._age.hour, step
            self._follow_busiest()
        expected, trust = (row[0] for row in rhythm.expected(np.array([bin_]), slice(None)))
        known = np.isfinite(expected)
        # A lasting fall lowers the level, and so becomes normal within days.
        level = np.minimum((self._levels[0] + PRIOR) / (self._levels[1] + PRIOR), 1)
        self._expected = np.where(known, expected * level, self._recent[0])
        self._trust, self._ahead = np.where(known, trust, TRUST_RECENT), None

    def _follow_busiest(self) -> None:
        """Give the quietest series to a busier end, if it is so much busier as to be worth it."""
        if not len(totals := self._totals.rows):  # every node was forgotten
            return
        totals *= 1 - 1 / WEEK_HOURS
        held = np.where(self._slots >= 0, totals[self._slots], 0)
        others = totals.copy()
        others[self._slots[self._slots >= 0]] = 0
        while others[best := others.argmax()] > 2 * held[place := held.argmin()]:
            self._slots[place], held[place], others[best] = best, others[best], 0
            self._rhythm.forget(1 + int(place))
            for table in (self._sums, self._levels, self._recent):
                table[:, 1 + place] = 0

    def _signal(self, series: int, strengths: Floats) -> Signal:
        strength = float(strengths.max())
        span = int(np.argmax(strengths >= min(strength, 1.0)))
        observed, usual = self._sums[[_OBSERVED + span, _EXPECTED + span], series].tolist()
        slot = self._slots.item(series - 1) if series else None
        figures, basis = (observed, usual, int(SPAN_STEPS[span])), _BASES.index(self._trust[series])
        describe = partial(summaries.of_drop, self._history, slot, *figures, basis)
        node = None if slot is None else self._history.node(slot)
        signal = Signal("drop", node, strength, *figures, describe)
        # Until this time of the week has been seen, a quiet graph may be no more than a weekend.
        return signal.as_warning() if series or self._trust[0] < TRUST_WEEK else signal


def _caught(rows: Rows) -> Bools:
    caught: Bools = (rows["verdict"] > ORDINARY) & (rows["phase"] != ACCEPTED)
    return caught


@kernel
def count_series(by_end: Floats, ends: Rows, followed: Ints, by_series: Written[Floats]) -> None:
    for at, end in enumerate(ends):
        by_series[0] += by_end[at] / 2  # an edge has two ends
        for place, slot in enumerate(followed):
            if slot == end["slot"]:
                by_series[1 + place] = by_end[at]


@kernel
def advance_sums(
    sums: Written[Matrix[Floats]], counts: Floats, rates: Floats, trust: Floats, gap: int,
    elapsed: int, thresholds: Floats, highs: Written[Floats],
) -> float:  # fmt: skip
    """Leak for `gap` steps, and expect `rates` of the last `elapsed`.

    Returns the highest shortfall, as a multiple of its threshold.
    """
    worst = -math.inf
    for span in range(_SPANS):
        left = retained(span, float(gap))
        steps = SPAN_STEPS[span] * (1 - retained(span, float(max(elapsed, 1))))
        for series, count in enumerate(counts):
            observed = sums[_OBSERVED + span, series] * left + count
            expected = sums[_EXPECTED + span, series] * left + steps * rates[series]
            trusted = sums[_TRUSTED + span, series] * left + steps * (rates[series] * trust[series])
            sums[_OBSERVED + span, series], sums[_EXPECTED + span, series] = observed, expected
            sums[_TRUSTED + span, series] = trusted
            shortfall = _shortfall(observed, expected * _share(sums, span, series))
            group = _group(span, series)
            highs[group] = max(highs[group], shortfall)
            worst = max(worst, shortfall / thresholds[group])
    return worst


@kernel
def fill_strengths(
    sums: Matrix[Floats], counts: Floats, rates: Floats, thresholds: Floats,
    strengths: Written[Matrix[Floats]],
) -> None:  # fmt: skip
    """By span and series, going only by what can be trusted. `strengths` is zeros."""
    for series, count in enumerate(counts):
        if count >= rates[series] * _share(sums, 0, series) / 1.5:
            continue  # a long span remembers a drop after it has ended
        for span in range(_SPANS):
            trusted = sums[_TRUSTED + span, series] * _share(sums, span, series)
            shortfall = _shortfall(sums[_OBSERVED + span, series], trusted)
            strengths[span, series] = shortfall / thresholds[_group(span, series)]


@subroutine
def _share(sums: Floats, span: int, series: int) -> float:
    """A node is expected to fall with the graph."""
    share: float = (sums[_OBSERVED + span, 0] + 1) / (sums[_EXPECTED + span, 0] + 1)
    return min(share, 1.0) if series else 1.0


@subroutine
def _shortfall(observed: float, expected: float) -> float:
    """What is missing, beyond two standard deviations of chance, over what is left."""
    return (expected - observed - 2 * math.sqrt(expected)) / (observed + PRIOR)


@subroutine
def _group(span: int, series: int) -> int:
    return span + _SPANS * (series > 0)
