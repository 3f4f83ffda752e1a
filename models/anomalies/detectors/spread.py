"""A scan that is spread over so many sources that each does next to nothing."""

import math

import numpy as np

from graphtide.models.anomalies.baselines.calibration import Calibration
from graphtide.models.anomalies.baselines.clock import SPAN_COUNT, SPAN_STEPS
from graphtide.models.anomalies.baselines.history import SOURCE, Activity, History
from graphtide.models.anomalies.baselines.wording import Usual
from graphtide.models.anomalies.detectors.base import Findings, Signal
from graphtide.models.anomalies.detectors.kernels.strangers import (
    NEWCOMERS,
    advance_spread,
    mark_first_contacts,
)
from graphtide.models.anomalies.scale import LEAST_RATIO
from graphtide.models.arrays import Bools
from graphtide.models.state import State
from graphtide.models.wording import counted

FLOORS = np.array([40.0, 80, 160, 20, 30, 60])  # for all sources and for new ones, by span
MAX_NAMED = 64


class Spread:
    """Counts the graph's first contacts: a source each, and a never-seen target each."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._calibration = Calibration(history.clock, len(FLOORS), FLOORS, of_novelty=True)
        self._sums = np.zeros(len(FLOORS))
        self._step = 0

    def score(self, activity: Activity, floor: float) -> Findings:
        step, calibration = activity.edges.step, self._calibration
        rows, strengths = np.empty((2, len(activity.edges)), np.bool_), np.empty(len(FLOORS))
        taken = np.zeros(len(activity.ends), np.bool_)
        mark_first_contacts(activity.ends.members, activity.ends_of, taken, rows)
        strength = advance_spread(
            rows, float(step - self._step), activity.tide, calibration.thresholds(), self._sums,
            calibration.current, strengths,
        )  # fmt: skip
        self._step = max(step, self._step)
        if strength < min(floor, 1):
            return Findings()
        channel = int(np.argmax(strengths >= min(strength, 1.0)))
        contacts = rows[channel // SPAN_COUNT]
        observed, usual = max(self._sums[channel], contacts.sum()), calibration.tails[channel]
        if strength >= 1 and math.isfinite(floor):
            calibration.alarm()
            self._spend(channel % SPAN_COUNT)
        if strength < floor or observed <= LEAST_RATIO * usual:
            return Findings()
        signal = self._signal(activity, contacts, channel, strength, float(observed), float(usual))
        return Findings([signal], by_row=contacts * strength)

    def _spend(self, span: int) -> None:
        """What has been caught leaves the sums, or the next harmless pair would revive it."""
        spans = np.arange(len(FLOORS)) % SPAN_COUNT
        most = np.where(spans > span, self._calibration.tails, self._calibration.thresholds() / 2)
        np.minimum(self._sums, most, out=self._sums)

    def _signal(
        self,
        activity: Activity,
        contacts: Bools,
        channel: int,
        strength: float,
        observed: float,
        usual: float,
    ) -> Signal:
        history, rows = self._history, np.flatnonzero(contacts)[:MAX_NAMED]
        measure, span = divmod(channel, SPAN_COUNT)
        steps, (source, target, _) = int(SPAN_STEPS[span]), history.pair_of(activity, rows[0])
        who = "new sources" if measure == NEWCOMERS else "sources"
        made = counted(round(observed), "first contact")
        text = (
            f"In {history.clock.span(steps)}, {who} made {made} "
            f"with never-seen targets, as {source.id} did with {target.id}; "
            f"{Usual(usual, 'the graph')}"
        )
        senders = tuple(history.end_of(activity, end) for end in activity.ends_of[SOURCE, rows])
        figures, is_slow = (strength, observed, usual, steps), steps == SPAN_STEPS[-1]
        return Signal("spread", None, *figures, text, None, senders, is_slow=is_slow)

    def state(self) -> State:
        return {"calibration": self._calibration.state(), "sums": self._sums, "step": self._step}

    def restore(self, state: State) -> None:
        self._calibration.restore(state["calibration"])
        self._sums, self._step = state["sums"], state["step"]
