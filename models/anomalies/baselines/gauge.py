"""Compares one measure of each node, or pair, with that member's own usual high."""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from graphtide.models.anomalies.baselines.channels import SLOW_CHANNELS, TARGET_CHANNELS, Channels
from graphtide.models.anomalies.baselines.clock import (
    ERA_PERIODS,
    SLOW,
    SLOW_PERIODS,
    SPAN_STEPS,
)
from graphtide.models.anomalies.baselines.kernels import gauge as column
from graphtide.models.anomalies.baselines.kernels.gauge import (
    LONG,
    MEASURED,
    RULES,
    Measured,
    measure_members,
)
from graphtide.models.anomalies.baselines.kernels.roster import ROLE, Members
from graphtide.models.anomalies.baselines.roster import Roster, Visit
from graphtide.models.anomalies.baselines.withheld import Withheld
from graphtide.models.anomalies.scale import LEAST_RATIO, WARNING
from graphtide.models.arrays import Floats
from graphtide.models.state import State

FLOOR = 2.5  # however steady the graph, less than this many times the usual high is not critical
MAX_READINGS = 32

# By role and class. What a young target receives says more of its senders than of itself.
_CAUTION = np.array([1.0, 1, 1, 1, 2, 2, 2, 1])
_SLOW_CAUTION = np.array([1.0, 2, 2, 2, 4, 2, 2, 2])  # days differ more than hours' highs do


@cache
def _caution_by_channel(caution: float, by_peers: bool) -> Floats:
    """What multiplies the thresholds. All graphs share it."""
    by_span = [*[_CAUTION] * SLOW, _CAUTION if by_peers else _SLOW_CAUTION]
    unscaled: Floats = np.concatenate(by_span)
    return caution * unscaled


class Pads(NamedTuple):
    """By span, how many of the step's pads are added to a usual high. Infinity turns a span off."""

    step: float = 1.0
    short: float = 1.0
    long: float = 1.5
    slow: float = 24.0
    slow_if_recent: float = 24.0  # for a source of which no whole era has been learnt


PADS = Pads()
FAST_PADS = Pads(slow=math.inf, slow_if_recent=math.inf)  # for what says nothing over hours


@dataclass(frozen=True, slots=True)
class Reading:
    member: int  # its place in the visit
    strength: float
    observed: float
    usual: float
    steps: int  # the span
    is_slow: bool  # the usual high is that of earlier eras
    set_aside: float  # the highest that was not learnt, in an earlier period; else 0

    @property
    def figures(self) -> tuple[float, float, float, int]:
        return self.strength, self.observed, self.usual, self.steps


@dataclass(slots=True)
class Measurement:
    members: Members
    by_span: Measured
    strengths: Floats  # each member's highest
    highest: float


@dataclass(frozen=True, eq=False)
class FrozenGauge:
    """What queries read of a gauge. The arrays go by slot."""

    sums_and_usual: Floats
    withheld: Withheld

    def read(self, slot: int, last_step: int) -> tuple[list[float], list[float], list[float]]:
        """By span but the slow: what it did up to its last step, its usual high, and set aside."""
        sums, usual = self.sums_and_usual[slot].reshape(2, -1)
        sums = sums + self.withheld.left(slot, last_step)
        set_aside = self.withheld.earlier_highs(slot, last_step)
        return sums[:SLOW].tolist(), usual[:SLOW].tolist(), set_aside[:SLOW].tolist()


class Gauge:
    """Sums a measure over each span, and divides by the highest sum of earlier periods.

    That high fades over weeks, so the busiest hour of a day or a week is not news. A pad is
    added to it, so that a jump from one to five is not news either.
    """

    def __init__(
        self,
        roster: Roster,
        caution: float = 1.0,
        pads: Pads = PADS,
        *,
        of_novelty: bool = False,
        by_peers: bool = False,
        flags: bool = True,
    ) -> None:
        """With `by_peers`, a sum must beat the member's usual high, and is then judged by its size.

        With `flags`, those that stand out are flagged, and not learnt.
        """
        self._roster, self._clock, clock = roster, roster.clock, roster.clock
        pace_span = sum(4 * steps <= clock.slow_steps for steps in SPAN_STEPS) - 1
        self._flag_from = flag_from = WARNING if flags else math.inf
        self._rules = np.array(
            [(pads, 0, clock.slow_steps, pace_span, flag_from, of_novelty, by_peers)], RULES
        )
        self._caution = _caution_by_channel(caution, by_peers)
        self._table = roster.new_table(column.COLUMNS)
        self._withheld = Withheld(roster)
        self._channels = Channels(clock, FLOOR, of_novelty=by_peers)
        self._first_step: int | None = None
        self._era = 0
        # Until the slow span has learnt a whole day, a morning would pass for a ramp.
        self._slow_lesson = 0 if by_peers else clock.slow_steps * ERA_PERIODS // SLOW_PERIODS
        roster.alarm_listeners.append(self._channels.retract)

    def measure(
        self,
        visit: Visit,
        amounts: Floats,
        pad: float,
        tide: Floats,
        is_warm: bool,
        target_caution: float = 1.0,
    ) -> Measurement:
        """`amounts` has a row for each span, or is one row for all."""
        members, channels = visit.members, self._channels
        thresholds = channels.thresholds() * self._caution
        if target_caution != 1:
            thresholds[TARGET_CHANNELS] *= target_caution
        if self._first_step is None:
            self._first_step = visit.step
        if self._clock.era_starts[1] - self._first_step < self._slow_lesson:
            thresholds[SLOW_CHANNELS] = math.inf
        if self._era != self._clock.era:
            self._era = self._clock.era
            self._find_peers()
        measured, strongest = np.empty(len(members), MEASURED), np.empty(len(members))
        highest = measure_members(
            members, amounts if amounts.ndim == 2 else amounts[np.newaxis],
            self._table.for_size(visit.size), self._rules, float(pad), tide, thresholds,
            visit.step, self._clock.period_steps, is_warm, channels.current, channels.holders,
            measured, strongest,
        )  # fmt: skip
        if highest >= self._flag_from:
            visit.any_flagged |= is_warm
            self._withheld.add(visit, measured, strongest >= WARNING)
        return Measurement(members, measured, strongest, highest)

    def _find_peers(self) -> None:
        if self._rules["by_peers"].item():
            return
        usual = self._table.rows[:, column.USUAL + SLOW]
        usual = usual[(usual > 0) & (self._roster.facts[: len(usual), ROLE] == 0)]
        if len(usual):
            self._rules["peers"] = np.median(usual)

    def readings(self, measurement: Measurement, floor: float) -> list[Reading]:
        """The strongest members that reach `floor`."""
        if measurement.highest < floor:
            return []
        places = np.flatnonzero(measurement.strengths >= floor)
        measured, members = measurement.by_span[places], measurement.members[places]
        strengths = (measured["strength"] * (measured["ratio"] > LEAST_RATIO)).T
        strengths[LONG, members["settling"]] = 0
        strengths[SLOW, members["settling"] & members["has_paged"]] = 0
        strongest = strengths.max(axis=0)
        strong = np.flatnonzero(strongest >= floor)
        found = []
        for member in strong[np.argsort(-strongest[strong], kind="stable")[:MAX_READINGS]].tolist():
            strength = float(strongest[member])
            # The shortest span that tells the story has the most exact figures.
            span = int(np.argmax(strengths[:, member] >= min(strength, 1.0)))
            observed, usual = (
                float(measured[name][member, span]) for name in ("observed", "usual")
            )
            steps = int(self._clock.spans[span, 0])
            set_aside = float(
                self._withheld.earlier_highs(members["slot"][member], self._clock.latest)[span]
            )
            place = int(places[member])
            found.append(Reading(place, strength, observed, usual, steps, span == SLOW, set_aside))
        return found

    def freeze(self) -> FrozenGauge:
        return FrozenGauge(self._table.rows[:, : column.HIGH].copy(), self._withheld.freeze())

    def state(self) -> State:
        return {
            "table": self._table.rows,
            "withheld": self._withheld.state(),
            "calibration": self._channels.state(),
            "first_step": self._first_step,
            "peers": [self._era, self._rules["peers"].item()],
        }

    def restore(self, state: State) -> None:
        table = state["table"]
        self._table.restore(table if "first_step" in state else self._with_slow_span(table))
        self._withheld.restore(state.get("withheld"))
        self._channels.restore(state["calibration"])
        self._first_step = state.get("first_step")
        self._era, self._rules["peers"] = state.get("peers", (-1, 0))

    def _with_slow_span(self, old: Floats) -> Floats:
        """A table of format 1. The slow usual high starts as the most that it can be."""
        table = np.zeros((len(old), column.COLUMNS))
        for place, start in enumerate((column.SUM, column.USUAL, column.HIGH)):
            table[:, start : start + SLOW] = old[:, place * SLOW : (place + 1) * SLOW]
        table[:, column.WAITING] = old[:, -1]
        long = table[:, [column.USUAL + LONG, column.HIGH + LONG, column.WAITING]].max(axis=1)
        table[:, column.USUAL + SLOW] = long * max(self._clock.slow_steps / SPAN_STEPS[LONG], 1)
        return table
