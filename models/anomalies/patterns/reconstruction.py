"""Colibri-D's errors: a row, a column or a whole step that the recent past does not explain."""

import math
from dataclasses import replace
from functools import partial

from graphtide.models.anomalies import summaries
from graphtide.models.anomalies.age import STEP
from graphtide.models.anomalies.graph_wide import UsualHigh
from graphtide.models.anomalies.history import Activity, History
from graphtide.models.anomalies.patterns.pattern import ByFeature, Pattern
from graphtide.models.anomalies.scale import LEAST_RATIO, WARNING, rounded
from graphtide.models.anomalies.signals import Findings, Signal, signals_of
from graphtide.models.anomalies.thresholds import Thresholds
from graphtide.models.state import Stored

GRAPH_FLOOR = 4.0


class Unexplained(Pattern):
    """An end's error is a feature. The graph's is on another scale, so has its own threshold."""

    _usual: Stored[UsualHigh]
    _thresholds: Stored[Thresholds]

    def __init__(self, history: History) -> None:
        super().__init__(history)
        self._usual = UsualHigh(history.age)
        self._thresholds = Thresholds(history.age, 1, GRAPH_FLOOR)

    def find(self, activity: Activity, scores: ByFeature, floor: float) -> Findings | None:
        if activity.is_late:
            return None
        of_ends = scores["error"]
        signals = [
            replace(signal, describe=partial(summaries.of_unexplained_end, activity, signal.end))
            for signal in signals_of(activity, of_ends, floor)
            if signal.end is not None
        ]
        if activity.errors:
            prior = of_ends.feature.prior_in(activity)
            signals += self._of_graph(activity, activity.errors.error, prior, floor)
        return Findings(signals, of_ends.strengths, of_ends.highest, "reconstruction")

    def _of_graph(
        self, activity: Activity, error: float, prior: float, floor: float
    ) -> list[Signal]:
        usual, is_warm = self._usual.value, math.isfinite(floor)
        ratio = error / ((usual + prior) * activity.factors.item(STEP))
        strength = ratio / self._thresholds.observe(ratio)
        self._usual.learn(1.25 * usual if is_warm and strength >= WARNING else error)
        if is_warm and strength >= 1:
            self._thresholds.alarm()
        if strength < floor or ratio <= LEAST_RATIO:
            return []
        describe = partial(summaries.of_unexplained_step, activity)
        return [Signal("reconstruction", None, strength, rounded(error), usual, 1, describe)]
