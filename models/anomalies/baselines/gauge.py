"""Compares one measure of each node, or pair, with that member's own usual high."""

from dataclasses import dataclass

import numpy as np

from graphtide.models.anomalies.baselines.calibration import Calibration
from graphtide.models.anomalies.baselines.clock import RETAINED, SPANS, Clock
from graphtide.models.anomalies.baselines.roster import SlotTable, Visit
from graphtide.models.anomalies.scale import LEAST_RATIO, WARNING
from graphtide.models.arrays import Floats
from graphtide.models.state import State

FLOOR = 2.5  # however steady the graph, less than this many times the usual high is not critical
CREEP = 1.25  # the most that one flagged period raises a usual high by
MAX_READINGS = 32

# A newcomer's usual high says little and a veteran's a lot, so each class has its own thresholds.
_EXPERIENCE = np.array([0.5, 4.0, 24.0])
_CLASSES = len(_EXPERIENCE) + 1
# By role and class. What a young target receives says more of its senders than of itself.
_CAUTION = np.array([1, 1, 1, 1, 2, 2, 2, 1])
_SPAN_CHANNELS = np.arange(len(SPANS))[:, None] * 2 * _CLASSES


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

    def __init__(self, clock: Clock, caution: float = 1.0, of_novelty: bool = False) -> None:
        self._of_novelty = of_novelty
        self._caution = caution * np.tile(_CAUTION, len(SPANS))  # multiplies the thresholds
        # By span: the sums, the usual highs and this period's highs. Then one high that waits.
        self._table = SlotTable(3 * len(SPANS) + 1)
        # What was kept out of the sums, for queries alone: as of which step, and then by span.
        # It is touched only when something is caught, so it may be shorter than the roster.
        self._withheld = SlotTable(1 + len(SPANS))
        self._calibration = Calibration(clock, len(SPANS) * 2 * _CLASSES, FLOOR)

    def measure(
        self, visit: Visit, amounts: Floats, pad: float, tide: Floats, guard: bool
    ) -> Floats:
        """Each member's strength. With `guard`, those that stand out are flagged, not learnt."""
        self._visit, self._columns = visit, self._table.read(visit.slots, visit.size)
        sums, usual, highs = self._columns[:-1].reshape(3, len(SPANS), -1)
        if visit.turned.any():
            self._turn(visit, usual, highs, self._columns[-1])
        sums *= visit.retained
        summed, observed = _with_amounts(sums, amounts, visit.behind)
        ratios = observed / ((usual + pad) * tide)
        classes = _EXPERIENCE.searchsorted(visit.experience) + _CLASSES * visit.roles
        channels = classes + _SPAN_CHANNELS
        strengths = ratios / (self._calibration.thresholds() * self._caution)[channels]
        np.maximum.at(self._calibration.current, channels.ravel(), ratios.ravel())
        self.observed, self.usual = observed, usual
        self._ratios, self._strengths = ratios, strengths
        strongest: Floats = strengths.max(axis=0)
        self._highest = strongest.max(initial=0)

        kept, learnt = summed, observed
        if guard and self._highest >= WARNING:
            flagged = strongest >= WARNING
            visit.flagged |= flagged
            suspect = flagged & ~visit.lasting
            learnt = np.where(suspect, np.minimum(observed, CREEP * (usual + pad) - pad), observed)
            # What a short span has caught stays out of the longer ones, or it would echo there.
            caught = np.zeros_like(strengths, bool)
            caught[1:] = np.logical_or.accumulate(strengths[:-1] >= 1, axis=0) & suspect
            kept = np.where(caught, sums, summed)
            self._withhold(visit, summed - kept)
        sums[:] = kept
        np.maximum(highs, learnt, out=highs)
        return strongest

    def _withhold(self, visit: Visit, amounts: Floats) -> None:
        if len(members := np.flatnonzero(amounts.any(axis=0))):
            slots, steps = visit.slots[members], visit.last_steps[members]
            earlier = _still_withheld(self._withheld.read(slots, visit.size), steps)
            self._withheld.rows[slots] = np.vstack((steps, earlier + amounts[:, members])).T

    def _turn(self, visit: Visit, usual: Floats, highs: Floats, waiting: Floats) -> None:
        """For members whose period has ended, its highs become usual."""
        usual *= visit.ageing
        if self._of_novelty:
            # To a newcomer everything is new, so its first highs must soon give way.
            young = visit.turned & (visit.experience < _EXPERIENCE[-1])
            usual *= 1 - young / (2 + visit.experience)
        # The longest span's high waits a period more, or a slow rise would be its own measure.
        due = highs * visit.turned
        due[-1] = np.maximum(waiting * visit.turned, np.where(visit.rested, highs[-1], due[-2]))
        np.copyto(waiting, highs[-1], where=visit.turned)
        np.maximum(usual, due, out=usual)
        highs *= ~visit.turned

    def readings(self, floor: float) -> list[Reading]:
        """The strongest members of the last measurement that reach `floor`."""
        if self._highest < floor:
            return []
        strengths = self._strengths * (self._ratios > LEAST_RATIO)
        strengths[-1, self._visit.settling] = 0
        strongest = strengths.max(axis=0)
        members = np.flatnonzero(strongest >= floor)
        found = []
        for member in members[np.argsort(-strongest[members], kind="stable")[:MAX_READINGS]]:
            strength = float(strongest[member])
            # The shortest span that tells the story has the most exact figures.
            span = int(np.argmax(strengths[:, member] >= min(strength, 1.0)))
            observed, usual = float(self.observed[span, member]), float(self.usual[span, member])
            found.append(Reading(int(member), strength, observed, usual, int(SPANS[span, 0])))
        return found

    def learn(self) -> None:
        self._table.write(self._visit, self._columns)
        if (survivors := self._visit.survivors) is not None:
            rows = self._withheld.rows
            self._withheld.restore(rows[survivors[survivors < len(rows)]])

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


def _with_amounts(sums: Floats, amounts: Floats, behind: Floats | None) -> tuple[Floats, Floats]:
    """The sums as of each member's last step, and what is to be judged of them.

    A late amount has leaked since its own step, as it would have had it come on time. So a
    producer that catches up brings no sum higher than it would have been. The amount is also
    judged whole, for what it was in its own step.
    """
    if behind is None:
        summed = sums + amounts
        return summed, summed
    left = RETAINED**behind
    summed = sums + amounts * left
    return summed, np.maximum(summed * (left > 0), amounts)
