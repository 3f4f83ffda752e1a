"""Drops: far fewer edges than this time of day and week brings, in the graph or at a busy node.

This is the one detector that also scores empty steps.
"""

import math

import numpy as np

from graphtide.models.anomalies.baselines.calibration import Calibration
from graphtide.models.anomalies.baselines.clock import DAY, SPANS
from graphtide.models.anomalies.baselines.history import Activity, History
from graphtide.models.anomalies.baselines.holidays import Holidays
from graphtide.models.anomalies.baselines.kernels.roster import Members
from graphtide.models.anomalies.baselines.rhythm import TRUST_DAYS, TRUST_WEEK, Rhythm
from graphtide.models.anomalies.detectors.base import Findings, Signal
from graphtide.models.anomalies.detectors.kernels.drop import (
    PAD,
    add_unflagged,
    advance_sums,
    count_series,
    fill_strengths,
)
from graphtide.models.anomalies.report import Excuse
from graphtide.models.anomalies.scale import score_of
from graphtide.models.anomalies.tuning import Tuning
from graphtide.models.arrays import Bools, Floats, Ints
from graphtide.models.state import State
from graphtide.models.wording import counted

NODES = 16  # the busiest ends are followed, each as a series after the graph's own
FLOOR, NODE_FLOOR = 0.8, 4.0  # of the shortfall: what is missing over what is left
TRUST_RECENT = 0.1  # in the last period's rate, which is all that a first day has

# What an expectation rests on, by the trust in it. It takes two weeks to say "usually".
_USUAL = "at this time it usually has {:,} or more"
_BASES = {
    TRUST_RECENT: "at its earlier pace that would have been {:,}",
    TRUST_DAYS: "at this time on recent days it had {:,} or more",
    TRUST_WEEK: "at this time of an earlier week it had {:,} or more",
}


class Drops:
    def __init__(self, history: History, tuning: Tuning) -> None:
        self._history, self._clock = history, history.clock
        self._holidays = Holidays(
            tuning.holidays, tuning.holiday_timezone, history.clock.step_seconds
        )
        self._sensitivity = tuning.sensitivity
        self._is_resting = False  # on a holiday, or still quiet in the night after one
        self._excused: dict[int, float] = {}  # the latest such step, and its strongest drop
        self._rhythm = Rhythm(history.clock.step_seconds, 1 + NODES)
        floors = np.repeat([FLOOR, NODE_FLOOR], len(SPANS))
        self._calibration = Calibration(history.clock, len(floors), floors, bulk=0.9)
        self._totals = history.ends.new_table(1)  # each end's edges, fading
        self._slots = np.full(NODES, -1)  # of the followed ends
        self._sums = np.zeros((3, len(SPANS), 1 + NODES))  # observed, expected, trusted
        self._levels = np.zeros((2, 1 + NODES))  # observed and expected, over a day or more
        self._recent = np.zeros((2, 1 + NODES))  # the last period's rate, this period's count
        self._period = self._period_start = self._step = self._last_active = 0
        self._expected = self._trust = np.zeros(1 + NODES)
        self._ahead: Floats | None = None
        self._counts = np.zeros(1 + NODES)  # of the step between `score` and `learn`

    def score(self, activity: Activity, floor: float) -> Findings:
        if activity.late:  # what is on time is compared with what is usually on time
            return Findings()
        self._last_active = activity.edges.step
        self._counts = self._by_series(activity, activity.edges.counts)
        return self._score(activity.edges.step, self._counts, floor)

    def score_silence(self, step: int, floor: float) -> Findings:
        if self._rhythm.slot is None or step - self._last_active > self._longest_silence:
            return Findings()
        return self._score(step, np.zeros(1 + NODES), floor)

    def learn(self, activity: Activity) -> None:
        """Call it once every detector has flagged what it found."""
        ends, counts = activity.ends, activity.edges.counts
        if ends.any_flagged or activity.pairs.any_flagged:
            caught = _caught(ends.members)[activity.ends_of].any(axis=0)
            counts = counts * ~(caught | _caught(activity.pairs.members))
            if not activity.late:
                self._unlearn(self._by_series(activity, counts))
        add_unflagged(counts, ends.members, activity.ends_of, self._totals.for_size(ends.size))

    def excuses(self, step: int) -> list[Excuse]:
        """One for every step of a holiday, as no drop could have been raised in it."""
        if step not in self._excused and not self._holidays.covers(step):
            return []
        return [Excuse("holiday", "", score_of(self._excused.get(step, 0) * self._sensitivity))]

    def renumber(self, survivors: Ints) -> None:
        kept = np.isin(self._slots, survivors)
        self._slots = np.where(kept, survivors.searchsorted(self._slots), -1)

    def next_due(self) -> int | None:
        """The next step by which a silence could have become news. The waits grow with it."""
        rhythm, silent = self._rhythm, self._step - self._last_active
        if rhythm.slot is None:
            return None
        rate = float(self._expected[0] * self._trust[0])
        if rate * SPANS[-1, 0] > PAD:
            due = self._step + max(math.ceil(PAD / rate), silent // 2)
        else:
            if self._ahead is None:
                slots = rhythm.slot + 1 + np.arange(rhythm.day)
                self._ahead = np.multiply(*rhythm.expected(slots, slice(1)))[:, 0]
            busy = (self._ahead * SPANS[-1, 0] > PAD).nonzero()[0]
            if not len(busy):
                return None
            due = rhythm.first_step(rhythm.slot + 1 + int(busy[0]))
        return due if due - self._last_active <= self._longest_silence else None

    def hourly_edges(self) -> dict[int, float]:
        return self._rhythm.remembered(0)

    @property
    def _longest_silence(self) -> int:
        return max(self._clock.steps_in(DAY), 3)

    def _by_series(self, activity: Activity, counts: Ints) -> Floats:
        ends, totals = activity.ends.members, np.zeros(1 + NODES)
        count_series(counts, ends, activity.ends_of, self._slots, np.zeros(len(ends)), totals)
        return totals

    def _unlearn(self, unflagged: Floats) -> None:
        """Flagged edges count only up to what was expected: a victim has ordinary ones too."""
        excess = np.maximum(self._counts - np.maximum(unflagged, np.ceil(self._expected)), 0)
        self._rhythm.current -= excess
        self._recent[1] -= excess

    def _score(self, step: int, counts: Floats, floor: float) -> Findings:
        holiday = self._holidays.last_by(step)
        if self._is_resting or (holiday and self._step < holiday.end):
            self._is_resting = holiday is not None and step < holiday.morning
            if not self._is_resting:
                self._sums[:], self._step = 0, step - 1  # or the long spans would tell of it yet
        signals = self._measure(step, counts, floor)
        if not (holiday and self._is_resting):
            return Findings(signals)
        self._rhythm.current[:] = np.nan
        self._excused = {step: max((signal.strength for signal in signals), default=0.0)}
        if step >= holiday.end and self._is_back():
            self._sums[:], self._is_resting = 0, False
        return Findings()

    def _is_back(self) -> bool:
        """Whether the graph is near its usual, over the shortest span that can tell."""
        for observed, expected in self._sums[:2, :, 0].T.tolist():
            if expected >= 2 * PAD:
                return bool(1.5 * observed >= expected)
        return False

    def _slept_through(self, slot: int) -> bool:
        """Whether a slot without edges is part of a holiday, or of the night after one."""
        holiday = self._holidays.last_by(self._rhythm.first_step(slot + 1) - 1)
        return holiday is not None and self._rhythm.first_step(slot) < holiday.morning

    def _measure(self, step: int, counts: Floats, floor: float) -> list[Signal]:
        rhythm, slot = self._rhythm, self._rhythm.slot_of(step)
        gap = step - self._step if rhythm.slot is not None else 1
        if slot != rhythm.slot or self._period != self._clock.period:
            self._turn(step, slot)
        # Skipped steps held nothing. Those of this slot count; earlier ones are let off.
        elapsed = min(gap, step + 1 - rhythm.first_step(slot))
        rhythm.current += counts
        self._recent[1] += counts
        self._step = step

        sums, thresholds = self._sums.reshape(-1, 1 + NODES), self._calibration.thresholds()
        highs = self._calibration.current
        worst = advance_sums(
            sums, counts, self._expected, self._trust, gap, elapsed, thresholds,
            highs.copy() if self._is_resting else highs,
        )  # fmt: skip
        if worst < floor:
            return []
        strengths = np.zeros((len(SPANS), 1 + NODES))
        fill_strengths(sums, counts, self._expected, thresholds, strengths)
        strengths[:, 1:] *= self._slots >= 0
        low = np.flatnonzero(strengths.max(axis=0) >= floor)
        return [self._signal(int(series), strengths[:, series]) for series in low]

    def _turn(self, step: int, slot: int) -> None:
        rhythm = self._rhythm
        if slot != rhythm.slot:
            if rhythm.slot is not None and not np.isnan(rhythm.current[0]):
                expected = rhythm.expected(np.array([rhythm.slot]), slice(None))[0][0]
                closed = np.array([rhythm.current, expected * rhythm.slot_steps])
                self._levels *= 1 - 1 / max(rhythm.day, 7)
                self._levels += np.where(np.isnan(closed).any(axis=0), 0, closed)
            rhythm.turn_to(slot, self._slept_through)
        if self._period != self._clock.period:
            self._recent[0], self._recent[1] = self._recent[1] / (step - self._period_start), 0
            self._period, self._period_start = self._clock.period, step
            self._follow_busiest()
        expected, trust = (row[0] for row in rhythm.expected(np.array([slot]), slice(None)))
        known = np.isfinite(expected)
        # A lasting fall lowers the level, and so becomes normal within days.
        level = np.minimum((self._levels[0] + PAD) / (self._levels[1] + PAD), 1)
        self._expected = np.where(known, expected * level, self._recent[0])
        self._trust, self._ahead = np.where(known, trust, TRUST_RECENT), None

    def _follow_busiest(self) -> None:
        """Give the quietest series to a busier end, if it is so much busier as to be worth it."""
        if not len(totals := self._totals.rows[:, 0]):  # every node was forgotten
            return
        totals *= 1 - 1 / 168
        held = np.where(self._slots >= 0, totals[self._slots], 0)
        others = totals.copy()
        others[self._slots[self._slots >= 0]] = 0
        while others[best := others.argmax()] > 2 * held[place := held.argmin()]:
            self._slots[place], held[place], others[best] = best, others[best], 0
            self._rhythm.forget(1 + int(place))
            for table in (self._sums, self._levels, self._recent):
                table[..., 1 + place] = 0

    def _signal(self, series: int, strengths: Floats) -> Signal:
        strength = float(strengths.max())
        span = int(np.argmax(strengths >= min(strength, 1.0)))
        observed, usual = self._sums[:2, span, series].tolist()
        steps, node, who = int(SPANS[span, 0]), None, "The graph had"
        if series:
            slot = self._slots[series - 1]
            node = self._history.node(slot)
            who = f"{node.id} {self._history.verb(self._history.ends.role(slot))}"
        text = (
            f"{who} {counted(round(observed), 'edge')} in {self._clock.span(steps)}; "
            + _BASES.get(self._trust[series], _USUAL).format(round(usual))
        )
        signal = Signal("drop", node, strength, observed, usual, steps, text)
        # Until this time of the week has been seen, a quiet graph may be no more than a weekend.
        return signal.as_warning() if series or self._trust[0] < TRUST_WEEK else signal

    def state(self) -> State:
        return {
            "rhythm": self._rhythm.state(),
            "calibration": self._calibration.state(),
            "totals": self._totals.rows,
            "slots": self._slots,
            "sums": self._sums,
            "levels": self._levels,
            "recent": self._recent,
            "expected": self._expected,
            "trust": self._trust,
            "period": [self._period, self._period_start],
            "steps": [self._step, self._last_active],
            "resting": self._is_resting,
        }

    def restore(self, state: State) -> None:
        self._rhythm.restore(state["rhythm"])
        self._calibration.restore(state["calibration"])
        self._totals.restore(state["totals"])
        self._slots, self._sums, self._levels = state["slots"], state["sums"], state["levels"]
        self._recent, self._expected = state["recent"], state["expected"]
        self._trust = state["trust"]
        self._period, self._period_start = state["period"]
        self._step, self._last_active = state["steps"]
        self._is_resting = state.get("resting", False)


def _caught(members: Members) -> Bools:
    """Flagged, and not for so long that it is the new normal."""
    caught: Bools = members["flagged"] & ~members["lasting"]
    return caught
