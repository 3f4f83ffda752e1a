"""Bursts: far more weight than usual on a source, a target, a pair or the whole graph."""

import math

from graphtide.models.anomalies.baselines.clock import DAY
from graphtide.models.anomalies.baselines.gauge import Gauge, Reading
from graphtide.models.anomalies.baselines.history import SOURCE, TARGET, Activity, History
from graphtide.models.anomalies.detectors.base import Findings, Signal, against_usual, amount
from graphtide.models.anomalies.scale import LEAST_RATIO, figure
from graphtide.models.state import State

PAD = 10  # edges
SURGE = 5.0  # the tide that has a strength of 1


class Bursts:
    def __init__(self, history: History) -> None:
        self._history = history
        self._ends = Gauge(history.clock)
        # A pair has less history than its ends, and they catch most of what it would.
        self._pairs = Gauge(history.clock, caution=2)

    def score(self, activity: Activity, floor: float) -> Findings:
        pad, tide, guard = activity.pad(PAD), activity.tide, math.isfinite(floor)
        totals = activity.by_end(activity.weights)
        by_end = self._ends.measure(activity.ends, totals, pad, tide, guard)
        by_row = self._pairs.measure(activity.pairs, activity.weights, pad, tide, guard)
        signals = [self._of_end(activity, reading) for reading in self._ends.readings(floor)]
        signals += [self._of_pair(activity, reading) for reading in self._pairs.readings(floor)]
        # Until a whole day has been seen, a surge may be no more than the morning.
        if tide[0, 0] >= max(SURGE * floor, LEAST_RATIO) and self._history.clock.age > DAY:
            signals.append(self._of_graph(activity))
        return Findings(signals, by_end, by_row)

    def learn(self, activity: Activity) -> None:
        self._ends.learn()
        self._pairs.learn()

    def _of_end(self, activity: Activity, reading: Reading) -> Signal:
        end = reading.member
        node = self._history.node(activity.ends.slots[end])
        text = (
            f"{node.id} {self._history.verb(activity.ends.roles[end])} "
            f"{amount(reading.observed, activity)} in {self._history.clock.span(reading.steps)}; "
            f"{against_usual(reading, activity.ends.experience[end])}"
        )
        return Signal("burst", node, *reading.figures, text, end)

    def _of_pair(self, activity: Activity, reading: Reading) -> Signal:
        row = reading.member
        source = self._history.node_in(activity.edges.sources[row], SOURCE)
        target = self._history.node_in(activity.edges.targets[row], TARGET)
        usual = f"the pair's usual high is {figure(reading.usual)}"
        text = (
            f"{source.id} {self._history.verb(SOURCE)} {amount(reading.observed, activity)} "
            f"{'with' if self._history.kind == 'undirected' else 'to'} {target.id} "
            f"in {self._history.clock.span(reading.steps)}; "
            f"{usual if reading.usual else 'the pair is new'}"
        )
        end = int(activity.ends_of[SOURCE, row])
        return Signal("burst", source, *reading.figures, text, end, (target,))

    def _of_graph(self, activity: Activity) -> Signal:
        tide, total = float(activity.tide[0, 0]), float(activity.weights.sum())
        text = (
            f"The graph had {amount(total, activity)} in {self._history.clock.span(1)}; "
            f"its familiar pairs were {figure(tide)} times as busy as at their usual high"
        )
        return Signal("burst", None, tide / SURGE, total, total / tide, 1, text, may_page=False)

    def state(self) -> State:
        return {"ends": self._ends.state(), "pairs": self._pairs.state()}

    def restore(self, state: State) -> None:
        self._ends.restore(state["ends"])
        self._pairs.restore(state["pairs"])
