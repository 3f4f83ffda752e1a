"""The usual high of one number that describes the whole graph."""

from graphtide.models.anomalies.baselines.clock import HALF_LIFE, Clock
from graphtide.models.state import State


class Peak:
    """The highest value, slowly fading, of the periods before the last two.

    Nodes learn at most two periods late, so what this has learnt, they have too.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._period = 0
        self._previous = self._current = self.usual = 0.0

    def learn(self, value: float) -> None:
        if self._period != self._clock.period:
            self.usual = max(self.usual * 0.5 ** (1 / HALF_LIFE), self._previous)
            self._period, self._previous, self._current = self._clock.period, self._current, 0.0
        self._current = max(self._current, value)

    def state(self) -> State:
        return {"period": self._period, "highs": [self.usual, self._previous, self._current]}

    def restore(self, state: State) -> None:
        self._period = state["period"]
        self.usual, self._previous, self._current = state["highs"]
