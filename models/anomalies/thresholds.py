"""Learns how high a measure goes in ordinary times, so that nobody has to pick a threshold."""

import math

import numpy as np

from graphtide.models.anomalies.age import (
    DAY_HOURS,
    LONG,
    PATIENCE,
    SHORT,
    SLOW,
    SLOW_HOURS,
    SPANS,
    WEEK_HOURS,
    Age,
)
from graphtide.models.arrays import Floats, Ints, constant
from graphtide.models.compiling import Matrix, Written, kernel, subroutine
from graphtide.models.state import State, Stateful, Stored

MARGIN = 2.5
FLOOR = 2.5  # however steady the graph, less than this many times the usual high is not critical
_TAIL = 0.99

# A newcomer's usual high says little and a veteran's a lot. So a feature has a threshold group for
# each span, role and class of experience.
NEWCOMER, YOUNG, VETERAN = 0.5, 4.0, 24.0  # the hours of experience that part the classes
_CLASSES = 4
PER_SPAN = 2 * _CLASSES
GROUPS = SPANS * PER_SPAN
_SLOW_GROUPS = slice(SLOW * PER_SPAN, None)

# By role and class. What a young target receives says more of its senders than of itself.
_CAUTION = [1.0, 1, 1, 1, 2, 2, 2, 1]
_SLOW_CAUTION = [1.0, 2, 2, 2, 4, 2, 2, 2]  # days differ more than hours' highs do
_BY_PEERS, _BY_OWN_PAST = np.array(_CAUTION * SPANS), np.array(_CAUTION * SLOW + _SLOW_CAUTION)
_NOBODY = -1


class Thresholds(Stateful):
    """One for each of several groups of values, from each hour's highest.

    Taking the highest of a whole hour, over all nodes, makes the rate of false alerts a
    property of the graph: it grows neither with the number of nodes nor with shorter steps.

    A threshold is a margin above the tail of those highs. The tail is followed up from the
    bulk for as long as it is continuous, so a heavy tail raises the threshold, while attacks,
    which lie far above it, do not while the share `bulk` of all hours is free of them.
    """

    current: Stored[Floats]  # this hour's highs, which the owner raises in place
    _highs: Stored[Floats]  # by earlier hour and group
    _hour: Stored[int | None] = None
    _alarm: Stored[tuple[int, int]] = 0, 0  # the last one's first hour, and the first clear of it

    def __init__(
        self,
        age: Age,
        groups: int,
        floor: float | Floats,
        bulk: float = 0.75,
        *,
        margin: float = MARGIN,
        of_novelty: bool = False,
    ) -> None:
        """To a young graph everything is new, so highs `of_novelty` are soon forgotten."""
        self._age, self._bulk, self._margin, self._of_novelty = age, bulk, margin, of_novelty
        self._highs = constant((0, groups))
        self.current = np.zeros(groups)
        self.tails: Floats = constant(groups)
        self._floors: Floats = floor if isinstance(floor, np.ndarray) else constant(groups, floor)
        self._values = self._floors

    @property
    def hours(self) -> int:
        return len(self._highs)

    def observe(self, value: float) -> float:
        """Note a value of the only group, and give the threshold that earlier hours set."""
        threshold: float = self.now().item()
        if value > self.current.item():
            self.current[0] = value
        return threshold

    def now(self) -> Floats:
        """Call this in each hour, before raising `current`."""
        if self._hour == self._age.hour:
            return self._values
        if self._hour is not None:
            self._close_hour()
            self._fit()
        self._hour = self._age.hour
        return self._values

    def alarm(self) -> None:
        """The owner has found something critical. Unless it lasts, its hours teach nothing."""
        first, clear = self._alarm
        if self._age.hour >= clear:
            first, self._highs[-1:] = self._age.hour, 0
        self._alarm = first, self._age.hour + 2

    def restore(self, state: State) -> None:
        super().restore(state)
        self._fit()

    def _close_hour(self) -> None:
        first, clear = self._alarm
        if self._age.hour <= min(clear, first + PATIENCE):
            self.current[:] = 0
        if len(self._highs):
            # What led up to an outlier was the start of it, and is no part of the tail.
            last = self._highs[-1]
            led_up = (self.tails < last) & (last < self._values)
            np.copyto(last, self.current, where=led_up & (self.current > self._values))
        kept = min(max(self._age.hour // 3, 12), WEEK_HOURS) if self._of_novelty else WEEK_HOURS
        self._highs = np.concatenate((self._highs[1 - kept :], [self.current]))
        self.current = np.zeros_like(self.current)

    def _settled(self) -> Floats:
        return self._highs[:-1]  # the last may yet prove to be such a start

    def _fit(self) -> None:
        highs = np.sort(self._settled(), axis=0)
        if not len(highs):
            return
        self.tails = np.empty(len(self.tails))
        follow_tails(highs, self._floors, self._bulk, self._margin, self.tails)
        self._values = np.maximum(self._margin * self.tails, self._floors)


class FeatureThresholds(Thresholds):
    """They know whose each high was, and so can take an attack back."""

    holders: Stored[Ints]  # the serials behind `current`
    _earlier_holders: Stored[Ints]  # of the last day's highs
    _first_step: Stored[int | None] = None

    def __init__(self, age: Age, caution: float, by_peers: bool) -> None:
        super().__init__(age, GROUPS, FLOOR, of_novelty=by_peers)
        self._caution, self._by_peers = caution, by_peers
        self.holders = np.full(GROUPS, _NOBODY)
        self._earlier_holders = constant((0, GROUPS), 0, np.int64)

    def at(self, step: int) -> Floats:
        """Like `now`, but with the caution of the feature and of each group."""
        caution = self._caution * (_BY_PEERS if self._by_peers else _BY_OWN_PAST)
        values: Floats = self.now() * caution
        if self._first_step is None:
            self._first_step = step
        # Until the slow span has learnt a whole day, a morning would pass for a ramp.
        lesson = 0 if self._by_peers else self._age.slow_steps * DAY_HOURS // SLOW_HOURS
        if self._age.day_starts[1] - self._first_step < lesson:
            values[_SLOW_GROUPS] = math.inf
        return values

    def retract(self, serials: Ints) -> None:
        """These have raised an alarm, so their highs of the last day were not ordinary."""
        self.current[np.isin(self.holders, serials)] = 0
        if (theirs := np.isin(self._earlier_holders, serials)).any():
            self._highs[-len(theirs) :][theirs], self._earlier_holders[theirs] = 0, _NOBODY
            self._fit()

    def _close_hour(self) -> None:
        super()._close_hour()
        kept = min(DAY_HOURS, len(self._highs))
        self._earlier_holders = np.concatenate((self._earlier_holders, [self.holders]))[-kept:]
        self.holders = np.full_like(self.holders, _NOBODY)

    def _settled(self) -> Floats:
        """A slow rise takes many hours to reach its threshold, and must not lift it meanwhile."""
        highs = super()._settled().copy()
        highs[len(highs) - min(DAY_HOURS, len(highs) // 3) :, _SLOW_GROUPS] = 0
        return highs


@subroutine
def groups_of(row: np.void, by_peers: bool) -> tuple[int, ...]:
    """By span."""
    hours, first = row["experience"], int(row["role"]) * _CLASSES
    its_class = int(hours > NEWCOMER) + int(hours > YOUNG) + int(hours > VETERAN)
    its_class = _CLASSES - 1 if by_peers else its_class
    fast, slow = first + its_class, first + (0 if row["is_recent"] else max(its_class, 1))
    return fast, fast + SHORT * PER_SPAN, fast + LONG * PER_SPAN, slow + SLOW * PER_SPAN


@kernel
def follow_tails(
    highs: Matrix[Floats], floors: Floats, bulk: float, margin: float, tails: Written[Floats]
) -> None:
    """`highs` has a sorted column for each group."""
    for group in range(len(tails)):
        tail, ordinary = highs[int(bulk * len(highs)), group], 0
        for _ in range(3):
            most, ordinary = max(margin * tail, floors[group]), len(highs)
            while ordinary and highs[ordinary - 1, group] > most:
                ordinary -= 1
            tail = highs[int(_TAIL * ordinary), group]
        tails[group] = tail
