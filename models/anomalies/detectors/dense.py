"""Dense groups: sources and targets that seldom met, and now all meet one another.

No member need stand out alone. The group is found by greedy peeling (Charikar, "Greedy
approximation algorithms for finding dense components in a graph", 2000), many nodes at a time.
"""

import math

import numpy as np

from graphtide.models.anomalies.baselines.calibration import Calibration
from graphtide.models.anomalies.baselines.clock import HALF_LIFE
from graphtide.models.anomalies.baselines.gauge import Gauge
from graphtide.models.anomalies.baselines.history import SOURCE, TARGET, Activity, History
from graphtide.models.anomalies.detectors.base import Findings, Signal
from graphtide.models.anomalies.detectors.kernels.dense import find_rare, mark_lively
from graphtide.models.anomalies.scale import WARNING
from graphtide.models.arrays import Bools, Ints
from graphtide.models.state import State

SPAN = 10  # steps within which the group must appear
SELDOM = 0.25  # a pair active in a smaller share of all periods is rare
MIN_PARTNERS = 4
MIN_FILL = 0.6  # the share of the other side that each member must meet
FLOOR = 4.0  # pairs per member, as in a full group of 8 by 8
MAX_PAIRS, MAX_ROUNDS = 10_000, 100  # of one search
LARGE, SMALL_BLOCK, PAUSE = 1_000, 36, 3  # pairs, pairs, searches


class DenseGroups:
    def __init__(self, history: History) -> None:
        self._history = history
        self._gauge = Gauge(history.ends, of_novelty=True)  # of each end's rare partners
        self._calibration = Calibration(history.clock, 1, FLOOR)
        self._pause = 0
        self._lively_until = history.ends.new_table(1)
        self._recent: dict[int, Ints] = {}  # by step, the slots of the ends of its rare pairs
        self._late_step: int | None = None

    def score(self, activity: Activity, floor: float) -> Findings:
        step, clock, ends = activity.edges.step, self._history.clock, activity.ends
        rare, partners = np.empty_like(activity.ends_of), np.zeros(len(ends.members))
        seldom = SELDOM * min(clock.period, HALF_LIFE)
        count = find_rare(
            activity.pairs.members, ends.members, activity.ends_of, seldom, rare, partners
        )
        self._remember(step, rare[:, :count], activity.late)
        measured = self._gauge.measure(ends, partners, 1, activity.tide, guard=False)
        self._calibration.thresholds()
        until = self._lively_until.for_size(ends.size)
        if mark_lively(ends.members, measured.by_span, activity.tide, step + SPAN, until):
            last = max(step, min(step + SPAN // 2, clock.latest))  # a late step has later ones
            if (block := self._search(step, last)).size:
                return self._findings(activity, block, floor)
        return Findings(by_end=np.zeros(len(partners)))

    def _remember(self, step: int, pairs: Ints, late: bool) -> None:
        """Keeps the steps within reach of the newest, and of the last that had late edges."""
        if late:
            self._late_step = step
        oldest = self._history.clock.latest - SPAN
        self._recent = {
            then: known
            for then, known in self._recent.items()
            if then > oldest or (self._late_step is not None and abs(then - self._late_step) < SPAN)
        }
        self._recent[step] = (
            np.hstack((self._recent[step], pairs)) if step in self._recent else pairs
        )

    def _search(self, step: int, last: int) -> Ints:
        """Around the ends that are lively at `step`, in the span that ends with the step `last`."""
        if self._pause:
            self._pause -= 1
            return np.zeros((2, 0), np.int64)
        pairs = np.hstack([p for then, p in self._recent.items() if last - SPAN < then <= last])
        sources, targets = self._lively_until.rows[pairs, 0] > step
        crowded = np.count_nonzero(sources | targets) > MAX_PAIRS
        pairs = pairs[:, sources & targets if crowded else sources | targets][:, -MAX_PAIRS:]
        block = dense_block(pairs, self._history.kind == "undirected")
        # A large search that finds nothing is not repeated at once. The pairs keep until the next.
        self._pause = PAUSE if pairs.shape[1] > LARGE and block.shape[1] < SMALL_BLOCK else 0
        return block

    def renumber(self, survivors: Ints) -> None:
        self._recent = {
            step: survivors.searchsorted(pairs[:, np.isin(pairs, survivors).all(axis=0)])
            for step, pairs in self._recent.items()
        }

    def _findings(self, activity: Activity, block: Ints, floor: float) -> Findings:
        members, degrees = np.unique(block, return_counts=True)
        pairs = block.shape[1]
        density = pairs / len(members)
        threshold = self._calibration.observe(density)
        strength = density / threshold
        active: Bools = np.isin(activity.ends.slots, members)
        inside = active[activity.ends_of].all(axis=0)
        if strength >= WARNING and math.isfinite(floor):
            activity.pairs.flag(inside & ~activity.pairs.members["lasting"])
        by_end, highest = active * strength, strength if active.any() else 0.0
        if strength < floor:
            return Findings([], by_end, highest)
        lead, *others = map(self._history.node, members[np.argsort(-degrees, kind="stable")])
        who = f"{len(members):,} nodes"
        if self._history.kind != "undirected":
            sources, targets = (len(np.unique(block[role])) for role in (SOURCE, TARGET))
            who = f"{sources:,} sources and {targets:,} targets"
        usual = round(float(self._calibration.tails[0]) * len(members))
        before = f"a group of that size usually forms at most {usual:,}"
        text = (
            f"{who} that seldom met, among them {lead.id}, formed {pairs:,} pairs within "
            f"{self._history.clock.duration(SPAN)}; "
            f"{before if usual else 'such groups do not usually form'}"
        )
        signal = Signal("dense_group", lead, strength, pairs, usual, SPAN, text, None, (*others,))
        return Findings([signal], by_end, highest)

    def state(self) -> State:
        return {
            "gauge": self._gauge.state(),
            "calibration": self._calibration.state(),
            "pause": self._pause,
            "lively_until": self._lively_until.rows,
            "recent": list(map(list, self._recent.items())),
            "late_step": self._late_step,
        }

    def restore(self, state: State) -> None:
        self._gauge.restore(state["gauge"])
        self._calibration.restore(state["calibration"])
        self._lively_until.restore(state["lively_until"])
        self._recent, self._pause = dict(state["recent"]), state["pause"]
        self._late_step = state.get("late_step")


def dense_block(pairs: Ints, undirected: bool = False) -> Ints:
    """The distinct pairs (2 x n) of a block in which each node meets most of the other side.

    >>> ring = [(source, target) for source in range(5) for target in range(5, 9)]
    >>> dense_block(np.array([*ring, (0, 20), (21, 5)]).T).shape
    (2, 20)
    """
    if pairs.shape[1] < MIN_PARTNERS**2:
        return pairs[:, :0]
    keys = np.unique(pairs[0] << 32 | pairs[1])
    nodes, ends = np.unique(np.concatenate((keys >> 32, keys & 0xFFFF_FFFF)), return_inverse=True)
    ends = ends.reshape(2, -1)
    for _ in range(MAX_ROUNDS):
        if ends.shape[1] < MIN_PARTNERS**2:
            break
        degrees = np.bincount(ends.ravel())[ends]
        weakest = degrees.min(axis=0)
        if weakest.min() < MIN_PARTNERS:
            ends = ends[:, weakest >= MIN_PARTNERS]
            continue
        # A node of degree d has d pairs here, so these sums count the nodes of each side.
        sides = np.rint((1 / degrees).sum(axis=1, keepdims=True))
        fills = (degrees / (round((1 / degrees).sum()) / 2 if undirected else sides[::-1])).min(
            axis=0
        )
        if fills.min() >= MIN_FILL:
            block: Ints = nodes[ends]
            return block
        ends = ends[:, fills >= min(1.25 * fills.min(), MIN_FILL)]
    return pairs[:, :0]
