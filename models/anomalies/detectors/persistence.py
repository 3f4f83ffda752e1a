"""Low and slow: a pair that was seldom active is now active step after step, however lightly."""

import math

import numpy as np

from graphtide.models.anomalies.baselines.gauge import Gauge, Reading
from graphtide.models.anomalies.baselines.history import Activity, History
from graphtide.models.anomalies.detectors.base import Findings, Signal, against_pair
from graphtide.models.anomalies.detectors.kernels.persistence import count_once, hint_at_busy
from graphtide.models.state import State

PAD = 8  # steps
HINT = 0.6  # for a young pair that is active in every step


class PersistentPairs:
    def __init__(self, history: History) -> None:
        self._history = history
        self._gauge = Gauge(history.pairs)

    def score(self, activity: Activity, floor: float) -> Findings:
        pairs = activity.pairs.members
        once, hints = np.empty(len(pairs)), np.empty(len(pairs))
        count_once(pairs, once)
        by_row = self._gauge.measure(activity.pairs, once, PAD, activity.tide, math.isfinite(floor))
        signals = [self._signal(activity, reading) for reading in by_row.readings(floor)]
        hint_at_busy(pairs, by_row.by_span, HINT, hints)
        return Findings(signals, by_row=by_row.strengths, hints=hints)

    def _signal(self, activity: Activity, reading: Reading) -> Signal:
        source, target, end = self._history.pair_of(activity, reading.member)
        text = (
            f"{source.id} kept returning to {target.id}, in {round(reading.observed)} steps of "
            f"about {reading.steps}; {against_pair(reading)}"
        )
        return Signal("persistent_pair", source, *reading.figures, text, end, (target,))

    def state(self) -> State:
        return self._gauge.state()

    def restore(self, state: State) -> None:
        self._gauge.restore(state)
