"""EXTRACT: grow a connected subgraph around the query nodes, along paths rich in goodness.

Tong, "Fast Algorithms for Querying and Mining Large Graphs" (CMU-ML-09-112), tables 3.3 and 3.4,
with two repairs. There a path runs downhill in proximity, but a hub is often closer to a query
than its neighbours are, or than the query itself, and then no such path reaches it. Proximity
over degree has no peak but the query, so that is the height here. And a destination is taken only
with all of its paths, so the budget is never exceeded.

>>> chain = csr_array(np.eye(4, k=1) + np.eye(4, k=-1))
>>> closeness = np.array([[0.5, 0.4, 0.08, 0.02], [0.02, 0.08, 0.4, 0.5]])
>>> extract(chain, [0, 3], closeness, closeness.prod(axis=0), at_least=2, budget=2, key=int)
[0, 3, 1, 2]
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from graphtide.models.arrays import Bools, Floats, Ints, ratio
from graphtide.models.explanations.matrices import marked, rows_of
from graphtide.models.explanations.ties import TIE, leaders
from graphtide.models.stopping import check_stop

_SHORTLIST = 500  # paths run through this many of the best nodes, and through their ways uphill
_SPARE_DESTINATIONS = 20  # tried beyond the budget, since some are too far away to fit in it


def extract(
    weights: csr_array,
    queries: Sequence[int],
    closeness: Floats,
    goodness: Floats,
    at_least: int,
    budget: int,
    key: Callable[[int], Any],
) -> list[int]:
    """The queries, then at most `budget` other nodes in the order added.

    `weights` is symmetric, and `closeness` has each query's proximity to every node as a row.
    Each destination is joined to the `at_least` queries that are closest to it.
    """
    key = cache(key)
    heights = closeness * ratio(1.0, weights.sum(axis=1))
    candidates = np.where(marked(len(goodness), queries) | (goodness <= 0), -np.inf, goodness)
    best = leaders(candidates, _SHORTLIST, key)
    destinations = best[: budget + _SPARE_DESTINATIONS]
    kept = {*queries, *best}
    for height in heights if len(kept) < len(goodness) else ():
        kept |= _ways_up(weights, height, destinations, budget + len(queries), key)

    # From here on nodes are numbered in order of id, so that the first of equals is the right one.
    nodes = sorted(kept, key=key)
    number = {node: position for position, node in enumerate(nodes)}
    among = weights[nodes][:, nodes]
    among.sort_indices()
    slopes = [
        _Slope(among, height[nodes], goodness[nodes], number[query])
        for query, height in zip(queries, heights, strict=True)
    ]
    chosen = [number[query] for query in queries]
    usual_length = math.ceil(budget / at_least)
    for destination in destinations:
        room = budget + len(queries) - len(chosen)
        if room == 0:
            break
        if number[destination] in chosen:
            continue
        closest = leaders(closeness[:, destination], at_least, lambda q: key(queries[q]))
        active = [slopes[q] for q in closest]
        # Where the richest paths do not fit, the shortest may.
        chosen += _join(active, number[destination], chosen, usual_length, room) or _join(
            active, number[destination], chosen, 0, room
        )
    return [nodes[position] for position in chosen]


def _ways_up(
    weights: csr_array, height: Floats, starts: list[int], steps: int, key: Callable[[int], Any]
) -> set[int]:
    """The nodes on the steepest way from each start to the query."""
    passed: set[int] = set()
    for node in starts:
        for _ in range(steps):
            around = weights.indices[weights.indptr[node] : weights.indptr[node + 1]]
            if node in passed or (top := height[around].max(initial=0)) <= height[node]:
                break
            passed.add(node)
            node = min(around[height[around] >= top * (1 - TIE)].tolist(), key=key)
    return passed


def _join(
    slopes: list["_Slope"], destination: int, chosen: list[int], usual_length: int, room: int
) -> list[int]:
    """The new nodes of one path down each slope; none if those do not fit in `room`."""
    added: list[int] = []
    for slope in slopes:
        check_stop()
        path = slope.key_path(destination, chosen + added, usual_length, room - len(added))
        if path is None:
            return []
        added += path
    return added


class _Slope:
    """The edges that lead downhill from one query, which form an acyclic graph."""

    def __init__(self, weights: csr_array, height: Floats, goodness: Floats, query: int) -> None:
        higher = height[weights.indices] > height[rows_of(weights)] * (1 + TIE)
        self._above = weights.indices[higher]  # by node, from its start on
        self._starts = np.concatenate(([0], higher.cumsum()))[weights.indptr]
        self._fed = np.flatnonzero(np.diff(self._starts))
        self._height, self._goodness, self._query = height, goodness, query

    def key_path(
        self, destination: int, chosen: list[int], usual_length: int, room: int
    ) -> list[int] | None:
        """The new nodes of the path with the most goodness for each of them.

        It has more than `usual_length` only if no path is that short, and never more than `room`.
        """
        present = marked(len(self._height), chosen)
        downward = sorted(chosen, key=lambda node: -self._height[node])
        layers: list[Floats] = []  # [s][v]: the most goodness on a path to v with s new nodes
        best_length, best_rate = None, -np.inf
        for length in range(room + 1):
            layers.append(self._next_layer(layers, present, downward))
            total = layers[-1][destination]
            if length == 0 and total > -np.inf:
                return []
            if total > -np.inf and total / length > best_rate * (1 + TIE):
                best_length, best_rate = length, total / length
            if (best_length and length >= usual_length) or layers[-1].max() == -np.inf:
                break
        return (
            None if best_length is None else self._trace(layers, present, destination, best_length)
        )

    def _next_layer(self, layers: list[Floats], present: Bools, downward: list[int]) -> Floats:
        layer = np.full(len(present), -np.inf)
        if not layers:
            layer[self._query] = self._goodness[self._query]
        elif len(self._fed):
            layer[self._fed] = np.maximum.reduceat(layers[-1][self._above], self._starts[self._fed])
            layer += self._goodness
            layer[present] = -np.inf
        for node in downward:  # these are free, so they extend paths of this same layer
            if node != self._query:
                above = layer[self._nodes_above(node)]
                layer[node] = above.max(initial=-np.inf) + self._goodness[node]
        return layer

    def _trace(self, layers: list[Floats], present: Bools, node: int, length: int) -> list[int]:
        path = []
        while length:
            if not present[node]:
                path.append(node)
                length -= 1
            above = self._nodes_above(node)
            totals = layers[length][above]
            node = int(above[np.argmax(totals >= totals.max() * (1 - TIE))])
        return path[::-1]

    def _nodes_above(self, node: int) -> Ints:
        return np.asarray(self._above[self._starts[node] : self._starts[node + 1]])
