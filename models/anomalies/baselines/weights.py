"""What one edge weighs, so that weights may be counts, bytes or money."""

import math

from graphtide.models.anomalies.baselines.calibration import PERIODS
from graphtide.models.anomalies.baselines.clock import ERA_PERIODS, Clock
from graphtide.models.anomalies.baselines.kernels.history import sum_logs
from graphtide.models.anomalies.baselines.kernels.roster import Members
from graphtide.models.arrays import Floats, Ints
from graphtide.models.graph.graph import LIGHTEST
from graphtide.models.state import State

HEAVY = 4.0  # standard deviations
MAX_SPREAD = 3.0  # of the logarithm
RECURRING = 3  # periods


class EdgeWeights:
    """A log-normal fit to the weights of about the last day, each step counting alike.

    Real tails are heavier: a site has a few large files, and anyone may fetch one. So a weight
    that new pairs have brought in several periods of the last week is never more than heavy.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._mean = self._square = 0.0
        self.samples = 0
        self._heaviest = [0.0]  # by period, the current one last
        self._period, self._recurring = 0, 0.0

    @property
    def unit(self) -> float:
        return math.exp(self._mean)

    @property
    def heavy(self) -> float:
        spread = math.sqrt(max(round(self._square - self._mean**2, 6), 0))
        return max(math.exp(self._mean + HEAVY * min(spread, MAX_SPREAD)), self._recurring)

    def learn(self, weights: Floats, counts: Ints, pairs: Members) -> None:
        """From the pairs that are not flagged."""
        count, logs, squares, heaviest = sum_logs(weights, counts, pairs, LIGHTEST)
        if self._period != self._clock.period:
            self._period, self._heaviest = self._clock.period, [*self._heaviest[-PERIODS:], 0.0]
            self._find_recurring()
        self._heaviest[-1] = max(self._heaviest[-1], heaviest)
        if count:
            self.samples = min(self.samples + 1, ERA_PERIODS * self._clock.period_steps)
            self._mean += (logs / count - self._mean) / self.samples
            self._square += (squares / count - self._square) / self.samples

    def _find_recurring(self) -> None:
        self._recurring = sorted([0.0] * RECURRING + self._heaviest[:-1])[-RECURRING]

    def state(self) -> State:
        return {
            "mean": self._mean,
            "square": self._square,
            "samples": self.samples,
            "heaviest": self._heaviest,
            "period": self._period,
        }

    def restore(self, state: State) -> None:
        self._mean, self._square, self.samples = state["mean"], state["square"], state["samples"]
        self._heaviest, self._period = state.get("heaviest", [0.0]), state.get("period", 0)
        self._find_recurring()
