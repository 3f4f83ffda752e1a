"""Drops: far fewer edges than this time of day and week brings, in the graph or at a busy node.

This is the one detector that also scores empty steps.
"""

import math

import numpy as np

from graphtide.models.anomalies.baselines.calibration import Calibration
from graphtide.models.anomalies.baselines.clock import DAY, SPANS
from graphtide.models.anomalies.baselines.history import Activity, History
from graphtide.models.anomalies.baselines.rhythm import TRUST_WEEK, Rhythm
from graphtide.models.anomalies.detectors.base import Findings, Signal
from graphtide.models.anomalies.detectors.kernels.drop import (
    PAD,
    add_unflagged,
    advance_sums,
    count_series,
    fill_strengths,
)
from graphtide.models.arrays import Floats, Ints
from graphtide.models.state import State

NODES = 16  # the busiest ends are followed, each as a series after the graph's own
FLOOR, NODE_FLOOR = 0.8, 4.0  # of the shortfall: what is missing over what is left
TRUST_RECENT = 0.1  # in the last period's rate, which is all that a first day has


class Drops:
    def __init__(self, history: History) -> None:
        self._history, self._clock = history, history.clock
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

    def score(self, activity: Activity, floor: float) -> Findings:
        if activity.late:  # what is on time is compared with what is usually on time
            return Findings()
        edges, ends, counts = activity.edges, activity.ends.members, np.zeros(1 + NODES)
        count_series(edges.counts, ends, activity.ends_of, self._slots, np.zeros(len(ends)), counts)
        self._last_active = edges.step
        return self._score(edges.step, counts, floor)

    def score_silence(self, step: int, floor: float) -> Findings:
        if self._rhythm.slot is None or step - self._last_active > self._longest_silence:
            return Findings()
        return self._score(step, np.zeros(1 + NODES), floor)

    def learn(self, activity: Activity) -> None:
        """Call it once every detector has flagged what it found."""
        ends, counts = activity.ends, activity.edges.counts
        add_unflagged(counts, ends.members, activity.ends_of, self._totals.for_size(ends.size))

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

    def _score(self, step: int, counts: Floats, floor: float) -> Findings:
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
        worst = advance_sums(
            sums, counts, self._expected, self._trust, gap, elapsed, thresholds,
            self._calibration.current,
        )  # fmt: skip
        if worst < floor:
            return Findings()
        strengths = np.zeros((len(SPANS), 1 + NODES))
        fill_strengths(sums, counts, self._expected, thresholds, strengths)
        strengths[:, 1:] *= self._slots >= 0
        low = np.flatnonzero(strengths.max(axis=0) >= floor)
        return Findings([self._signal(int(series), strengths[:, series]) for series in low])

    def _turn(self, step: int, slot: int) -> None:
        rhythm = self._rhythm
        if slot != rhythm.slot:
            if rhythm.slot is not None:
                expected = rhythm.expected(np.array([rhythm.slot]), slice(None))[0][0]
                closed = np.array([rhythm.current, expected * rhythm.slot_steps])
                self._levels *= 1 - 1 / max(rhythm.day, 7)
                self._levels += np.where(np.isnan(closed).any(axis=0), 0, closed)
            rhythm.turn_to(slot)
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
        totals = self._totals.rows[:, 0]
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
            f"{who} {round(observed):,} edges in {self._clock.span(steps)}; "
            f"at this time it usually has {round(usual):,} or more"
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
