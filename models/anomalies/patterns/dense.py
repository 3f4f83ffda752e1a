"""Dense groups: sources and targets that seldom met, and now all meet one another.

No member need stand out alone. A group is found by greedy peeling (Charikar, "Greedy approximation
algorithms for finding dense components in a graph", 2000), many nodes at a time.
"""

import math
from bisect import bisect_right
from functools import partial
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from graphtide.models.anomalies import summaries
from graphtide.models.anomalies.age import LONG, SHORT, SPAN_STEPS, Age
from graphtide.models.anomalies.baselines import ScoreRecords
from graphtide.models.anomalies.features import SELDOM
from graphtide.models.anomalies.history import Activity, History
from graphtide.models.anomalies.patterns.pattern import ByFeature, Pattern
from graphtide.models.anomalies.scale import WARNING
from graphtide.models.anomalies.signals import Findings, Signal
from graphtide.models.anomalies.slots import ACCEPTED, UNUSUAL, Rows, SlotArray
from graphtide.models.anomalies.thresholds import Thresholds
from graphtide.models.arrays import Bools, Bytes, Floats, Ints
from graphtide.models.compiling import Matrix, Written, kernel
from graphtide.models.state import Stateful, Stored

WITHIN = _SHORT_STEPS, _LONG_STEPS = int(SPAN_STEPS[SHORT]), int(SPAN_STEPS[LONG])
FLOOR = 3.25  # new pairs per member; a full group of 7 by 7 has 3.5
MARGIN = 1.5  # in pairs per member, so over twice the pairs
MIN_PARTNERS = 4
MIN_FILL = 0.6  # the share of the other side that each member must meet
NEWS = 0.2  # the share of a group's pairs that must not have been told of
_LIVELY_PARTNERS = 2.5, 5.0  # the fewest rare ones of an end around which it searches

# Bounds on the work.
MAX_ROUNDS = 100
CROWDED = 10_000  # pairs of one search, beyond which both ends of each must be lively
LARGE, SMALL_GROUP, PAUSE = 1_000, 36, 3  # pairs, pairs, searches
LONG_PAUSE = 5  # steps between searches of the long span, of which each hour needs one

RARE_PAIR = np.dtype(
    [
        ("step", np.int64),
        ("source", np.int64),  # the slot of its end, as is the target
        ("target", np.int64),
        ("novelty", np.float64),
        ("told", np.int64),  # 1 once it has been part of a warning, and 2 of a critical signal
    ]
)
Rare = Annotated[NDArray[np.void], RARE_PAIR]


class RarePairs(Stateful):
    """The pairs that seldom met and were lately active, by step. A group is sought among them."""

    _pairs: Stored[SlotArray]
    _late_step: Stored[int | None] = None
    _trimmed: Stored[int] = 0  # the step

    def __init__(self, age: Age) -> None:
        self._age, self._pairs = age, SlotArray(RARE_PAIR)

    @property
    def all(self) -> Rare:
        return self._pairs.rows

    def add(self, activity: Activity) -> None:
        step, size = activity.edges.step, len(self.all)
        newer = self.up_to(step)
        self._pairs.resize(size + len(activity.pairs))
        count = list_rare(activity.pairs, activity.ends, activity.ends_of, step, self.all[size:])
        self._pairs.resize(size + count)
        if activity.is_late:
            self._late_step = step
            self.all[newer:] = np.roll(self.all[newer:], count)
        if self._age.latest >= self._trimmed + _SHORT_STEPS:
            self._trim()

    def up_to(self, step: int) -> int:
        """How many are of that step or an earlier one."""
        return bisect_right(self.all["step"], step)

    def tell(self, places: Ints, told: int) -> None:
        self.all["told"][places] = np.maximum(self.all["told"][places], told)

    def renumber(self, survivors: Ints) -> None:
        pairs = self.all[np.isin(_ends(self.all), survivors).all(axis=0)]
        pairs["source"], pairs["target"] = survivors.searchsorted(_ends(pairs))
        self._pairs.replace(pairs)

    def _trim(self) -> None:
        """Keeps the steps within reach of the newest, and of the last that had late edges."""
        pairs, self._trimmed = self.all, self._age.latest
        kept = self._trimmed - pairs["step"] < _LONG_STEPS
        if self._late_step is not None:
            kept |= abs(pairs["step"] - self._late_step) < _SHORT_STEPS
        self._pairs.resize(int(kept.sum()))
        self.all[:] = pairs.compress(kept)


class DenseGroups(Pattern):
    """A span here is 0 or 1, for the steps of WITHIN in which a group must appear."""

    _thresholds: Stored[Thresholds]
    _rare: Stored[RarePairs]
    _lively_until: Stored[SlotArray]  # a step, by end and span
    _pause: Stored[int] = 0
    _long_due: Stored[int | None] = None

    def __init__(self, history: History) -> None:
        super().__init__(history)
        self._thresholds = Thresholds(self._age, len(WITHIN), FLOOR, margin=MARGIN, of_novelty=True)
        self._rare = RarePairs(self._age)
        self._lively_until = history.ends.new_array(np.int64, len(WITHIN))

    def find(self, activity: Activity, scores: ByFeature, floor: float) -> Findings:
        step, thresholds = activity.edges.step, self._thresholds.now()
        self._rare.add(activity)
        partners, until = scores["rare_partners"].by_span, self._lively_until.rows
        in_short, in_long = _mark_lively(activity.ends, partners, activity.factors, step, until)
        if in_long and self._long_due is None:
            self._long_due = step + min(LONG_PAUSE, self._age.hour_steps - 1)
        spans = [0] if in_short and not self._is_pausing() else []
        if self._long_due is not None and step >= self._long_due:
            spans, self._long_due = [*spans, 1], None
        found = Findings(by_end=np.zeros(len(activity.ends)))
        for span in spans:
            if not found.signals and len(group := self._search(span, step)):
                # While the long span first fills, its groups grow past all that went before.
                is_filling = span > 0 and step - self._age.first < 2 * _LONG_STEPS
                least = math.inf if is_filling else floor
                found = self._findings(activity, group, span, float(thresholds[span]), least)
        found.kind = "dense_group"
        return found

    def renumber(self, survivors: Ints) -> None:
        self._rare.renumber(survivors)

    def _is_pausing(self) -> bool:
        is_pausing, self._pause = self._pause > 0, max(self._pause - 1, 0)
        return is_pausing

    def _search(self, span: int, step: int) -> Ints:
        """The places of the pairs of a group around the ends that are lively at `step`."""
        last = max(step, min(step + _SHORT_STEPS // 2, self._age.latest))  # if the step is late
        rare, first = self._rare.all, self._rare.up_to(last - WITHIN[span])
        within = rare[first : self._rare.up_to(last)]
        lively_ends = np.empty(len(within), np.uint8)
        _count_lively(within, self._lively_until.rows[:, span] > step, lively_ends)
        places = first + np.flatnonzero(lively_ends > (np.count_nonzero(lively_ends) > CROWDED))
        if len(places) < MIN_PARTNERS**2:
            return np.zeros(0, np.int64)
        pairs, undirected = rare.take(places), self._history.kind == "undirected"
        group: Ints = places[dense_block(_ends(pairs), pairs["novelty"], undirected)]
        # A large search that finds nothing is not repeated at once. The pairs keep until the next.
        if span == 0 and len(places) > LARGE and len(group) < SMALL_GROUP:
            self._pause = PAUSE
        return group

    def _findings(
        self, activity: Activity, places: Ints, span: int, threshold: float, floor: float
    ) -> Findings:
        group, thresholds = self._rare.all[places], self._thresholds
        members = np.unique(_ends(group))
        density = math.fsum(group["novelty"]) / len(members)
        strength = density / threshold
        # A group stays in the long span for a while, and is news only once.
        told = 1 + (strength >= 1)
        if np.mean(group["told"] < told) < NEWS:
            self._rare.tell(places, told)
            return Findings(by_end=np.zeros(len(activity.ends)))
        thresholds.current[span] = max(thresholds.current[span], density)
        active, pairs = np.isin(activity.ends["slot"], members), activity.pairs
        if strength >= WARNING and math.isfinite(floor):
            self._rare.tell(places, told)
            inside = active[activity.ends_of].all(axis=0) & (pairs["phase"] != ACCEPTED)
            pairs["verdict"] = np.maximum(pairs["verdict"], inside * UNUSUAL)
            if strength >= 1:
                thresholds.alarm()
        signals = [self._signal(_ends(group), span, strength)] if strength >= floor else []
        return Findings(signals, np.where(active, strength, 0.0), strength if active.any() else 0.0)

    def _signal(self, group: Ints, span: int, strength: float) -> Signal:
        members, degrees = np.unique(group, return_counts=True)
        lead, *others = map(self._history.node, members[np.argsort(-degrees, kind="stable")])
        sides = [len(np.unique(side)) for side in group]
        if self._history.kind == "undirected":
            sides = [len(members)]
        usual = round(self._thresholds.tails.item(span) * len(members))
        figures = group.shape[1], usual, WITHIN[span]
        describe = partial(summaries.of_dense_group, self._calendar, lead, sides, *figures)
        return Signal(
            "dense_group", lead, strength, *figures, describe, others=(*others,), is_slow=span > 0
        )


def dense_block(pairs: Ints, novelty: Floats, undirected: bool = False) -> Ints:
    """Which of the pairs (2 x n) form a group. Each counts once, for its `novelty`, up to 1.

    >>> ring = [(source, target) for source in range(5) for target in range(5, 9)]
    >>> dense_block(np.array([(0, 20), (21, 5), *ring]).T, np.ones(22)).tolist() == [*range(2, 22)]
    True
    """
    keys, rows = np.unique(pairs[0] << 32 | pairs[1], return_index=True)
    ends = np.unique(np.concatenate((keys >> 32, keys & 0xFFFF_FFFF)), return_inverse=True)[1]
    ends = ends.reshape(2, -1)
    for _ in range(MAX_ROUNDS):
        if len(rows) < MIN_PARTNERS**2:
            break
        degrees = np.bincount(ends.ravel())[ends]
        kept = degrees.min(axis=0) >= MIN_PARTNERS
        if kept.all():
            # A node of degree d has d pairs here, so these sums count the nodes of each side.
            sides = np.rint((1 / degrees).sum(axis=1, keepdims=True))
            others = round((1 / degrees).sum()) / 2 if undirected else sides[::-1]
            met = np.bincount(ends.ravel(), np.tile(novelty[rows], 2))[ends]
            fills = (met / others).min(axis=0)
            if fills.min() >= MIN_FILL:
                return rows
            kept = fills >= min(1.25 * fills.min(), MIN_FILL)
        ends, rows = ends.compress(kept, axis=1), rows.compress(kept)
    return rows[:0]


def _ends(pairs: Rare) -> Ints:
    return np.array([pairs["source"], pairs["target"]])


@kernel
def list_rare(
    pairs: Rows, ends: Rows, ends_of: Matrix[Ints], step: int, rare: Written[Rare]
) -> int:
    """Returns how many there are."""
    count = 0
    for row, pair in enumerate(pairs):
        if pair["experience"] <= SELDOM:
            entry, count = rare[count], count + 1
            entry["step"], entry["novelty"], entry["told"] = step, 1 / (1 + pair["experience"]), 0
            entry["source"] = ends[ends_of[0, row]]["slot"]
            entry["target"] = ends[ends_of[1, row]]["slot"]
    return count


@kernel
def _count_lively(rare: Rare, is_lively: Bools, counts: Written[Bytes]) -> None:
    for place, pair in enumerate(rare):
        counts[place] = int(is_lively[pair["source"]]) + int(is_lively[pair["target"]])


@kernel
def _mark_lively(
    ends: Rows, partners: ScoreRecords, factors: Floats, step: int, until: Written[Matrix[Ints]]
) -> tuple[bool, bool]:
    """Hubs meet strangers all day. An end is lively if it meets more of them than ever.

    Returns whether any is, in each span.
    """
    in_short = in_long = False
    for at, end in enumerate(ends):
        for span in range(len(WITHIN)):
            usual = partners[at]["usual"][SHORT + span] * factors[SHORT + span]
            if partners[at]["observed"][SHORT + span] > max(usual, _LIVELY_PARTNERS[span]):
                until[end["slot"], span] = max(until[end["slot"], span], step + WITHIN[span])
                in_short, in_long = in_short or span == 0, True
    return in_short, in_long
