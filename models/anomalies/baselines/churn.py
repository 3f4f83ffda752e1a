"""How usual it is for a source to be new."""

from graphtide.models.anomalies.baselines.clock import ERA_PERIODS, Clock
from graphtide.models.anomalies.baselines.kernels.history import count_newcomers
from graphtide.models.anomalies.baselines.kernels.roster import Members
from graphtide.models.arrays import Ints
from graphtide.models.state import State


class Churn:
    """The share of pairs whose source has no experience, in about the last day."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._share, self._samples = 1.0, 0

    @property
    def surprise(self) -> float:
        """What being new says of a node: 1 where newcomers are rare, and 0 where all are."""
        return (1 - self._share) ** 2

    def learn(self, pairs: Members, ends: Members, ends_of: Ints) -> None:
        """From the pairs that are not flagged, each step counting alike."""
        newcomers, count = count_newcomers(pairs, ends, ends_of)
        if count:
            self._samples = min(self._samples + 1, ERA_PERIODS * self._clock.period_steps)
            self._share += (newcomers / count - self._share) / self._samples

    def state(self) -> State:
        return {"share": self._share, "samples": self._samples}

    def restore(self, state: State) -> None:
        self._share, self._samples = state["share"], state["samples"]
