"""Paths of new pairs, in a directed graph: a chain of hops, or a relay through many middlemen.

An intruder who moves from host to host leaves a chain, and money that is split among mules and
gathered again leaves a relay. In both, each node does very little. A hop is a pair's first edge.
"""

import math
from functools import partial
from itertools import pairwise
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from graphtide.models.anomalies import summaries
from graphtide.models.anomalies.history import Activity, History, pair_key
from graphtide.models.anomalies.patterns.pattern import ByFeature, Pattern
from graphtide.models.anomalies.scale import LEAST_RATIO
from graphtide.models.anomalies.seasons import MINUTE
from graphtide.models.anomalies.signals import Findings, Signal
from graphtide.models.anomalies.slots import TARGET, Facts, Rows, SlotArray
from graphtide.models.anomalies.thresholds import Thresholds
from graphtide.models.arrays import Floats, Ints
from graphtide.models.compiling import Matrix, Written, kernel, subroutine
from graphtide.models.graph.view import Node
from graphtide.models.state import Stored

REACH = 20 * MINUTE  # from one hop to the next; at least two steps
CHAIN, RELAY = 0, 1  # the two measures
FLOORS = np.array([5.0, 8.0])  # hops, and middlemen
MARGIN = 2.0
SHOWN = 8  # hops of a chain that are remembered
MAX_MIDDLEMEN = 64  # in a signal

# What has led to a target. A node is given by the serial of its end as a source.
TRAIL = np.dtype(
    [
        ("hops", np.int64),  # of the longest recent chain that ends here
        ("chain_step", np.int64),  # its last
        ("senders", np.int64, SHOWN),  # its own, the newest first
        ("payer", np.int64),  # who sent the last hop to here
        ("paid_step", np.int64),
        ("origin", np.int64),  # the one payer of the middlemen who have sent hops to here
        ("middlemen", np.int64),
        ("relay_step", np.int64),
    ]
)
_Trails = Annotated[NDArray[np.void], TRAIL]


class Paths(Pattern):
    _trails: Stored[SlotArray]
    _thresholds: Stored[Thresholds]

    def __init__(self, history: History) -> None:
        super().__init__(history)
        self._reach = max(self._calendar.steps_in(REACH), 2)
        self._trails = history.ends.new_array(TRAIL)
        self._thresholds = Thresholds(
            self._age, len(FLOORS), FLOORS, margin=MARGIN, of_novelty=True
        )

    def find(self, activity: Activity, scores: ByFeature, floor: float) -> Findings | None:
        thresholds, (rows, twins) = self._thresholds.now(), self._hops(activity)
        if not len(rows):
            return None
        found = np.zeros((len(FLOORS), len(rows)))
        _follow_hops(
            activity.ends, activity.ends_of, rows, twins, self._history.ends.facts,
            activity.edges.step, self._reach, self._trails.rows, found,
        )  # fmt: skip
        highest = found.max(axis=1)
        np.maximum(self._thresholds.current, highest, out=self._thresholds.current)
        if highest.max() <= 1:  # a lone hop is no path
            return None
        strengths = highest / thresholds
        if strengths.max() >= 1 and math.isfinite(floor):
            self._thresholds.alarm()
        chains, relays = by_pair = np.zeros((2, len(activity.pairs)))
        by_pair[:, rows] = found * (found > 1) / thresholds[:, np.newaxis]
        signals = []
        for measure in np.flatnonzero(strengths >= floor).tolist():
            if highest[measure] > LEAST_RATIO * max(usual := self._thresholds.tails[measure], 2):
                target = activity.ends_of[TARGET, rows[found[measure].argmax()]]
                slot, tell = activity.ends["slot"][target], (self._chain, self._relay)[measure]
                signals.append(tell(slot, float(strengths[measure]), float(usual)))
        return Findings(signals, by_pair={"chain": chains, "relay": relays})

    def _hops(self, activity: Activity) -> tuple[Ints, Ints]:
        """Their rows, and the slots of their ends in the other role. An answer is no hop."""
        ends, pairs, size = self._history.ends, self._history.pairs, len(activity.pairs)
        rows, twins = np.empty(size, np.int64), np.empty((size, 2), np.int64)
        count = _list_hops(activity.pairs, activity.ends, activity.ends_of, ends.keys, rows, twins)
        if not count:
            return rows[:0], twins[:0]
        twins, keys = ends.find(twins[:count].ravel()).reshape(-1, 2), np.empty(count, np.int64)
        _fill_reverse_keys(twins, ends.facts, keys)
        reverse = pairs.find(keys)
        is_first = (reverse < 0) | (pairs.facts["first_step"][reverse] >= activity.edges.step)
        return rows[:count][is_first], twins[is_first]

    def _chain(self, slot: int, strength: float, usual: float) -> Signal:
        hops, senders = int(self._trails.rows[slot]["hops"]), self._trails.rows[slot]["senders"]
        nodes = [*self._nodes_with(senders[:hops][::-1]), self._history.node(slot)]
        figures, path = (hops, usual, self._reach), tuple(pairwise(nodes))
        describe = partial(summaries.of_chain, self._calendar, nodes, *figures)
        others = tuple(nodes[1:])
        return Signal("chain", nodes[0], strength, *figures, describe, others=others, path=path)

    def _relay(self, slot: int, strength: float, usual: float) -> Signal:
        trails, sink = self._trails.rows, self._history.node(slot)
        count, origin = int(trails[slot]["middlemen"]), trails[slot]["origin"]
        paid = np.flatnonzero((trails["payer"] == origin) & (trails["hops"] > 0))
        middlemen = self._senders_to(slot, paid)[:MAX_MIDDLEMEN]
        origins = self._nodes_with(np.array([origin]))
        describe = partial(summaries.of_relay, origins, middlemen, sink, count, usual)
        path = tuple(hop for node in middlemen for hop in pairwise((*origins, node, sink)))
        figures, others = (strength, count, usual, self._reach), (*origins, *middlemen)
        return Signal("relay", sink, *figures, describe, others=others, path=path)

    def _nodes_with(self, serials: Ints) -> list[Node]:
        """Those that are still remembered."""
        slots = self._history.ends.with_serials(serials)
        return list(map(self._history.node, slots[slots >= 0].tolist()))

    def _senders_to(self, target: int, slots: Ints) -> list[Node]:
        """Of the nodes that have these slots as targets, those that have sent to that one."""
        ends, pairs = self._history.ends, self._history.pairs
        senders, serials = ends.twins(slots), ends.facts["serial"]
        senders = senders[senders >= 0]
        keys = [pair_key(sender, int(serials[target])) for sender in serials[senders].tolist()]
        has_sent = pairs.find(np.array(keys, np.int64)) >= 0
        return list(map(self._history.node, senders[has_sent].tolist()))


@kernel
def _list_hops(
    pairs: Rows, ends: Rows, ends_of: Matrix[Ints], keys: Ints, rows: Written[Ints],
    twins: Written[Matrix[Ints]],
) -> int:  # fmt: skip
    """The rows of the hops, and the keys of their ends in the other role. Returns how many."""
    count = 0
    for row, pair in enumerate(pairs):
        if pair["elapsed"] == math.inf:
            source = keys[ends[ends_of[0, row]]["slot"]]
            target = keys[ends[ends_of[1, row]]["slot"]]
            rows[count], twins[count, 0], twins[count, 1] = row, source ^ 1, target ^ 1
            count += int(source ^ 1 != target)
    return count


@kernel
def _fill_reverse_keys(twins: Matrix[Ints], facts: Facts, keys: Written[Ints]) -> None:
    """The key of the pair that goes the other way, or -1. `twins` are slots, or -1."""
    for hop in range(len(keys)):
        target, source = twins[hop, 0], twins[hop, 1]
        keys[hop] = -1
        if min(source, target) >= 0:
            keys[hop] = pair_key(facts[source]["serial"], facts[target]["serial"])


@kernel
def _follow_hops(
    ends: Rows, ends_of: Matrix[Ints], rows: Ints, twins: Matrix[Ints], facts: Facts, step: int,
    reach: int, trails: Written[_Trails], found: Written[Matrix[Floats]],
) -> None:  # fmt: skip
    """`twins` are slots, or -1. `found` gets, by measure and hop, the figure reached."""
    # Within a step the order is unknown, so every order that makes a path is taken.
    for sweep in range(SHOWN):
        has_grown = False
        for hop, row in enumerate(rows):
            sender, trail = ends[ends_of[0, row]]["serial"], trails[ends[ends_of[1, row]]["slot"]]
            before, has_before = trails[max(twins[hop, 0], 0)], twins[hop, 0] >= 0
            receiver = facts[twins[hop, 1]]["serial"] if twins[hop, 1] >= 0 else -1
            if _extend_chain(before, has_before, trail, sender, receiver, step, reach):
                found[CHAIN, hop], has_grown = trail["hops"], True
            if not sweep and step >= trail["paid_step"]:
                trail["payer"], trail["paid_step"] = sender, step
        if not has_grown:
            break
    for hop, row in enumerate(rows):
        before, trail = trails[max(twins[hop, 0], 0)], trails[ends[ends_of[1, row]]["slot"]]
        receiver = facts[twins[hop, 1]]["serial"] if twins[hop, 1] >= 0 else -1
        was_paid = twins[hop, 0] >= 0 and before["hops"] > 0
        if was_paid and _is_fresh(before["paid_step"], step, reach) and before["payer"] != receiver:
            _count_middleman(before, trail, step, reach)
            found[RELAY, hop] = trail["middlemen"] * (trail["origin"] == before["payer"])


@subroutine
def _is_fresh(then: int, step: int, reach: int) -> bool:
    return step - reach <= then <= step


@subroutine
def _extend_chain(
    before: np.void, has_before: bool, trail: np.void, sender: int, receiver: int, step: int,
    reach: int,
) -> bool:  # fmt: skip
    """Whether the hop makes a longer chain to its target, or the only recent one."""
    hops = before["hops"] if has_before and _is_fresh(before["chain_step"], step, reach) else 0
    for back in range(min(hops, SHOWN)):
        if before["senders"][back] == receiver:  # an answer, or a circle, leads nowhere new
            hops = back
            break
    if trail["chain_step"] >= step - reach and hops < trail["hops"]:
        return False
    for back in range(min(hops, SHOWN - 1)):
        trail["senders"][back + 1] = before["senders"][back]
    trail["hops"], trail["chain_step"], trail["senders"][0] = hops + 1, step, sender
    return True


@subroutine
def _count_middleman(before: np.void, trail: np.void, step: int, reach: int) -> None:
    """Only one origin is followed at a time: the one that most middlemen have, by majority vote."""
    if trail["relay_step"] < step - reach or trail["middlemen"] <= 0:
        trail["origin"], trail["middlemen"] = before["payer"], 0
    if trail["origin"] == before["payer"]:
        trail["middlemen"] += 1
        trail["relay_step"] = max(step, trail["relay_step"])
    else:
        trail["middlemen"] -= 1
