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
from graphtide.models.anomalies.scale import WARNING
from graphtide.models.arrays import Bools, Ints
from graphtide.models.state import State

SPAN = 10  # steps within which the group must appear
SELDOM = 0.25  # a pair active in a smaller share of all periods is rare
MIN_PARTNERS = 4
MIN_FILL = 0.6  # the share of the other side that each member must meet
FLOOR = 4.0  # pairs per member, as in a full group of 8 by 8
MAX_PAIRS = 20_000


class DenseGroups:
    def __init__(self, history: History) -> None:
        self._history = history
        self._gauge = Gauge(history.clock)  # of each end's rare partners
        self._calibration = Calibration(history.clock, 1, FLOOR)
        self._recent = np.zeros((3, 0), np.int64)  # step, source slot, target slot

    def score(self, activity: Activity, floor: float) -> Findings:
        step, clock = activity.edges.step, self._history.clock
        rare = activity.pairs.experience <= SELDOM * min(clock.period, HALF_LIFE)
        partners = activity.by_end(rare * (1 - activity.pairs.retained[1]))
        self._gauge.measure(activity.ends, partners, 1, activity.tide, guard=False)
        # Hubs meet strangers all day. Keep only pairs of which one end has more than ever.
        observed, usual = self._gauge.observed[1], self._gauge.usual[1]
        lively = (observed > usual * activity.tide[1]) & (observed >= 2)
        rows = (rare & lively[activity.ends_of].any(axis=0)).nonzero()[0]
        self._calibration.thresholds()
        nothing = Findings(by_end=np.zeros(len(lively)))
        if not len(rows):
            return nothing
        new = np.vstack((np.full(len(rows), step), activity.ends.slots[activity.ends_of[:, rows]]))
        kept = self._recent[:, self._recent[0] > step - SPAN]
        self._recent = np.hstack((kept, new))[:, -MAX_PAIRS:]
        block = dense_block(self._recent[1:], self._history.kind == "undirected")
        return self._findings(activity, block, floor) if block.size else nothing

    def learn(self, activity: Activity) -> None:
        self._gauge.learn()
        if (survivors := activity.ends.survivors) is not None:
            kept = self._recent[:, np.isin(self._recent[1:], survivors).all(axis=0)]
            self._recent = np.vstack((kept[0], survivors.searchsorted(kept[1:])))

    def _findings(self, activity: Activity, block: Ints, floor: float) -> Findings:
        members, degrees = np.unique(block, return_counts=True)
        pairs = block.shape[1]
        density = pairs / len(members)
        threshold = float(self._calibration.observe(np.array([density]))[0])
        strength = density / threshold
        active: Bools = np.isin(activity.ends.slots, members)
        inside = active[activity.ends_of].all(axis=0)
        if strength >= WARNING and math.isfinite(floor):
            activity.pairs.flagged |= inside & ~activity.pairs.lasting
        if strength < floor or not inside.any():
            return Findings(by_end=active * strength)
        lead, *others = map(self._history.node, members[np.argsort(-degrees, kind="stable")])
        who = f"{len(members):,} nodes"
        if self._history.kind != "undirected":
            sources, targets = (len(np.unique(block[role])) for role in (SOURCE, TARGET))
            who = f"{sources:,} sources and {targets:,} targets"
        usual = round(float(self._calibration.tails[0]) * len(members))
        text = (
            f"{who} that seldom met, among them {lead.id}, formed {pairs:,} pairs within "
            f"{self._history.clock.duration(SPAN)}; so many nodes usually form "
            f"{f'at most {usual:,}' if usual else 'no such group'}"
        )
        signal = Signal("dense_group", lead, strength, pairs, usual, SPAN, text, None, (*others,))
        return Findings([signal], active * strength)

    def state(self) -> State:
        return {
            "gauge": self._gauge.state(),
            "calibration": self._calibration.state(),
            "recent": self._recent,
        }

    def restore(self, state: State) -> None:
        self._gauge.restore(state["gauge"])
        self._calibration.restore(state["calibration"])
        self._recent = state["recent"]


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
    while ends.shape[1] >= MIN_PARTNERS**2:
        degrees = np.bincount(ends.ravel())[ends]
        weakest = degrees.min(axis=0)
        if weakest.min() < MIN_PARTNERS:
            ends = ends[:, weakest >= MIN_PARTNERS]
            continue
        # A node of degree d has d pairs here, so these sums count the nodes of each side.
        sides = (1 / degrees).sum(axis=1, keepdims=True)
        fills = (degrees / (sides.sum() / 2 if undirected else sides[::-1])).min(axis=0)
        if fills.min() >= MIN_FILL:
            block: Ints = nodes[ends]
            return block
        ends = ends[:, fills > min(1.2 * fills.min(), MIN_FILL - 1e-9)]
    return pairs[:, :0]
