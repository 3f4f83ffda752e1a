"""Low and slow: a pair or a source that was seldom active now is, again and again."""

import math

import numpy as np

from graphtide.models.anomalies.baselines.gauge import Gauge, Pads, Reading
from graphtide.models.anomalies.baselines.history import Activity, History
from graphtide.models.anomalies.detectors.base import Findings, Signal, end_signal, pair_signal
from graphtide.models.anomalies.detectors.kernels.persistence import count_once, hint_at_busy
from graphtide.models.state import State
from graphtide.models.wording import counted

PAD = 8  # steps
MOST_SLOW_PAD = 12.0
# Only over the slow span does a source say more than its pairs do.
SOURCE_PADS = Pads(math.inf, math.inf, math.inf, slow=2.5, slow_if_recent=6.5)
HINT = 0.6  # for a young pair that is active in every step


class Persistence:
    def __init__(self, history: History) -> None:
        self._history = history
        # Over the slow span, a new pair is critical once it has been active in half of the steps.
        slow = min(max(history.clock.slow_steps / 5 / PAD, 0.5), MOST_SLOW_PAD)
        self._pairs = Gauge(history.pairs, pads=Pads(long=1.0, slow=slow, slow_if_recent=slow))
        self._sources = Gauge(history.ends, caution=0.5, pads=SOURCE_PADS)

    def score(self, activity: Activity, floor: float) -> Findings:
        pairs, tide, is_warm = activity.pairs.members, activity.tide, math.isfinite(floor)
        once, sent, hints = np.empty(len(pairs)), np.empty(len(activity.ends)), np.empty(len(pairs))
        count_once(pairs, once)
        count_once(activity.ends.members, sent)
        by_row = self._pairs.measure(activity.pairs, once, PAD, tide, is_warm)
        by_end = self._sources.measure(activity.ends, sent, PAD, tide, is_warm)
        hint_at_busy(pairs, by_row.by_span, HINT, hints)
        signals = [self._of_pair(activity, r) for r in self._pairs.readings(by_row, floor)]
        signals += [self._of_source(activity, r) for r in self._sources.readings(by_end, floor)]
        return Findings(signals, by_end.strengths, by_end.highest, by_row.strengths, hints)

    def _of_pair(self, activity: Activity, reading: Reading) -> Signal:
        deed = f"returned at least {counted(round(reading.observed), 'time')} to"
        return pair_signal("persistent_pair", self._history, activity, reading, deed)

    def _of_source(self, activity: Activity, reading: Reading) -> Signal:
        deed = f"was active in {counted(round(reading.observed), 'step')}"
        return end_signal("persistent_source", self._history, activity, reading, deed)

    def state(self) -> State:
        return self._pairs.state() | {"sources": self._sources.state()}

    def restore(self, state: State) -> None:
        self._pairs.restore(state)
        if "sources" in state:  # format 1 has none
            self._sources.restore(state["sources"])
