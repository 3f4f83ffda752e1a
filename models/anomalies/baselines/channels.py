"""The calibration of a gauge, which knows whose each high was, and so can take an attack back."""

import numpy as np

from graphtide.models.anomalies.baselines.calibration import Calibration
from graphtide.models.anomalies.baselines.clock import ERA_PERIODS, GAUGE_SPANS, SLOW, Clock
from graphtide.models.anomalies.baselines.kernels.gauge import CLASSES, PER_SPAN
from graphtide.models.arrays import Floats, Ints, constant
from graphtide.models.state import State

SLOW_CHANNELS = slice(SLOW * PER_SPAN, None)
TARGET_CHANNELS = np.flatnonzero(np.arange(GAUGE_SPANS * PER_SPAN) % PER_SPAN >= CLASSES)
_NOBODY = -1


class Channels(Calibration):
    """There is a channel for each span, role and class."""

    def __init__(self, clock: Clock, floor: float, of_novelty: bool) -> None:
        super().__init__(clock, GAUGE_SPANS * PER_SPAN, floor, of_novelty=of_novelty)
        self.holders = np.full(len(self.current), _NOBODY)  # the serials behind `current`
        self._earlier_holders = constant((0, len(self.current)), 0, np.int64)  # of the last era

    def retract(self, serials: Ints) -> None:
        """These members have raised an alarm, so their highs of the last era were not ordinary."""
        self.current[np.isin(self.holders, serials)] = 0
        if (theirs := np.isin(self._earlier_holders, serials)).any():
            self._highs[-len(theirs) :][theirs], self._earlier_holders[theirs] = 0, _NOBODY
            self._fit()

    def _close_period(self) -> None:
        super()._close_period()
        kept = min(ERA_PERIODS, len(self._highs))
        self._earlier_holders = np.vstack((self._earlier_holders, self.holders))[-kept:]
        self.holders = np.full_like(self.holders, _NOBODY)

    def _settled(self) -> Floats:
        """A slow rise takes many periods to reach its threshold, and must not lift it meanwhile."""
        highs = super()._settled().copy()
        highs[len(highs) - min(ERA_PERIODS, len(highs) // 3) :, SLOW_CHANNELS] = 0
        return highs

    def state(self) -> State:
        return super().state() | {"holders": np.vstack((self._earlier_holders, self.holders))}

    def restore(self, state: State) -> None:
        if "holders" in state:
            self._earlier_holders, self.holders = state["holders"][:-1], state["holders"][-1].copy()
        else:  # format 1 has no slow span, so it starts from the highs of the long one
            state = state | {name: _with_slow(state[name]) for name in ("highs", "current")}
        super().restore(state)


def _with_slow(highs: Floats) -> Floats:
    return np.concatenate((highs, highs[..., -PER_SPAN:]), axis=-1)
