"""Unfamiliar pairs, by history: far more weight than usual with partners seldom met.

A node that is always busy can hide an attack in its total, but not in this part of it.
"""

import math

import numpy as np

from graphtide.models.anomalies.baselines.gauge import FAST_PADS, Gauge
from graphtide.models.anomalies.baselines.history import Activity, History
from graphtide.models.anomalies.detectors.base import Findings, weight_signal
from graphtide.models.anomalies.detectors.kernels.partners import weigh_unfamiliar
from graphtide.models.state import State

PAD = 10  # edges
HINT = 0.4  # for an edge from a source never seen before, where those are rare


class UnfamiliarPairs:
    def __init__(self, history: History) -> None:
        self._history = history
        self._gauge = Gauge(history.ends, pads=FAST_PADS, of_novelty=True)

    def score(self, activity: Activity, floor: float) -> Findings:
        pairs, ends = activity.pairs.members, activity.ends.members
        totals, hints = np.zeros(len(ends)), np.empty(len(pairs))
        hint = HINT * self._history.churn.surprise
        weigh_unfamiliar(activity.weights, pairs, ends, activity.ends_of, hint, totals, hints)
        by_end = self._gauge.measure(
            activity.ends, totals, activity.pad(PAD), activity.tide, math.isfinite(floor)
        )
        signals = [
            weight_signal("unfamiliar", self._history, activity, reading, " on unfamiliar pairs")
            for reading in self._gauge.readings(by_end, floor)
        ]
        return Findings(signals, by_end.strengths, by_end.highest, hints=hints)

    def state(self) -> State:
        return self._gauge.state()

    def restore(self, state: State) -> None:
        self._gauge.restore(state)
