"""Strangers: partners that the graph has never seen. A scan meets little else.

A browser may reach more targets than a scanner does, but most are known from other browsers. So
a node is set against the most strangers that any node meets, once it has passed its own high.
"""

import math

import numpy as np

from graphtide.models.anomalies.baselines.clock import GAUGE_SPANS, MINUTE
from graphtide.models.anomalies.baselines.gauge import Gauge, Pads
from graphtide.models.anomalies.baselines.history import Activity, History
from graphtide.models.anomalies.detectors.base import Findings, fan_signal
from graphtide.models.anomalies.detectors.kernels.strangers import count_strangers
from graphtide.models.state import State

PAD = 12  # strangers
PADS = Pads(short=1.25, slow=1.5, slow_if_recent=1.5)


class Strangers:
    def __init__(self, history: History) -> None:
        self._history = history
        self._gauge = Gauge(history.ends, pads=PADS, by_peers=True)
        # People meet strangers in bunches and a slow scan one by one, so over hours a bunch counts
        # as one: a step adds no more than its minutes to the slow span.
        self._most_in_step = max(history.clock.step_seconds / MINUTE, 1.0)

    def score(self, activity: Activity, floor: float) -> Findings:
        ends = activity.ends
        counts = np.zeros((GAUGE_SPANS, len(ends)))
        count_strangers(ends.members, activity.ends_of, self._most_in_step, counts)
        # Where most sources are new, a target with many new ones is merely a busy target.
        caution = 1 / max(self._history.churn.surprise, 0.01)
        by_end = self._gauge.measure(
            ends, counts, PAD, activity.tide, math.isfinite(floor), caution
        )
        readings = self._gauge.readings(by_end, floor)
        signals = [fan_signal(self._history, activity, each, "never-seen") for each in readings]
        return Findings(signals, by_end.strengths, by_end.highest)

    def state(self) -> State:
        return self._gauge.state()

    def restore(self, state: State) -> None:
        self._gauge.restore(state)
