"""Compares one measure of each node, or pair, with that member's own usual high."""

import math
from dataclasses import dataclass

import numpy as np

from graphtide.models.anomalies.baselines.calibration import Calibration
from graphtide.models.anomalies.baselines.clock import RETAINED, SPANS
from graphtide.models.anomalies.baselines.kernels.gauge import (
    CLASSES,
    MEASURED,
    WAITING,
    Measured,
    measure_members,
)
from graphtide.models.anomalies.baselines.kernels.roster import Members
from graphtide.models.anomalies.baselines.roster import Roster, Visit
from graphtide.models.anomalies.scale import LEAST_RATIO, WARNING
from graphtide.models.arrays import Floats
from graphtide.models.state import State

FLOOR = 2.5  # however steady the graph, less than this many times the usual high is not critical
MAX_READINGS = 32

# By role and class. What a young target receives says more of its senders than of itself.
_CAUTION = np.array([1.0, 1, 1, 1, 2, 2, 2, 1])


@dataclass(frozen=True, slots=True)
class Reading:
    member: int  # its place in the visit
    strength: float
    observed: float
    usual: float
    steps: int  # the span

    @property
    def figures(self) -> tuple[float, float, float, int]:
        return self.strength, self.observed, self.usual, self.steps


@dataclass(slots=True)
class Measurement:
    members: Members
    by_span: Measured
    strengths: Floats  # each member's highest
    highest: float

    def readings(self, floor: float) -> list[Reading]:
        """The strongest members that reach `floor`."""
        if self.highest < floor:
            return []
        measured = self.by_span
        strengths = (measured["strength"] * (measured["ratio"] > LEAST_RATIO)).T
        strengths[-1, self.members["settling"]] = 0
        strongest = strengths.max(axis=0)
        members = np.flatnonzero(strongest >= floor)
        found = []
        for member in members[np.argsort(-strongest[members], kind="stable")[:MAX_READINGS]]:
            strength = float(strongest[member])
            # The shortest span that tells the story has the most exact figures.
            span = int(np.argmax(strengths[:, member] >= min(strength, 1.0)))
            observed, usual = (
                float(measured[name][member, span]) for name in ("observed", "usual")
            )
            found.append(Reading(int(member), strength, observed, usual, int(SPANS[span, 0])))
        return found


@dataclass(frozen=True, eq=False)
class FrozenGauge:
    """What queries read of a gauge. The arrays go by slot."""

    sums_and_usual: Floats
    withheld: Floats

    def read(self, slot: int, last_step: int) -> tuple[list[float], list[float]]:
        """By span: all that the member did up to its last step, and its usual high then."""
        sums, usual = self.sums_and_usual[slot].reshape(2, -1)
        if slot < len(self.withheld):
            sums = sums + _still_withheld(self.withheld[slot, :, None], last_step)[:, 0]
        return sums.tolist(), usual.tolist()


class Gauge:
    """Sums a measure over each span, and divides by the highest sum of earlier periods.

    That high fades over weeks, so the busiest hour of a day or a week is not news. A pad is
    added to it, so that a jump from one to five is not news either.
    """

    def __init__(self, roster: Roster, caution: float = 1.0, of_novelty: bool = False) -> None:
        self._of_novelty = of_novelty
        self._caution = caution * np.tile(_CAUTION, len(SPANS))  # multiplies the thresholds
        self._table = roster.new_table(WAITING + 1)
        # What was kept out of the sums, for queries alone: as of which step, and then by span.
        # It is touched only when something is caught, so it may be shorter than the roster.
        self._withheld = roster.new_table(1 + len(SPANS))
        self._calibration = Calibration(roster.clock, len(SPANS) * 2 * CLASSES, FLOOR)

    def measure(
        self, visit: Visit, amounts: Floats, pad: float, tide: Floats, guard: bool
    ) -> Measurement:
        """With `guard`, those that stand out are flagged, not learnt."""
        members, thresholds = visit.members, self._calibration.thresholds()
        measured, strongest = np.empty(len(members), MEASURED), np.empty(len(members))
        highest = measure_members(
            members, amounts if amounts.ndim == 2 else amounts[np.newaxis],
            self._table.for_size(visit.size), float(pad), tide, thresholds, self._caution,
            self._calibration.current, WARNING if guard else math.inf, self._of_novelty, measured,
            strongest,
        )  # fmt: skip
        if guard and highest >= WARNING:
            visit.any_flagged = True
            self._withhold(visit, measured["withheld"])
        return Measurement(members, measured, strongest, highest)

    def _withhold(self, visit: Visit, amounts: Floats) -> None:
        if len(caught := np.flatnonzero(amounts.any(axis=1))):
            members, table = visit.members[caught], self._withheld.for_size(visit.size)
            steps = visit.step - np.minimum(members["elapsed"], 0)
            earlier = _still_withheld(table[members["slot"]].T, steps)
            table[members["slot"]] = np.column_stack((steps, earlier.T + amounts[caught]))

    def freeze(self) -> FrozenGauge:
        return FrozenGauge(self._table.rows[:, : 2 * len(SPANS)].copy(), self._withheld.rows.copy())

    def state(self) -> State:
        return {
            "table": self._table.rows,
            "withheld": self._withheld.rows,
            "calibration": self._calibration.state(),
        }

    def restore(self, state: State) -> None:
        self._table.restore(state["table"])
        self._withheld.restore(state.get("withheld", self._withheld.rows))  # formats 1 and 2
        self._calibration.restore(state["calibration"])


def _still_withheld(columns: Floats, step: Floats | int) -> Floats:
    """By span, what has not leaked away by `step`."""
    left: Floats = columns[1:] * RETAINED ** np.maximum(step - columns[0], 0)
    return left
