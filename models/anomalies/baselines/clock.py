"""The monitor's sense of time, which must suit steps of a second and steps of a day."""

import math

import numpy as np

from graphtide.models.compiling import subroutine
from graphtide.models.state import State

MINUTE, HOUR, DAY, WEEK = 60, 3_600, 86_400, 604_800

# Activity is summed over three spans, in steps, so that slow changes add up. The sums leak.
SPAN_STEPS = 1.0, 10.0, 60.0
SPAN_COUNT = len(SPAN_STEPS)
SPANS = np.array(SPAN_STEPS)[:, np.newaxis]
RETAINED = 1 - 1 / SPANS
_RETAINED_AFTER = np.array([[(1 - 1 / span) ** n for n in range(128)] for span in SPAN_STEPS])

# Gauges have one more span, the slow one. It is set in periods, and is compared with earlier eras.
SLOW, GAUGE_SPANS = SPAN_COUNT, SPAN_COUNT + 1
SLOW_PERIODS, ERA_PERIODS = 8, 24

HALF_LIFE = 336  # periods: two weeks, so that a weekly peak is still remembered when it returns


@subroutine
def retained(span: int, steps: float) -> float:
    """The share of a sum that is left after so many steps."""
    if steps < _RETAINED_AFTER.shape[1]:
        share: float = _RETAINED_AFTER[span, int(steps)]
        return share
    return math.pow(1 - 1 / SPAN_STEPS[span], steps) if span and steps < math.inf else 0.0


class Clock:
    """Counts periods and eras, the units in which baselines learn and forget.

    A period is an hour, or one step if that is longer, and an era is 24 of those. A young graph
    has shorter ones, to learn fast. Only those that hold edges count, so a gap erases nothing.
    """

    def __init__(self, step_seconds: float) -> None:
        self.step_seconds = step_seconds
        self.period = 0
        self.latest = 0  # the last step that held edges
        self.period_steps = 1
        self._steps = 0
        self.first = self._period_start = 0
        self._full_period = max(self.steps_in(HOUR), 1)
        self.slow_steps = SLOW_PERIODS * self._full_period
        self.spans = np.vstack((SPANS, self.slow_steps))  # those of gauges
        self.era = 0
        self.era_starts = np.zeros(3, np.int64)  # of the era before last, the last, and this one

    def tick(self, step: int) -> None:
        """Note a step that holds edges."""
        if not self._steps:
            self.first = self._period_start = self.era_starts[:] = step
        if step - self._period_start >= self.period_steps:
            self.period, self._period_start = self.period + 1, step
            era_steps = min((step - self.first) // 4, ERA_PERIODS * self._full_period)
            if step - self.era_starts[-1] >= era_steps:
                self.era, self.era_starts = self.era + 1, np.append(self.era_starts[1:], step)
        self._steps, self.latest = self._steps + 1, step
        self._fit_period()

    @property
    def age(self) -> float:
        """Seconds since the first edge."""
        return (self.latest - self.first) * self.step_seconds

    def steps_in(self, seconds: float) -> int:
        return round(seconds / self.step_seconds)

    def duration(self, steps: float) -> str:
        """
        >>> Clock(60).duration(1), Clock(60).duration(60), Clock(60).duration(150)
        ('1m', '1h', '2.5h')
        """
        seconds = steps * self.step_seconds
        for unit, size in (("d", DAY), ("h", HOUR), ("m", MINUTE)):
            if seconds >= size:
                return f"{round(seconds / size, 1):g}{unit}"
        return f"{seconds:g}s"

    def span(self, steps: int) -> str:
        """A leaking sum has no sharp start, so its span is approximate."""
        return self.duration(1) if steps == 1 else f"about {self.duration(steps)}"

    def state(self) -> State:
        return {
            "period": self.period,
            "steps": self._steps,
            "first": self.first,
            "period_start": self._period_start,
            "latest": self.latest,
            "era": self.era,
            "era_starts": self.era_starts,
        }

    def restore(self, state: State) -> None:
        self.period, self._steps, self.first = state["period"], state["steps"], state["first"]
        self._period_start, self.latest = state["period_start"], state["latest"]
        self.era = state.get("era", 0)  # format 1 has none
        self.era_starts = state.get("era_starts", np.full(3, self.latest))
        self._fit_period()

    def _fit_period(self) -> None:
        self.period_steps = max(1, min(self._steps // 16, self._full_period))
