"""Bursts: far more weight than usual on a source, a target, a pair or the whole graph."""

import math

from graphtide.models.anomalies.baselines.clock import DAY
from graphtide.models.anomalies.baselines.gauge import Gauge, Reading
from graphtide.models.anomalies.baselines.history import SOURCE, Activity, History
from graphtide.models.anomalies.detectors.base import (
    Findings,
    Signal,
    amount,
    pair_signal,
    weight_signal,
)
from graphtide.models.anomalies.scale import LEAST_RATIO, figure
from graphtide.models.state import State

PAD = 10  # edges
SURGE = 5.0  # the tide that has a strength of 1


class Bursts:
    def __init__(self, history: History) -> None:
        self._history = history
        self.ends = Gauge(history.ends)
        # A pair has less history than its ends, and they catch most of what it would.
        self._pairs = Gauge(history.pairs, caution=2.5)

    def score(self, activity: Activity, floor: float) -> Findings:
        pad, tide, guard = activity.pad(PAD), activity.tide, math.isfinite(floor)
        totals = activity.by_end(activity.weights)
        by_end = self.ends.measure(activity.ends, totals, pad, tide, guard)
        by_row = self._pairs.measure(activity.pairs, activity.weights, pad, tide, guard)
        signals = [
            weight_signal("burst", self._history, activity, reading)
            for reading in self.ends.readings(by_end, floor)
        ]
        signals += [
            self._of_pair(activity, reading) for reading in self._pairs.readings(by_row, floor)
        ]
        # Until a whole day has been seen, a surge may be no more than the morning.
        if tide.item(0) >= max(SURGE * floor, LEAST_RATIO) and self._history.clock.age > DAY:
            signals.append(self._of_graph(activity))
        return Findings(signals, by_end.strengths, by_end.highest, by_row.strengths)

    def _of_pair(self, activity: Activity, reading: Reading) -> Signal:
        history, link = self._history, "with" if self._history.kind == "undirected" else "to"
        deed = f"{history.verb(SOURCE)} {amount(reading.observed, history, activity)} {link}"
        return pair_signal("burst", history, activity, reading, deed, activity.unit == 1)

    def _of_graph(self, activity: Activity) -> Signal:
        tide, total = float(activity.tide[0, 0]), float(activity.weights.sum())
        text = (
            f"The graph had {amount(total, self._history, activity)} "
            f"in {self._history.clock.span(1)}; "
            f"its familiar pairs were {figure(tide)} times as busy as at their usual high"
        )
        return Signal("burst", None, tide / SURGE, total, total / tide, 1, text, may_page=False)

    def state(self) -> State:
        return {"ends": self.ends.state(), "pairs": self._pairs.state()}

    def restore(self, state: State) -> None:
        self.ends.restore(state["ends"])
        self._pairs.restore(state["pairs"])
