"""Fan-out and fan-in: far more distinct partners than usual, as in a scan or a flood."""

import math

import numpy as np

from graphtide.models.anomalies.baselines.clock import GAUGE_SPANS
from graphtide.models.anomalies.baselines.gauge import Gauge
from graphtide.models.anomalies.baselines.history import Activity, History
from graphtide.models.anomalies.detectors.base import Findings, fan_signal
from graphtide.models.anomalies.detectors.kernels.partners import count_partners
from graphtide.models.state import State

PAD = 8  # partners


class Fans:
    def __init__(self, history: History) -> None:
        self._history = history
        self.ends = Gauge(history.ends)

    def score(self, activity: Activity, floor: float) -> Findings:
        partners = np.zeros((GAUGE_SPANS, len(activity.ends.members)))
        count_partners(activity.pairs.members, activity.ends_of, partners)
        by_end = self.ends.measure(
            activity.ends, partners, PAD, activity.tide, math.isfinite(floor)
        )
        readings = self.ends.readings(by_end, floor)
        signals = [fan_signal(self._history, activity, reading) for reading in readings]
        return Findings(signals, by_end.strengths, by_end.highest)

    def state(self) -> State:
        return self.ends.state()

    def restore(self, state: State) -> None:
        self.ends.restore(state)
