"""How much of a graph has been seen, in units that suit steps of a second and steps of a day."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from graphtide.models.anomalies.scale import WARNING
from graphtide.models.anomalies.seasons import DAY, HOUR, Calendar
from graphtide.models.anomalies.tuning import Tuning
from graphtide.models.arrays import Ints
from graphtide.models.compiling import subroutine
from graphtide.models.compiling.lanes import Lanes, of_four
from graphtide.models.state import State, Stateful, Stored, loaded, saved

# Activity is summed over four spans, so that slow changes add up. A sum over n steps leaks 1/n of
# itself in each. Three spans are set in steps, and the slow one in hours.
STEP, SHORT, LONG, SLOW, SPANS = range(5)
SPAN_STEPS = 1.0, 10.0, 60.0
SLOW_HOURS = 8
_RETAINED_AFTER = np.array([[(1 - 1 / span) ** n for n in range(128)] for span in SPAN_STEPS])

DAY_HOURS, WEEK_HOURS = 24, 168
HALF_LIFE = 2 * WEEK_HOURS  # of a usual high, so that a weekly peak is known when it returns
PATIENCE = 6  # hours for which something must stay unusual to become normal

_FEWEST, _MOST = 21, 240  # steps with edges. Between these, the warm-up lasts a day.


@subroutine
def retained(span: int, steps: float) -> float:
    """The share of a sum that is left after so many steps. Not for the slow span."""
    if steps < _RETAINED_AFTER.shape[1]:
        share: float = _RETAINED_AFTER[span, int(steps)]
        return share
    return math.pow(1 - 1 / SPAN_STEPS[span], steps) if span and steps < math.inf else 0.0


@subroutine
def retained_by_span(steps: float, slow_steps: int) -> Lanes:
    slow = math.pow(1 - 1 / slow_steps, steps)
    return of_four(retained(STEP, steps), retained(SHORT, steps), retained(LONG, steps), slow)


class Age(Stateful):
    """Counts the hours and days by which baselines learn and forget.

    Such an hour lasts at least one step, and a day is 24 of them. A young graph has shorter ones,
    to learn fast. Only those that hold edges count, so a gap erases nothing.
    """

    hour: Stored[int] = 0
    day: Stored[int] = 0
    day_starts: Stored[Ints]  # the first steps of the day before last, the last, and this one
    first: Stored[int] = 0  # the first step that held edges
    latest: Stored[int] = 0  # and the last
    _steps: Stored[int] = 0  # how many did
    _hour_start: Stored[int] = 0

    def __init__(self, calendar: Calendar) -> None:
        self.calendar = calendar
        self._full_hour = max(calendar.steps_in(HOUR), 1)
        self.slow_steps = SLOW_HOURS * self._full_hour
        self.span_steps = (*map(int, SPAN_STEPS), self.slow_steps)
        self.day_starts = np.zeros(3, np.int64)

    def tick(self, step: int) -> None:
        """Note a step that holds edges."""
        if not self._steps:
            self.first = self._hour_start = self.day_starts[:] = step
        if step - self._hour_start >= self.hour_steps:
            self.hour, self._hour_start = self.hour + 1, step
            day_steps = min((step - self.first) // 4, DAY_HOURS * self._full_hour)
            if step - self.day_starts[-1] >= day_steps:
                self.day, self.day_starts = self.day + 1, np.append(self.day_starts[1:], step)
        self._steps, self.latest = self._steps + 1, step

    @property
    def hour_steps(self) -> int:
        return min(self._steps // 16, self._full_hour) or 1

    @property
    def seconds(self) -> float:
        """Since the first edge."""
        return (self.latest - self.first) * self.calendar.step_seconds


@dataclass(slots=True)
class _Seen:
    first_step: int
    steps: int = 0
    warm_from: int = 0  # the step at which that was enough, once there is one


class WarmUp:
    """Each detector counts its own steps, so one that is turned on later warms up by itself."""

    def __init__(self, detectors: Collection[str], age: Age, tuning: Tuning) -> None:
        self._detectors, self._age, self._duration = detectors, age, tuning.warm_up
        self._floor = WARNING / tuning.sensitivity
        self._warm_floors = dict.fromkeys(detectors, self._floor)
        self._all_warm_at = math.inf  # a step that was found so, as all later ones then are
        self._seen: dict[str, _Seen] = {}

    def count(self, step: int) -> None:
        """Note a step that holds edges."""
        for name in self._detectors:
            seen = self._seen.get(name) or self._seen.setdefault(name, _Seen(step))
            seen.steps += 1
            if not seen.warm_from and self.is_enough(seen.first_step, seen.steps, step):
                seen.warm_from = step

    def is_enough(self, first_step: int, steps: int, now: int) -> bool:
        day = self._age.calendar.steps_in(DAY)
        # A graph that has run for days has hosts that a few hours will not show.
        is_added = first_step - self._age.first > day
        return steps > _FEWEST and (now - first_step >= day or (steps > _MOST and not is_added))

    def first_step(self, detector: str) -> int | None:
        return self._seen[detector].first_step if detector in self._seen else None

    def floors(self, step: int) -> Mapping[str, float]:
        """By detector, the least strength worth a signal: infinite in the steps of its warm-up."""
        if step >= self._all_warm_at:
            return self._warm_floors
        warm = {name: self._is_warm(name, step) for name in self._detectors}
        if all(warm.values()):
            self._all_warm_at = step
        return {name: self._floor if is_warm else math.inf for name, is_warm in warm.items()}

    def _is_warm(self, detector: str, step: int) -> bool:
        seen = self._seen.get(detector) or _Seen(step)
        if self._duration is None:
            return bool(seen.warm_from) and step >= seen.warm_from
        return (step - seen.first_step) * self._age.calendar.step_seconds >= self._duration / 1e6

    def state(self) -> State:
        return dict(saved(self._seen))

    def restore(self, state: State) -> None:
        """A detector that is turned off loses its count."""
        running = {name: state[name] for name in self._detectors if name in state}
        self._seen = loaded(running, self._seen, dict[str, _Seen])
