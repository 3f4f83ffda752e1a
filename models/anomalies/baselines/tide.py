"""When everyone is busier, as on a first morning, no one node is to blame."""

import numpy as np

from graphtide.models.anomalies.baselines.clock import DAY, GAUGE_SPANS, RETAINED, SLOW, Clock
from graphtide.models.anomalies.baselines.kernels.history import familiar_crowd
from graphtide.models.anomalies.baselines.kernels.roster import Members
from graphtide.models.anomalies.baselines.peak import Peak
from graphtide.models.arrays import Floats, Ints
from graphtide.models.state import State

PAD = 8  # edges
_CALM = 1 + 1e-12  # a tide that leaks away stays a few bits above 1 for ever


class Tide:
    """How far the graph as a whole is above its usual high, for each span. At least 1."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._crowd = Peak(clock)
        self._era = 0
        self._earlier = [0.0, 0.0]  # the crowd's usual high as the last era began, and as this did
        self.by_span: Floats = np.ones((GAUGE_SPANS, 1))

    def measure(
        self, weights: Floats, pairs: Members, ends_of: Ints, ends: int, unit: float
    ) -> None:
        usual, pad = self._crowd.usual, PAD * unit
        crowd = familiar_crowd(weights, pairs, ends_of, np.zeros(ends), unit, usual)
        self._crowd.learn(crowd)
        if self._era != self._clock.era:
            self._era, self._earlier = self._clock.era, [self._earlier[1], usual]
        rise = crowd / (usual + pad)
        if self._clock.age <= DAY:
            rise *= max(rise / 2, 1)  # few pairs are familiar yet, so a steep rise is steeper still
        tide = self.by_span
        if rise > 1 or tide.item(SLOW - 1) >= _CALM:
            tide[:SLOW] = np.maximum(1 + (tide[:SLOW] - 1) * RETAINED, min(rise, 1e6))
        # The slow span goes by an earlier era, so all growth since then is tide to it.
        growth = min(max((usual + pad) / (self._earlier[0] + pad), 1), 1e6)
        tide[SLOW, 0] = tide.item(SLOW - 1) * growth

    def state(self) -> State:
        return {
            "crowd": self._crowd.state(),
            "tide": self.by_span,
            "era": self._era,
            "earlier_crowds": self._earlier,
        }

    def restore(self, state: State) -> None:
        self._crowd.restore(state["crowd"])
        self.by_span[: len(state["tide"])] = state["tide"]  # format 1 has no slow span
        self._era = state.get("era", 0)
        self._earlier = state.get("earlier_crowds", [self._crowd.usual] * 2)
