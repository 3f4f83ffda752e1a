"""Dense groups: sources and targets that seldom met, and now all meet one another.

No member need stand out alone.
"""

import math

import numpy as np

from graphtide.models.anomalies.baselines.calibration import Calibration
from graphtide.models.anomalies.baselines.gauge import Gauge
from graphtide.models.anomalies.baselines.history import SOURCE, TARGET, Activity, History
from graphtide.models.anomalies.detectors.base import Findings, Signal
from graphtide.models.anomalies.detectors.blocks import MIN_PARTNERS, dense_block
from graphtide.models.anomalies.detectors.kernels.dense import Rare, find_rare, mark_lively
from graphtide.models.anomalies.detectors.rare_pairs import LONG, SHORT, RarePairs
from graphtide.models.anomalies.scale import WARNING
from graphtide.models.arrays import Ints
from graphtide.models.state import State
from graphtide.models.wording import counted

SPANS = SHORT, LONG  # steps within which the group must appear
FLOOR = 3.25  # new pairs per member; a full group of 7 by 7 has 3.5
MARGIN = 1.5  # in pairs per member, so over twice the pairs
NEWS = 0.2  # the share of a block's pairs that must not have been told of
MAX_PAIRS = 10_000  # of one search
LARGE, SMALL_BLOCK, PAUSE = 1_000, 36, 3  # pairs, pairs, searches
LONG_PAUSE = 5  # steps between searches of the long span, of which each period needs one


class DenseGroups:
    def __init__(self, history: History) -> None:
        self._history = history
        self._gauge = Gauge(history.ends, of_novelty=True, flags=False)  # of its rare partners
        self._calibration = Calibration(
            history.clock, len(SPANS), FLOOR, margin=MARGIN, of_novelty=True
        )
        self._rare = RarePairs(history.clock)
        self._lively_until = history.ends.new_table(len(SPANS))
        self._pause = 0
        self._long_due: int | None = None

    def score(self, activity: Activity, floor: float) -> Findings:
        step, ends, pairs = activity.edges.step, activity.ends, activity.pairs.members
        partners, room = np.zeros(len(ends)), self._rare.room_for(len(pairs))
        count = find_rare(pairs, ends.members, activity.ends_of, step, room, partners)
        self._rare.add(count, step if activity.late else None)
        measured = self._gauge.measure(ends, partners, 1, activity.tide, is_warm=False)
        thresholds, until = self._calibration.thresholds(), self._lively_until.for_size(ends.size)
        in_short, in_long = mark_lively(ends.members, measured.by_span, activity.tide, step, until)
        if in_long and self._long_due is None:
            self._long_due = step + min(LONG_PAUSE, self._history.clock.period_steps - 1)
        spans = [0] if in_short and not self._is_pausing() else []
        if self._long_due is not None and step >= self._long_due:
            spans, self._long_due = [*spans, 1], None
        found = Findings(by_end=np.zeros(len(ends)))
        for span in spans:
            if not found.signals and len(block := self._search(span, step)):
                # While the long span first fills, its groups grow past all that went before.
                is_filling = span > 0 and step - self._history.clock.first < 2 * LONG
                least = math.inf if is_filling else floor
                found = self._findings(activity, block, span, float(thresholds[span]), least)
        return found

    def renumber(self, survivors: Ints) -> None:
        self._rare.renumber(survivors)

    def _is_pausing(self) -> bool:
        is_pausing, self._pause = self._pause > 0, max(self._pause - 1, 0)
        return is_pausing

    def _search(self, span: int, step: int) -> Ints:
        """The places of the pairs of a block around the ends that are lively at `step`."""
        last = max(step, min(step + SHORT // 2, self._history.clock.latest))  # if the step is late
        places, rare = self._rare.within(SPANS[span], last), self._rare.all
        sources, targets = self._lively_until.rows[_ends(rare[places]), span] > step
        crowded = np.count_nonzero(sources | targets) > MAX_PAIRS
        places = places[sources & targets if crowded else sources | targets][-MAX_PAIRS:]
        if len(places) < MIN_PARTNERS**2:
            return np.zeros(0, np.int64)
        pairs, undirected = rare[places], self._history.kind == "undirected"
        block: Ints = places[dense_block(_ends(pairs), pairs["novelty"], undirected)]
        # A large search that finds nothing is not repeated at once. The pairs keep until the next.
        if span == 0 and len(places) > LARGE and len(block) < SMALL_BLOCK:
            self._pause = PAUSE
        return block

    def _findings(
        self, activity: Activity, places: Ints, span: int, threshold: float, floor: float
    ) -> Findings:
        block, calibration = self._rare.all[places], self._calibration
        members = np.unique(_ends(block))
        density = math.fsum(block["novelty"]) / len(members)
        strength = density / threshold
        # A block stays in the long span for a while, and is news only once.
        told = 1 + (strength >= 1)
        if np.mean(block["told"] < told) < NEWS:
            self._rare.tell(places, told)
            return Findings(by_end=np.zeros(len(activity.ends)))
        calibration.current[span] = max(calibration.current[span], density)
        active = np.isin(activity.ends.slots, members)
        if strength >= WARNING and math.isfinite(floor):
            self._rare.tell(places, told)
            inside = active[activity.ends_of].all(axis=0)
            activity.pairs.flag(inside & ~activity.pairs.members["lasting"])
            if strength >= 1:
                calibration.alarm()
        signals = [self._signal(_ends(block), span, strength)] if strength >= floor else []
        return Findings(signals, np.where(active, strength, 0.0), strength if active.any() else 0.0)

    def _signal(self, block: Ints, span: int, strength: float) -> Signal:
        members, degrees = np.unique(block, return_counts=True)
        lead, *others = map(self._history.node, members[np.argsort(-degrees, kind="stable")])
        who, pairs = f"{len(members):,} nodes", block.shape[1]
        if self._history.kind != "undirected":
            sources, targets = (len(np.unique(block[role])) for role in (SOURCE, TARGET))
            who = f"{sources:,} sources and {targets:,} targets"
        usual = round(float(self._calibration.tails[span]) * len(members))
        before = f"a group of that size usually forms at most {counted(usual, 'new pair')}"
        text = (
            f"{who} that seldom met, among them {lead.id}, formed {pairs:,} pairs within "
            f"{self._history.clock.duration(SPANS[span])}; "
            f"{before if usual else 'such groups do not usually form'}"
        )
        figures = strength, pairs, usual, SPANS[span]
        return Signal("dense_group", lead, *figures, text, None, (*others,), is_slow=span > 0)

    def state(self) -> State:
        return self._rare.state() | {
            "gauge": self._gauge.state(),
            "calibration": self._calibration.state(),
            "pause": self._pause,
            "long_due": self._long_due,
            "lively_until": self._lively_until.rows,
        }

    def restore(self, state: State) -> None:
        calibration, lively = state["calibration"], state["lively_until"]
        if "rare" not in state:  # format 1 has only the short span
            both = {name: calibration[name] * [1, MARGIN] for name in ("highs", "current")}
            calibration, lively = calibration | both, lively.repeat(len(SPANS), axis=1)
        self._gauge.restore(state["gauge"])
        self._calibration.restore(calibration)
        self._lively_until.restore(lively)
        self._rare.restore(state)
        self._pause, self._long_due = state["pause"], state.get("long_due")


def _ends(pairs: Rare) -> Ints:
    return np.array([pairs["source"], pairs["target"]])
