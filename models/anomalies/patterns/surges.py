"""A surge: the whole graph is far busier than ever, so that no one node stands out."""

from functools import partial

from graphtide.models.anomalies import summaries
from graphtide.models.anomalies.age import STEP
from graphtide.models.anomalies.history import Activity
from graphtide.models.anomalies.patterns.pattern import ByFeature, Pattern
from graphtide.models.anomalies.scale import LEAST_RATIO
from graphtide.models.anomalies.seasons import DAY
from graphtide.models.anomalies.signals import Findings, Signal

SURGE = 5.0  # the graph factor that has a strength of 1


class Surges(Pattern):
    def find(self, activity: Activity, scores: ByFeature, floor: float) -> Findings | None:
        factor = activity.factors.item(STEP)
        # Until a whole day has been seen, a surge may be no more than the morning.
        if factor < max(SURGE * floor, LEAST_RATIO) or self._age.seconds <= DAY:
            return None
        total = float(activity.weights.sum())
        describe = partial(summaries.of_surge, activity, total, factor)
        signal = Signal("burst", None, factor / SURGE, total, total / factor, 1, describe)
        return Findings([signal.as_warning()])
