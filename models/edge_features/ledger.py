"""What each node and pair has done so far, whether or not the graph still holds it.

The detectors' baselines would not do for this: they leave out what is muted or stands out.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphtide.models.anomalies.age import SHORT, retained
from graphtide.models.anomalies.slots import AHEAD, SlotArray
from graphtide.models.arrays import Bools, Floats, Ints
from graphtide.models.compiling import Matrix, Written, kernel, subroutine
from graphtide.models.compiling.prefetching import prefetch
from graphtide.models.graph.edges import StepEdges
from graphtide.models.graph.id_table import IdTable, among
from graphtide.models.graph.keys import KeyTable
from graphtide.models.graph.pairs import pack, unpack
from graphtide.models.graph.view import Kind
from graphtide.models.state import Stateful, Stored

LEAST_ROOM = 1_000_000  # however small the graph, so many nodes and pairs are remembered

# Of a pair, or of a node in one role. Without edges, all else is 0.
_COUNTED = [("edges", np.float64), ("last", np.int64)]
_PAIR = np.dtype(_COUNTED)
_SUMS = "faded", "mean", "scatter", "heaviest"  # the first is as of `last`
_END = np.dtype([*_COUNTED, ("first", np.int64), *((name, np.float64) for name in _SUMS)])
_Pairs = Annotated[NDArray[np.void], _PAIR]
_Ends = Annotated[NDArray[np.void], _END]

# Times are in seconds. What has no value yet is NaN.
_RECALLED = ("age", "idle", "edges", "faded", "mean", "spread", "heaviest")
_END_PAST = np.dtype([(name, np.float64) for name in _RECALLED])
EndPasts = Annotated[NDArray[np.void], _END_PAST]


class PairPast(NamedTuple):
    edges: Floats
    idle: Floats


class Past(NamedTuple):
    """Of each pair of a step."""

    ends: Ints  # 2 x pairs: a number for each source and target, by its node and role
    of_ends: EndPasts  # likewise
    there: PairPast
    back: PairPast  # from the target to the source


class Ledger(Stateful):
    _names: Stored[IdTable]
    _ends: Stored[SlotArray]  # by name and role. Without direction, every end is a source.
    _keys: Stored[KeyTable]
    _pairs: Stored[SlotArray]

    def __init__(self, kind: Kind, step_seconds: float) -> None:
        self._kind, self._seconds = kind, step_seconds
        self._names, self._ends = IdTable(), SlotArray(_END)
        self._keys, self._pairs = KeyTable(), SlotArray(_PAIR)

    def enter(self, edges: StepEdges, now: int) -> Past:
        """Take in a step. Gives what was known without it, as of the start of the step `now`."""
        sources, targets = self._names.add(edges.sources), self._names.add(edges.targets)
        ends = np.array([2 * sources, 2 * targets + (self._kind != "undirected")])
        pairs = self._keys.add(pack(sources, targets))
        self._ends.resize(2 * self._names.size)
        self._pairs.resize(self._keys.size)

        of_ends, is_directed = np.empty(ends.size, _END_PAST), self._kind == "directed"
        _recall_ends(ends.ravel(), self._ends.rows, is_directed, now, self._seconds, of_ends)
        there = back = self._recall(pairs, now)
        if is_directed:
            back = self._recall(self._keys.find(pack(targets, sources)), now)
        elif self._kind == "bipartite":
            back = self._recall(np.full(len(pairs), -1), now)

        weights = _lightest_first(edges)
        _note(ends, pairs, edges.counts, weights, edges.step, self._ends.rows, self._pairs.rows)
        return Past(ends, of_ends.reshape(2, -1), there, back)

    def make_room(self, nodes: int, pairs: int) -> None:
        """Once it has twice as many as the graph, or as LEAST_ROOM, the longest idle half goes."""
        nodes, pairs = max(nodes, LEAST_ROOM), max(pairs, LEAST_ROOM)
        if self._names.size > 2 * nodes or self._keys.size > 2 * pairs:
            last_steps = self._ends.rows["last"].reshape(-1, 2).max(axis=1)
            self._keep(_latest(last_steps, nodes), _latest(self._pairs.rows["last"], pairs))

    def forget(self, name: str) -> None:
        self._keep(~among(self._names.ids, [name]), np.ones(self._keys.size, np.bool_))

    def _keep(self, names: Bools, pairs: Bools) -> None:
        sources, targets = unpack(self._keys.state())
        pairs, slots = pairs & names[sources] & names[targets], np.cumsum(names) - 1
        self._names, self._keys = IdTable(self._names.ids[names]), KeyTable()
        self._keys.add(pack(slots[sources[pairs]], slots[targets[pairs]]))
        self._ends.replace(self._ends.rows[names.repeat(2)])
        self._pairs.replace(self._pairs.rows[pairs])

    def _recall(self, pairs: Ints, now: int) -> PairPast:
        past = np.empty((2, len(pairs)))
        _recall_pairs(pairs, self._pairs.rows, now, self._seconds, past)
        return PairPast(*past)


def _lightest_first(edges: StepEdges) -> Floats:
    """The single edges' weights, pair after pair, so that no sum depends on how they arrived."""
    assert edges.events
    weights, counts = edges.events.weights.copy(), edges.counts
    if len(weights) and weights.min() < weights.max():
        shared = np.flatnonzero((counts > 1).repeat(counts))
        pairs = np.flatnonzero(counts > 1).repeat(counts[counts > 1])
        weights[shared] = weights[shared[np.lexsort((weights[shared], pairs))]]
    return weights


def _latest(last_steps: Ints, count: int) -> Bools:
    """A step is kept whole, so that the order of slots decides nothing."""
    kept: Bools = last_steps >= np.sort(last_steps)[-count:][0]
    return kept


@kernel
def _recall_pairs(
    pairs: Ints, table: _Pairs, now: int, seconds: float, past: Written[Matrix[Floats]]
) -> None:
    for at, slot in enumerate(pairs):
        prefetch(table, pairs[min(at + AHEAD, len(pairs) - 1)])
        past[0, at], past[1, at] = 0, math.nan
        if slot >= 0 and table[slot]["edges"]:
            past[0, at], past[1, at] = table[slot]["edges"], (now - table[slot]["last"]) * seconds


@kernel
def _recall_ends(
    ends: Ints, table: _Ends, is_directed: bool, now: int, seconds: float, pasts: Written[EndPasts]
) -> None:
    for at, slot in enumerate(ends):
        prefetch(table, ends[min(at + AHEAD, len(ends) - 1)])
        end, past = table[slot], pasts[at]
        # In a directed graph a node's age and idle time are of both its roles.
        first, last = math.inf, -math.inf
        for role in (end, table[slot ^ is_directed]):
            if role["edges"]:
                first, last = min(first, role["first"]), max(last, role["last"])
        unit = seconds if first < math.inf else math.nan
        past["age"], past["idle"] = (now - first) * unit, (now - last) * unit
        past["edges"], past["faded"] = end["edges"], 0.0
        past["mean"] = past["spread"] = past["heaviest"] = math.nan
        if end["edges"]:
            past["faded"] = end["faded"] * retained(SHORT, now - end["last"])
            past["mean"], past["heaviest"] = end["mean"], end["heaviest"]
            past["spread"] = math.sqrt(end["scatter"] / end["edges"])


@kernel
def _note(
    ends: Matrix[Ints], pairs: Ints, counts: Ints, weights: Floats, step: int,
    end_table: Written[_Ends], pair_table: Written[_Pairs],
) -> None:  # fmt: skip
    done = 0
    for at, count in enumerate(counts):
        pair, own, done = pair_table[pairs[at]], weights[done : done + count], done + count
        if count:
            for side in range(1 + (ends[0, at] != ends[1, at])):
                end = end_table[ends[side, at]]
                end["first"] = min(end["first"], step) if end["edges"] else step
                _add_weights(end, own)
                _add_faded(end, count, step)
                _count(end, count, step)
            _count(pair, count, step)


@subroutine
def _add_weights(end: np.void, weights: Floats) -> None:
    """Welford's method, which needs no difference of large squares."""
    for at, weight in enumerate(weights):
        surprise = weight - end["mean"]
        end["mean"] += surprise / (end["edges"] + at + 1)
        end["scatter"] += surprise * (weight - end["mean"])
        end["heaviest"] = max(end["heaviest"], weight)


@subroutine
def _add_faded(end: np.void, count: int, step: int) -> None:
    """A late edge has faded since its own step."""
    ahead, late = max(step - end["last"], 0), max(end["last"] - step, 0)
    end["faded"] = end["faded"] * retained(SHORT, ahead) + count * retained(SHORT, late)


@subroutine
def _count(entry: np.void, count: int, step: int) -> None:
    entry["last"], entry["edges"] = max(entry["last"], step), entry["edges"] + count
