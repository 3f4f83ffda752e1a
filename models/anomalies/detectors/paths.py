"""Paths of new pairs, in a directed graph: a chain of hops, or a relay through many middlemen.

An intruder who moves from host to host leaves a chain, and money that is split among mules and
gathered again leaves a relay. In both, each node does very little.
"""

import math
from itertools import pairwise

import numpy as np

from graphtide.models.anomalies.baselines.calibration import Calibration
from graphtide.models.anomalies.baselines.clock import MINUTE
from graphtide.models.anomalies.baselines.history import TARGET, Activity, History
from graphtide.models.anomalies.baselines.kernels.history import pair_key
from graphtide.models.anomalies.baselines.kernels.roster import FIRST_STEP, SERIAL
from graphtide.models.anomalies.baselines.wording import Usual, listed
from graphtide.models.anomalies.detectors.base import Findings, Signal
from graphtide.models.anomalies.detectors.kernels import paths as column
from graphtide.models.anomalies.detectors.kernels.paths import (
    CHAIN,
    fill_reverse_keys,
    follow_hops,
    list_hops,
)
from graphtide.models.anomalies.scale import LEAST_RATIO
from graphtide.models.arrays import Floats, Ints
from graphtide.models.graph.view import Node
from graphtide.models.state import State

REACH = 20 * MINUTE  # from one hop to the next; at least two steps
FLOORS = np.array([5.0, 8.0])  # hops, and middlemen
MARGIN = 2.0
MAX_MIDDLEMEN, NAMED = 64, 3  # in a signal, and in its text


class Paths:
    def __init__(self, history: History) -> None:
        self._history = history
        self._reach = max(history.clock.steps_in(REACH), 2)
        self._trails = history.ends.new_table(column.COLUMNS)
        self._calibration = Calibration(
            history.clock, len(FLOORS), FLOORS, margin=MARGIN, of_novelty=True
        )

    def score(self, activity: Activity, floor: float) -> Findings:
        if self._history.kind != "directed":
            return Findings()
        thresholds, (rows, twins) = self._calibration.thresholds(), self._hops(activity)
        if not len(rows):
            return Findings()
        ends, found = activity.ends, np.zeros((len(FLOORS), len(rows)))
        follow_hops(
            ends.members, activity.ends_of, rows, twins, self._history.ends.facts,
            activity.edges.step, self._reach, self._trails.for_size(ends.size), found,
        )  # fmt: skip
        highest = found.max(axis=1)
        np.maximum(self._calibration.current, highest, out=self._calibration.current)
        if highest.max() <= 1:  # a lone hop is no path
            return Findings()
        strengths = highest / thresholds
        if strengths.max() >= 1 and math.isfinite(floor):
            self._calibration.alarm()
        by_row = np.zeros(len(activity.edges))
        by_row[rows] = (found * (found > 1) / thresholds[:, np.newaxis]).max(axis=0)
        signals = []
        for measure in np.flatnonzero(strengths >= floor).tolist():
            if highest[measure] > LEAST_RATIO * max(self._calibration.tails[measure], 2):
                row, tell = int(rows[found[measure].argmax()]), (self._chain, self._relay)[measure]
                signals.append(tell(activity, row, float(strengths[measure])))
        return Findings(signals, by_row=by_row)

    def _hops(self, activity: Activity) -> tuple[Ints, Ints]:
        """Their rows, and the slots of their ends in the other role. An answer is no hop."""
        ends, pairs, size = self._history.ends, self._history.pairs, len(activity.edges)
        rows, twins = np.empty(size, np.int64), np.empty((size, 2), np.int64)
        count = list_hops(
            activity.pairs.members, activity.ends.members, activity.ends_of, ends.keys, rows, twins
        )
        if not count:
            return rows[:0], twins[:0]
        twins, keys = ends.find(twins[:count].ravel()).reshape(-1, 2), np.empty(count, np.int64)
        fill_reverse_keys(twins, ends.facts, keys)
        reverse = pairs.find(keys)
        is_first = (reverse < 0) | (pairs.facts[reverse, FIRST_STEP] >= activity.edges.step)
        return rows[:count][is_first], twins[is_first]

    def _chain(self, activity: Activity, row: int, strength: float) -> Signal:
        last, trail = self._target_of(activity, row)
        hops, usual = int(trail[column.HOPS]), float(self._calibration.tails[CHAIN])
        senders = trail[column.SENDERS :][: min(hops, column.SHOWN)]
        nodes = [*self._nodes_with(senders[::-1]), last]
        text = (
            f"{hops:,} hops between nodes that had never met, each within "
            f"{self._history.clock.duration(self._reach)} of the last: "
            f"{'… → ' * (hops >= len(nodes))}{' → '.join(node.id for node in nodes)}; "
            f"{Usual(usual, 'the graph')}"
        )
        figures, path = (strength, hops, usual, self._reach), tuple(pairwise(nodes))
        return Signal("chain", nodes[0], *figures, text, None, (*nodes[1:],), path=path)

    def _relay(self, activity: Activity, row: int, strength: float) -> Signal:
        sink, trail = self._target_of(activity, row)
        count, usual = int(trail[column.MIDDLEMEN]), float(self._calibration.tails[column.RELAY])
        paid = self._trails.rows[:, column.PAYER] == trail[column.ORIGIN]
        paid &= self._trails.rows[:, column.HOPS] > 0
        target = activity.ends.slots[activity.ends_of[TARGET, row]]
        middlemen = self._senders_to(target, np.flatnonzero(paid))[:MAX_MIDDLEMEN]
        origins = self._nodes_with(trail[[column.ORIGIN]])
        text = (
            f"{origins[0].id if origins else 'One node'} reached {sink.id} through {count:,} "
            f"middlemen that had met neither: "
            f"{listed([node.id for node in middlemen[:NAMED]], count)}; "
            f"{Usual(usual, 'the graph')}"
        )
        path = tuple(hop for node in middlemen for hop in pairwise((*origins, node, sink)))
        figures = strength, count, usual, self._reach
        return Signal("relay", sink, *figures, text, None, (*origins, *middlemen), path=path)

    def _target_of(self, activity: Activity, row: int) -> tuple[Node, Floats]:
        slot = activity.ends.slots[activity.ends_of[TARGET, row]]
        return self._history.node(slot), self._trails.rows[slot]

    def _nodes_with(self, serials: Floats) -> list[Node]:
        """Those that are still remembered. Serials rise with slots."""
        known = self._history.ends.facts[:, SERIAL]
        slots = known[:-1].searchsorted(serials)
        return list(map(self._history.node, slots[known[slots] == serials].tolist()))

    def _senders_to(self, target: int, slots: Ints) -> list[Node]:
        """Of the nodes that have these slots as targets, those that have sent to that one."""
        ends, pairs = self._history.ends, self._history.pairs
        senders, serials = ends.twins(slots), ends.facts[:, SERIAL].astype(np.int64)
        senders = senders[senders >= 0]
        keys = [pair_key(sender, int(serials[target])) for sender in serials[senders].tolist()]
        has_sent = pairs.find(np.array(keys, np.int64)) >= 0
        return list(map(self._history.node, senders[has_sent].tolist()))

    def state(self) -> State:
        return {"trails": self._trails.rows, "calibration": self._calibration.state()}

    def restore(self, state: State) -> None:
        self._trails.restore(state["trails"])
        self._calibration.restore(state["calibration"])
