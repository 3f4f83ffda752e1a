"""Learns how high a measure goes in ordinary times, so that nobody has to pick a threshold."""

import numpy as np

from graphtide.models.anomalies.baselines.clock import Clock
from graphtide.models.anomalies.baselines.kernels.calibration import follow_tails
from graphtide.models.anomalies.baselines.kernels.roster import PATIENCE
from graphtide.models.arrays import Floats, constant
from graphtide.models.state import State

PERIODS = 168  # a week of hours
MARGIN = 2.5


class Calibration:
    """A threshold for each of several channels, from each period's highest value.

    Taking the highest of a whole period, over all nodes, makes the rate of false alerts a
    property of the graph: it grows neither with the number of nodes nor with shorter steps.

    The threshold is a margin above the tail of those highs. The tail is followed up from the
    bulk for as long as it is continuous, so a heavy tail raises the threshold, while attacks,
    which lie far above it, do not while the share `bulk` of all periods is free of them.
    """

    def __init__(
        self,
        clock: Clock,
        channels: int,
        floor: float | Floats,
        bulk: float = 0.75,
        *,
        margin: float = MARGIN,
        of_novelty: bool = False,
    ) -> None:
        """To a young graph everything is new, so highs `of_novelty` are soon forgotten."""
        self._clock, self._bulk, self._margin, self._of_novelty = clock, bulk, margin, of_novelty
        self._period: int | None = None
        self._alarm = [0, 0]  # the last one's first period, and the first that is clear of it
        self._highs: Floats = constant((0, channels))
        self.current = np.zeros(channels)  # this period's highs, which the owner raises in place
        self.tails: Floats = constant(channels)
        self._floors: Floats = floor if isinstance(floor, np.ndarray) else constant(channels, floor)
        self._thresholds = self._floors

    @property
    def periods(self) -> int:
        return len(self._highs)

    def observe(self, value: float) -> float:
        """Note the value of the only channel, and give the threshold that earlier periods set."""
        threshold: float = self.thresholds().item()
        if value > self.current.item():
            self.current[0] = value
        return threshold

    def thresholds(self) -> Floats:
        """Call this in each step, before raising `current`."""
        if self._period == self._clock.period:
            return self._thresholds
        if self._period is not None:
            self._close_period()
            self._fit()
        self._period = self._clock.period
        return self._thresholds

    def alarm(self) -> None:
        """The owner has found something critical. Unless it lasts, its periods teach nothing."""
        first, clear = self._alarm
        if self._clock.period >= clear:
            first, self._highs[-1:] = self._clock.period, 0
        self._alarm = [first, self._clock.period + 2]

    def _close_period(self) -> None:
        first, clear = self._alarm
        if self._clock.period <= min(clear, first + PATIENCE):
            self.current[:] = 0
        if len(self._highs):
            # What led up to an outlier was the start of it, and is no part of the tail.
            last = self._highs[-1]
            led_up = (self.tails < last) & (last < self._thresholds)
            np.copyto(last, self.current, where=led_up & (self.current > self._thresholds))
        kept = min(max(self._clock.period // 3, 12), PERIODS) if self._of_novelty else PERIODS
        self._highs = np.vstack((self._highs[1 - kept :], self.current))
        self.current = np.zeros_like(self.current)

    def _settled(self) -> Floats:
        return self._highs[:-1]  # the last may yet prove to be such a start

    def _fit(self) -> None:
        highs = np.sort(self._settled(), axis=0)
        if not len(highs):
            return
        self.tails = np.empty(len(self.tails))
        follow_tails(highs, self._floors, self._bulk, self._margin, self.tails)
        self._thresholds = np.maximum(self._margin * self.tails, self._floors)

    def state(self) -> State:
        return {
            "period": self._period,
            "highs": self._highs,
            "current": self.current,
            "alarm": self._alarm,
        }

    def restore(self, state: State) -> None:
        self._period, self._highs, self.current = state["period"], state["highs"], state["current"]
        self._alarm = state.get("alarm", self._alarm)
        self._fit()
