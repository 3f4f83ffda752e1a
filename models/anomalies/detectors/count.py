"""Far more edges than usual at a node, whatever they weigh: a flood of small flows or payments."""

import math

import numpy as np

from graphtide.models.anomalies.baselines.gauge import Gauge, Pads, Reading
from graphtide.models.anomalies.baselines.history import Activity, History
from graphtide.models.anomalies.baselines.wording import edges_in_words
from graphtide.models.anomalies.detectors.base import Findings, Signal, end_signal
from graphtide.models.anomalies.detectors.kernels.partners import count_by_end
from graphtide.models.state import State

PAD = 10  # edges
PADS = Pads(slow_if_recent=3.0)
HINT = 1.2  # for a new pair with very many edges in one step


class Counts:
    def __init__(self, history: History) -> None:
        self._history = history
        self._gauge = Gauge(history.ends, pads=PADS)

    def score(self, activity: Activity, floor: float) -> Findings:
        pairs = activity.pairs.members
        counts, hints = np.zeros(len(activity.ends)), np.empty(len(pairs))
        count_by_end(activity.edges.counts, pairs, activity.ends_of, HINT, counts, hints)
        by_end = self._gauge.measure(
            activity.ends, counts, PAD, activity.tide, math.isfinite(floor)
        )
        signals = [self._signal(activity, r) for r in self._gauge.readings(by_end, floor)]
        return Findings(signals, by_end.strengths, by_end.highest, hints=hints)

    def _signal(self, activity: Activity, reading: Reading) -> Signal:
        verb = self._history.verb(activity.ends.roles[reading.member])
        deed = f"{verb} {edges_in_words(reading.observed)}"
        return end_signal("burst", self._history, activity, reading, deed)

    def state(self) -> State:
        return self._gauge.state()

    def restore(self, state: State) -> None:
        self._gauge.restore(state)
